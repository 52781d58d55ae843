"""Whole paths of prices and arrivals, as a planner with foresight sees them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array


class Path(NamedTuple):
    """One lane's states: a row for each slot, and one more for the state that follows the last."""

    lead_time: Array  # [slot, charger]
    demand: Array  # [slot, charger]
    price_state: Array
    period: Array
    cost: Array

    def evs(self, wanted: Array | None = None) -> Array:
        """[EV, (first slot, lead time, demand)], for those with demand. EVs parked in slot 0 count as arriving then.

        `wanted` is [charger]: the demand to give those, in place of what is left of it.
        """
        demand = self.demand[:-1] if wanted is None else np.vstack([wanted, self.demand[1:-1]])
        arrives = demand > 0
        arrives[1:] &= self.lead_time[:-2] <= 1
        slot, charger = np.nonzero(arrives)
        return np.column_stack([slot, self.lead_time[slot, charger], demand[slot, charger]])

    def wanted_at_end(self, wanted: Array) -> Array:
        """[charger]: the demand on arrival of the EVs parked in the last row, given that of those in the first."""
        draws = self.lead_time[:-1] <= 1
        latest = len(draws) - draws[::-1].argmax(axis=0)
        return np.where(draws.any(axis=0), self.demand[latest, np.arange(len(wanted))], wanted)


def unroll(lots: Lots, slots: int, act: Callable[[], Array]) -> list[Path]:
    """Run every lane on by `slots`, taking the actions that `act` gives, and return what came."""
    fields = [*lots.batch.state, lots.batch.cost]
    seen = [np.empty((slots + 1, *field.shape), field.dtype) for field in fields]
    for slot in range(slots + 1):
        if slot:
            lots.step(act())
        for record, field in zip(seen, fields, strict=True):
            record[slot] = field
    return [Path(*(record[:, lane].copy() for record in seen)) for lane in range(lots.lanes)]
