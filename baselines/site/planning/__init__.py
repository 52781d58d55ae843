"""The most profitable schedule for known EVs, as one linear program (LP). `hindsight` and `mpc` both solve it.

It stands on a balance at the site's meter in each slot. Each kind of device adds its own variables and rows, and
hands its `Flow`s to `meter` and to `limit_rows`. `evs` is such a device, and `plan` puts them together.
"""
