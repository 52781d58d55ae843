"""Sharing one slot's power among EVs, within every limit in kW and in amps. The env and all our policies use this.

- `limits` makes each circuit's kW and each line's amps the same thing: a weighted sum of the EVs' power, with a most.
- `by_level` is the mechanism: each EV's power follows one level, which rises until a limit holds that EV back.
- `in_turn` serves EVs one after another instead, and rounds to the `offers` that their chargers can make. It keeps
  account of all limits at once, in a `loading`.

`evs` are `known.evs.EV` records by connector, and other arrays are kW by connector unless they say otherwise.
"""
