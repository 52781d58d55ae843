"""Prices, building load and solar output on the grid of slots, and the rules for their gaps.

A gap is filled from the past alone, so that no filled value tells a policy of a later one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.records.slots import Slots, minutes_since
from ev_bandit_env.support.arrays import Array

CARRY_HOURS = 3  # the last value stands in for this long
FILL_DAYS = 8  # then an earlier day's, up to this long after the last value


class Slotted(NamedTuple):
    values: Array  # [slot]: NaN where even the rules give nothing
    recorded: Array  # bool [slot]: whether the files have a value in it

    @property
    def usable(self) -> Array:
        """bool [slot]: whether a span may hold it. Past the last record, only EVs that stay on are served."""
        return ~np.isnan(self.values) & np.logical_or.accumulate(self.recorded[::-1])[::-1]


def interval_minutes(series: pd.Series) -> float:
    steps = np.diff(minutes_since(series.index[0], series.index))
    return float(min(series.attrs.get("interval_minutes") or np.inf, steps.min(initial=np.inf), 31 * 1440))


def on_slots(series: pd.Series, slots: Slots, weekly: bool) -> Slotted:
    """The time-weighted mean in each slot. A long gap takes the same time a day before, or a week if `weekly`."""
    starts, length = minutes_since(slots.starts[0], series.index), interval_minutes(series)
    edges, knots = np.arange(len(slots) + 1) * slots.minutes, np.column_stack([starts, starts + length]).ravel()

    def within(amounts: Array) -> Array:
        return np.diff(np.interp(edges, knots, np.append(0, np.cumsum(amounts).repeat(2)[:-1])))

    covered = within(np.ones(len(series)))
    recorded = covered > 1e-9
    means = np.round(within(series.to_numpy(float)) / np.where(recorded, covered, np.nan), 8)
    return Slotted(_filled(means, recorded, slots, weekly), recorded)


def _filled(values: Array, recorded: Array, slots: Slots, weekly: bool) -> Array:
    place = np.arange(len(values))
    last = np.maximum.accumulate(np.where(recorded, place, -1))
    gaps = np.flatnonzero(~recorded & (last >= 0) & (place - last <= FILL_DAYS * slots.per_day))
    for slot in gaps.tolist():
        long = (slot - int(last[slot])) * slots.minutes > CARRY_HOURS * 60
        lags = [7 * slots.per_day] * (long and weekly) + [slots.per_day] * long + [1]
        values[slot] = next(values[slot - lag] for lag in lags if lag <= slot and not np.isnan(values[slot - lag]))
    return values
