"""Whole paths of prices and arrivals, as a planner with foresight sees them."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.arrays import Array
from ev_bandit_env.lots import Lots


class Path(NamedTuple):
    period: Array  # [slot]
    price_state: Array  # [slot]
    cost: Array  # [slot]
    evs: Array  # [EV, (first slot, lead time, demand)], in order of arrival; those parked in slot 0 come first


def unroll(lots: Lots, slots: int) -> list[Path]:
    """Run every lane on by `slots` with nothing switched on, and return what came. EVs with no demand are left out."""
    batch, idle = lots.batch, np.zeros_like(lots.batch.active)
    fields = [*batch.state, batch.cost]
    lead_time, demand, price_state, period, cost = seen = [np.empty((slots, *f.shape), f.dtype) for f in fields]
    for slot in range(slots):
        for record, field in zip(seen, fields, strict=True):
            record[slot] = field
        lots.step(idle)
    arrives = demand > 0
    arrives[1:] &= lead_time[:-1] <= 1
    paths = []
    for lane in range(lots.lanes):
        slot, charger = np.nonzero(arrives[:, lane])
        evs = np.column_stack([slot, lead_time[slot, lane, charger], demand[slot, lane, charger]])
        paths.append(Path(period[:, lane].copy(), price_state[:, lane].copy(), cost[:, lane].copy(), evs))
    return paths
