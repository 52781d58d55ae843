"""Whole paths of prices and arrivals, as a planner with foresight sees them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array


class EVs(NamedTuple):
    """The EVs of a path. Each field is [EV]."""

    first: Array  # the first slot of its stay
    lead_time: Array  # in that slot
    demand: Array  # in that slot


class Path(NamedTuple):
    """One lane's states: a row for each slot, and one more for the state that follows the last."""

    lead_time: Array  # [slot, charger]
    demand: Array  # [slot, charger]
    price_state: Array
    period: Array
    cost: Array

    @property
    def slots(self) -> int:
        return len(self.period) - 1

    def evs(self, wanted: Array | None = None) -> EVs:
        """The EVs that have demand. Those parked in slot 0 count as arriving then.

        `wanted` is [charger]: the demand to give those, in place of what is left of it.
        """
        demand = self.demand[:-1] if wanted is None else np.vstack([wanted, self.demand[1:-1]])
        arrives = demand > 0
        arrives[1:] &= self.lead_time[:-2] <= 1  # the charger came free at the end of the slot before
        slot, charger = np.nonzero(arrives)
        return EVs(slot, self.lead_time[slot, charger].astype(np.int64), demand[slot, charger].astype(np.int64))

    def wanted_at_end(self, wanted: Array) -> Array:
        """[charger]: the demand on arrival of the EVs parked in the last row, given that of those in the first."""
        comes_free = self.lead_time[:-1] <= 1
        latest_arrival = self.slots - comes_free[::-1].argmax(axis=0)  # the row after it last came free
        demand_then = self.demand[latest_arrival, np.arange(len(wanted))]
        return np.where(comes_free.any(axis=0), demand_then, wanted)


def unroll(lots: Lots, slots: int, act: Callable[[], Array]) -> list[Path]:
    """Run every lane on by `slots`, taking the actions that `act` gives, and return each lane's path."""
    live_fields = [*lots.batch.state, lots.batch.cost]  # in the order of Path's
    records = [np.empty((slots + 1, *field.shape), field.dtype) for field in live_fields]
    for slot in range(slots + 1):
        if slot > 0:
            lots.step(act())
        for record, field in zip(records, live_fields, strict=True):
            record[slot] = field
    return [Path(*(record[:, lane].copy() for record in records)) for lane in range(lots.lanes)]
