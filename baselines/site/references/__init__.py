"""The two rows that every backtest adds: uncontrolled charging, and the hindsight optimum."""
