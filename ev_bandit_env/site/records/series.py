"""Prices, building load and solar output on the grid of slots, and the rules for their gaps.

A gap is filled from the past alone, so that no filled value tells a policy of a later one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.records.slots import DAY_MINUTES, Slots, minutes_since
from ev_bandit_env.support.arrays import Array

CARRY_HOURS = 3  # the last value stands in for this long
FILL_DAYS = 8  # then an earlier day's, up to this long after the last value
LONGEST_INTERVAL_MINUTES = 31 * DAY_MINUTES
DECIMALS = 8  # of a slot's mean, which takes away the rounding error of long running sums


class Slotted(NamedTuple):
    values: Array  # [slot]: NaN where even the rules give nothing
    recorded: Array  # bool [slot]: whether the files have a value in it

    @property
    def usable(self) -> Array:
        """bool [slot]: whether a span may hold it. Past the last record, only EVs that stay on are served."""
        has_a_record_ahead = np.logical_or.accumulate(self.recorded[::-1])[::-1]
        return ~np.isnan(self.values) & has_a_record_ahead


def interval_minutes(series: pd.Series) -> float:
    declared = series.attrs.get("interval_minutes") or np.inf
    steps = np.diff(minutes_since(series.index[0], series.index))
    return float(min(declared, steps.min(initial=np.inf), LONGEST_INTERVAL_MINUTES))


def on_slots(series: pd.Series, slots: Slots, weekly: bool) -> Slotted:
    """The time-weighted mean in each slot. A long gap takes the same time a day before, or a week if `weekly`."""
    starts = minutes_since(slots.starts[0], series.index)
    starts_and_ends = np.column_stack([starts, starts + interval_minutes(series)]).ravel()
    slot_edges = np.arange(len(slots) + 1) * slots.minutes

    def in_each_slot(amounts: Array) -> Array:
        """Each interval's amount, spread evenly over it: the running sum, read off at the slots' edges."""
        running_sum = np.append(0, np.cumsum(amounts).repeat(2)[:-1])
        return np.diff(np.interp(slot_edges, starts_and_ends, running_sum))

    covered = in_each_slot(np.ones(len(series)))
    recorded = covered > 1e-9
    means = in_each_slot(series.to_numpy(float)) / np.where(recorded, covered, np.nan)
    return Slotted(_filled(np.round(means, DECIMALS), recorded, slots, weekly), recorded)


def _filled(values: Array, recorded: Array, slots: Slots, weekly: bool) -> Array:
    place = np.arange(len(values))
    last_record = np.maximum.accumulate(np.where(recorded, place, -1))
    can_fill = ~recorded & (last_record >= 0) & (place - last_record <= FILL_DAYS * slots.per_day)
    long_lags = [7 * slots.per_day, slots.per_day, 1] if weekly else [slots.per_day, 1]  # the first that has a value
    for slot in np.flatnonzero(can_fill).tolist():
        is_long = (slot - int(last_record[slot])) * slots.minutes > CARRY_HOURS * 60
        lags = long_lags if is_long else [1]
        values[slot] = next(values[slot - lag] for lag in lags if lag <= slot and not np.isnan(values[slot - lag]))
    return values
