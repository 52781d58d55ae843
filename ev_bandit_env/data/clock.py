"""Putting time stamps on the model's grid of slots, which follows the site's local clock."""

import calendar
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MINUTES_PER_DAY = 1440
MAX_DAYS = 20_000  # about 55 years: a longer span is a wrong date, and its slots would fill the memory
_SATURDAY = 5  # as pandas numbers the days of the week


def slots_per_day(slot_minutes: int) -> int:
    return MINUTES_PER_DAY // slot_minutes


def period_of(stamps: pd.DatetimeIndex, slot_minutes: int) -> Array:
    """Which slot of the local day each stamp falls in."""
    return np.asarray((stamps.hour * 60 + stamps.minute) // slot_minutes, dtype=np.int64)


def day_of(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The local date of each stamp, as a midnight with no zone."""
    return stamps.tz_localize(None).normalize()


def weekdays_among(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return days[days.day_of_week < _SATURDAY]


def floor_to_slot(stamps: pd.DatetimeIndex, slot_minutes: int) -> pd.DatetimeIndex:
    """The start of each stamp's slot. Unlike `stamps.floor`, this is safe in the hour that a clock change repeats."""
    wall = stamps.tz_localize(None)
    into_slot = wall - wall.floor(f"{slot_minutes}min")
    return stamps - into_slot


def nearest_slot(stamps: pd.DatetimeIndex, slot_minutes: int) -> pd.DatetimeIndex:
    """The slot boundary that is nearest to each stamp."""
    return floor_to_slot(stamps + pd.Timedelta(minutes=slot_minutes / 2), slot_minutes)


def slot_means(recorded: pd.Series, site: SiteUnits) -> pd.Series:
    """The mean in each local slot that has a value. An interval longer than a slot fills all that it covers."""
    series = recorded.tz_convert(site.zone)
    slot_minutes = site.slot_minutes
    slots_covered = max(1, int(_interval_minutes(series, default=slot_minutes)) // slot_minutes)

    # Each value is repeated once for every slot that its interval covers.
    into_interval = np.tile(np.arange(slots_covered), len(series)) * np.timedelta64(slot_minutes, "m")
    slots = floor_to_slot(series.index.repeat(slots_covered) + into_interval, slot_minutes)
    values = series.to_numpy(float).repeat(slots_covered)

    means = pd.Series(values, slots).groupby(level=0).mean()
    means.attrs = {"typical_year": recorded.attrs.get("typical_year", False)}
    return means


def _interval_minutes(series: pd.Series, default: int) -> float:
    """The shortest step between a series' stamps, or the interval that its reader stated if that is shorter."""
    stated = series.attrs.get("interval_minutes")
    steps = (series.index[1:] - series.index[:-1]).total_seconds() / 60
    if len(steps) == 0:
        return stated or default
    return min(steps.min(), stated or np.inf)


def in_years(series: pd.Series, first: int, last: int) -> pd.Series:
    """A typical year repeated over these years, with 28 February for a missing 29th. Other series are unchanged."""
    if not series.attrs.get("typical_year"):
        return series
    utc = series.tz_convert("UTC")
    own_year = utc.index[len(utc) // 2].year
    february_28 = utc[(utc.index.month == 2) & (utc.index.day == 28)]

    copies = []
    for year in range(first - 1, last + 2):  # A local year reaches into the UTC year before or after it.
        shift = pd.DateOffset(years=year - own_year)
        copies.append(utc.set_axis(utc.index + shift))
        if calendar.isleap(year):
            copies.append(february_28.set_axis(february_28.index + shift + pd.Timedelta(days=1)))

    joined = pd.concat(copies)
    joined = joined[~joined.index.duplicated()]
    joined = joined.sort_index().tz_convert(series.index.tz)
    joined.attrs = {**series.attrs, "typical_year": False}
    return joined[(joined.index.year >= first) & (joined.index.year <= last)]


def slots_of_days(days: pd.DatetimeIndex, site: SiteUnits) -> pd.DatetimeIndex:
    """The start of every slot in these local days, which have 23 or 25 hours at a clock change."""
    if (days.max() - days.min()).days > MAX_DAYS:
        raise InputError(f"The data run from {days.min():%Y} to {days.max():%Y}. Choose a span with start and end.")
    margin = pd.Timedelta(days=2)  # more than any zone's offset from UTC, and the last day's own length
    around = pd.date_range(days.min() - margin, days.max() + margin, freq=f"{site.slot_minutes}min", tz="UTC")
    slots = floor_to_slot(around.tz_convert(site.zone), site.slot_minutes).unique()
    return slots[day_of(slots).isin(days)]


class DateRange(NamedTuple):
    """Local dates from `start` to `end`, both included. Each is a year, a month, a day or None."""

    start: Any = None
    end: Any = None

    def holds(self, stamps: pd.DatetimeIndex, what: str) -> Array:
        """Which stamps lie in the span. It is an error if none does."""
        days = day_of(stamps)
        inside = np.ones(len(stamps), bool)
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
    """The year, month or day that `value` spells. `name` is the option that gave it, for the error."""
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
