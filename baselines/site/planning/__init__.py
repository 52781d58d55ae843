"""The most profitable schedule for known EVs, as one linear program (LP). `hindsight` and `mpc` both solve it."""
