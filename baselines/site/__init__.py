"""The answers for a real site: its policies, the hindsight optimum, `backtest`, and the choice of a limit."""
