"""The site's clock: an unbroken run of slots over whole local days."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, floor_to_slot, period_named
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

SLOT_MINUTES = (5, 10, 15, 30, 60)
DAY = pd.Timedelta(days=1)
DAY_MINUTES = 1440
WEEK_MINUTES = 7 * DAY_MINUTES
SATURDAY = 5  # days count from Monday
SUNDAY = 6
WEEKEND_MINUTE = SATURDAY * DAY_MINUTES


def minutes_since(origin: pd.Timestamp, stamps: pd.Series | pd.Index) -> Array:
    """NaN for a missing stamp."""
    return np.asarray((pd.DatetimeIndex(stamps) - origin) / pd.Timedelta(minutes=1), dtype=float)


def first_slot(day: pd.Timestamp, zone: dt.tzinfo) -> pd.Timestamp:
    """The first instant of a local date, which is not midnight where a clock change skips that."""
    around = pd.date_range(day - DAY, day + DAY, freq="15min", tz="UTC").tz_convert(zone)
    return around[day_of(around) >= day][0]


def logged_dates(arrivals: pd.Series) -> str:
    return f"{arrivals.min().date()} to {arrivals.max().date()}"


def asked_dates(arrivals: pd.Series, start: Any, end: Any) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last local date, from a year, a month or a day for each. By default those of the arrivals."""
    days = day_of(pd.DatetimeIndex(arrivals))
    first = days.min() if start is None else period_named("start", start).start_time
    last = days.max() if end is None else period_named("end", end).end_time.normalize()
    if first > last:
        raise InputError(
            f"The span would start on {first.date()}, after its end on {last.date()}. The log runs from "
            f"{logged_dates(arrivals)}. Change start (--start) or end (--end)."
        )
    return first, last


class Slots:
    """The slots of the local dates `first` to `last`. Slots and days are numbered from 0."""

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, zone: dt.tzinfo, minutes: int) -> None:
        start = first_slot(first, zone).tz_convert("UTC")
        end = first_slot(last + DAY, zone).tz_convert("UTC")
        starts = pd.date_range(start, end, freq=f"{minutes}min", inclusive="left", name="slot_start").tz_convert(zone)
        if (floor_to_slot(starts, minutes) != starts).any():
            raise InputError(f"The clocks of {zone} change by part of a {minutes}-minute slot. Lower slot_minutes.")
        self.minutes = minutes
        self.per_day = DAY_MINUTES // minutes
        self.starts = starts  # [slot]
        self.dates = pd.date_range(first, last)  # [day]
        # [slot]. A clock that is set back over midnight does not bring yesterday back.
        self.day = np.maximum.accumulate(np.asarray((day_of(starts) - first).days, np.int64))
        self.day_starts = np.searchsorted(self.day, np.arange(len(self.dates) + 1))  # [day + 1]: its first slot
        self.minute = np.asarray(starts.hour * 60 + starts.minute, np.int64)  # [slot]: of the local day
        self.week_minute = np.asarray(starts.day_of_week * DAY_MINUTES + self.minute, np.int64)

    def __len__(self) -> int:
        return len(self.starts)

    def day_number(self, date: pd.Timestamp) -> int:
        return int((date - self.dates[0]).days)
