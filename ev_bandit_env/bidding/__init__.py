"""Learning by bids: a market keeps the limits, and a learner learns only what one EV should bid.

- `vector` is the env, over the `auctions` of a native vector env of either kind.
- `lots` has a scenario's observation, market and policy. `site_view`, `site_market` and `sites` have a site's.
- `caps` chooses the peak that a site's market may use.
"""
