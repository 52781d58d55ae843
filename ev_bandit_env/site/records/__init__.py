"""A site's records on its grid of slots: the clock, the sessions and the series."""
