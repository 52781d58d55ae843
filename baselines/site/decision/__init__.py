"""From many backtests to a decision: which policy, what limit, what it saves, and a report to hand on."""
