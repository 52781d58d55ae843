"""What to expect, from the past alone. The congestion policy, mpc, the agent and the causal bound share this.

- `outcomes`: an uncertain EV as weighted samples, and `chances` as a table.
- `beliefs`: those samples for a parked EV, with `taper` folded in. `arrivals`: for the EVs still to come.
- `series`: unpublished prices, and the building's load less solar.
"""
