"""The causal bound: what no controller can beat on average, on a site's generated sessions (docs/bounds.md).

Everything is revealed but each EV's departure and energy, of which `hidden` draws samples. `relaxation` puts a toll on
every limit and demand charge, which leaves each EV alone with the problem of `plans`. `search` looks for the tolls that
give the lowest bound, and `bound` puts it all together.
"""
