"""Putting time stamps on the model's grid of slots, which follows the site's local clock."""

import calendar
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_DAYS = 20_000


def period_of(stamps: pd.DatetimeIndex, slot_minutes: int) -> Array:
    """Which slot of the local day each stamp falls in."""
    return np.asarray((stamps.hour * 60 + stamps.minute) // slot_minutes, dtype=np.int64)


def day_of(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The local date of each stamp, as a midnight with no zone."""
    return stamps.tz_localize(None).normalize()


def floor_to_slot(stamps: pd.DatetimeIndex, slot_minutes: int) -> pd.DatetimeIndex:
    """The start of each stamp's slot. Unlike `stamps.floor`, this is safe in the hour that a clock change repeats."""
    wall = stamps.tz_localize(None)
    return stamps - (wall - wall.floor(f"{slot_minutes}min"))


def nearest_slot(stamps: pd.DatetimeIndex, slot_minutes: int) -> pd.DatetimeIndex:
    return floor_to_slot(stamps + pd.Timedelta(minutes=slot_minutes / 2), slot_minutes)


def slot_means(recorded: pd.Series, site: SiteUnits) -> pd.Series:
    """The mean in each local slot that has a value. An interval longer than a slot fills all that it covers."""
    series, slot_minutes = recorded.tz_convert(site.zone), site.slot_minutes
    steps = (series.index[1:] - series.index[:-1]).total_seconds() / 60
    stated = series.attrs.get("interval_minutes")
    interval = min(steps.min(), stated or np.inf) if len(steps) else stated or slot_minutes
    covered = max(1, int(interval) // slot_minutes)
    within = np.tile(np.arange(covered), len(series)) * np.timedelta64(slot_minutes, "m")
    slots = floor_to_slot(series.index.repeat(covered) + within, slot_minutes)
    means = pd.Series(series.to_numpy(float).repeat(covered), slots).groupby(level=0).mean()
    means.attrs = {"typical_year": recorded.attrs.get("typical_year", False)}
    return means


def in_years(series: pd.Series, first: int, last: int) -> pd.Series:
    """A typical year repeated over these years, with 28 February for a missing 29th. Other series are unchanged."""
    if not series.attrs.get("typical_year"):
        return series
    utc = series.tz_convert("UTC")
    eve = utc[(utc.index.month == 2) & (utc.index.day == 28)]
    copies = []
    for year in range(first - 1, last + 2):
        shift = pd.DateOffset(years=year - utc.index[len(utc) // 2].year)
        copies.append(utc.set_axis(utc.index + shift))
        if calendar.isleap(year):
            copies.append(eve.set_axis(eve.index + shift + pd.Timedelta(days=1)))
    joined = pd.concat(copies)
    joined = joined[~joined.index.duplicated()].sort_index().tz_convert(series.index.tz)
    joined.attrs = {**series.attrs, "typical_year": False}
    return joined[(joined.index.year >= first) & (joined.index.year <= last)]


def slots_of_days(days: pd.DatetimeIndex, site: SiteUnits) -> pd.DatetimeIndex:
    """The start of every slot in these local days, which have 23 or 25 hours at a clock change."""
    if (days.max() - days.min()).days > MAX_DAYS:
        raise InputError(f"The data run from {days.min():%Y} to {days.max():%Y}. Choose a span with start and end.")
    margin = pd.Timedelta(days=2)
    around = pd.date_range(days.min() - margin, days.max() + margin, freq=f"{site.slot_minutes}min", tz="UTC")
    slots = floor_to_slot(around.tz_convert(site.zone), site.slot_minutes).unique()
    return slots[day_of(slots).isin(days)]


class Span(NamedTuple):
    """Local dates from `start` to `end`, both included. Each is a year, a month, a day or None."""

    start: Any = None
    end: Any = None

    def holds(self, stamps: pd.DatetimeIndex, what: str) -> Array:
        """Which stamps lie in the span. It is an error if none does."""
        days, inside = day_of(stamps), np.ones(len(stamps), bool)
        if self.start is not None:
            inside &= days >= period_named("start", self.start).start_time
        if self.end is not None:
            inside &= days <= period_named("end", self.end).end_time
        if not inside.any():
            raise InputError(
                f"The {what} run from {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}, so none lies between "
                f"start={self.start} and end={self.end}. Change --start and --end."
            )
        return inside


def period_named(name: str, value: Any) -> pd.Period:
    text = f"{value:%Y-%m-%d}" if hasattr(value, "strftime") else str(value)
    try:
        if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            return pd.Period(text)
    except ValueError:
        pass
    raise InputError(
        f"{name} (--{name}) must be a year, a month or a day, as 2016, 2016-05 or 2016-05-31, not {text!r}."
    )


def date_range_text(stamps: pd.DatetimeIndex) -> str:
    return f"{stamps.min():%Y-%m-%d} to {stamps.max():%Y-%m-%d}"
