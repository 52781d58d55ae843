"""The congestion policy for a site. Its five steps, as docs/backtest.md numbers them, and where each lives:

1. `forecasting.beliefs`: what to expect of each parked EV.
2. `forecasting.arrivals`: the EVs to come.
3. `tolls`: the search for tolls, in which each EV solves the problem of `single_ev` on the terms of `market`.
4. `allocation`: this slot's power.
5. `caps`: the peaks worth paying for, chosen by running `simulation` on the days that `outlook` lays out.

`policy` calls them in turn, and `tuning` has the settings.
"""
