"""All of a site's records on one run of slots. A span is a stretch of it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import in_years
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import Slotted, on_slots
from ev_bandit_env.site.records.slots import DAY, DAY_MINUTES, SUNDAY, Slots
from ev_bandit_env.site.tariff.charges import charge_records
from ev_bandit_env.site.tariff.holidays import holidays_in
from ev_bandit_env.site.tariff.rules import export_prices, minute_of_day
from ev_bandit_env.support.arrays import Array, records
from ev_bandit_env.support.errors import InputError

MAX_DAYS = 7_500
LEAD_DAYS = 14  # of the series before the log begins, from which a policy may forecast
OUTLOOK_DAYS = 9  # of the tariff after the last EV has left

DATE = np.dtype(
    [
        ("month", np.int64),  # from 0
        ("month_end", np.int64),  # the first day of the next month
        ("month_days", np.int64),
        ("year_end", np.int64),
        ("year_days", np.int64),
    ]
)


class Extent(NamedTuple):
    """Where a run of whole days lies on the timeline."""

    first: int  # the slot in which its first day begins
    end: int  # the slot after its last day
    stop: int  # the slot after its last EV has left and that demand window has closed
    first_session: int
    end_session: int


class Timeline:
    """Covers the whole log, and the local dates `first` to `last`. Arrays are by slot unless they say otherwise."""

    def __init__(self, site: Site, first: pd.Timestamp, last: pd.Timestamp) -> None:
        self.site = site
        self.hours = site.slot_minutes / 60  # in a slot
        self.slots = slots = _slots_around(site, first, last)
        self.stays = site.records.stays.shifted(int(slots.day_starts[slots.day_number(site.records.first_day)]))

        self.series = {name: self._on_slots(name, series) for name, series in site.records.series.items()}
        self.wholesale = self._values_or_zero("prices")
        self.base_kw = self._values_or_zero("base_load")
        self.solar_kw = self._values_or_zero("solar")
        self.net_kw = self.base_kw - self.solar_kw
        self.room_kw = np.maximum(site.wiring.limit_kw[GRID] - self.net_kw, 0)  # what the grid limit leaves the EVs

        self.month = np.asarray(slots.dates.month - 1, np.int64)  # [day], from 0
        self.week_prices = site.tariff.slot_prices(slots.minutes)  # [month, slot of the week]
        self.tariff_minute = self._tariff_minute()
        self.tariff_price = self.week_prices[self.month[slots.day], self.tariff_minute // slots.minutes]
        self.price = self.tariff_price + self.wholesale
        self.export_price = export_prices(site.tariff.export_price, self.price, self.wholesale)
        self.known_until = self._known_until()

        self.window_minutes = max(site.tariff.demand_minutes, slots.minutes)
        self.windows = site.tariff.windows(self.window_minutes)  # bool [month, window of the week, charge]
        self.charges = charge_records(site.tariff.demand)
        self.days = _days_of(slots.dates)

    def _tariff_minute(self) -> Array:
        """The minute of the week at which the tariff is looked up. A holiday's are Sunday's."""
        slots = self.slots
        holidays = pd.DatetimeIndex(holidays_in(self.site.tariff.holidays, slots.dates.year))
        is_holiday = slots.dates.isin(holidays)[slots.day]
        return np.where(is_holiday, SUNDAY * DAY_MINUTES + slots.minute, slots.week_minute)

    def _on_slots(self, name: str, series: pd.Series) -> Slotted:
        years = self.slots.dates.year
        return on_slots(in_years(series, years[0], years[-1]), self.slots, weekly=name == "base_load")

    def _values_or_zero(self, name: str) -> Array:
        return self.series[name].values if name in self.series else np.zeros(len(self.slots))

    def _known_until(self) -> Array:
        """The first slot whose price is not yet known."""
        slots = self.slots
        if "prices" not in self.series:
            return np.full(len(slots), len(slots))
        place = np.arange(len(slots))
        published_at = minute_of_day(self.site.published)
        if published_at is None:
            return place + 1
        first_unknown_day = slots.day + np.where(slots.minute >= published_at, 2, 1)
        published = np.maximum.accumulate(slots.day_starts[np.minimum(first_unknown_day, len(slots.dates))])
        gaps = np.where(np.isnan(self.price), place, len(slots))
        next_gap = np.minimum.accumulate(gaps[::-1])[::-1]
        return np.minimum(published, next_gap)

    @property
    def closing_slots(self) -> int:
        """Slots and demand windows end together once in this many slots."""
        return math.lcm(self.window_minutes, self.slots.minutes) // self.slots.minutes

    def extent(self, first_day: int, last_day: int) -> Extent:
        """Of these days, both included."""
        first = int(self.slots.day_starts[first_day])
        end = int(self.slots.day_starts[last_day + 1])
        first_session, end_session = np.searchsorted(self.stays.arrives, [first, end]).tolist()
        overhang = int(self.stays.leaves[first_session:end_session].max(initial=end)) - end
        stop = end + math.ceil(overhang / self.closing_slots) * self.closing_slots
        return Extent(first, end, stop, first_session, end_session)


def _days_of(dates: pd.DatetimeIndex) -> Array:
    """DATE [day]"""
    next_day = np.arange(len(dates)) + 1
    year_days = 365 + np.asarray(dates.is_leap_year)
    return records(
        DATE,
        month=np.asarray(dates.month - 1),
        month_end=next_day + np.asarray(dates.days_in_month - dates.day),
        month_days=np.asarray(dates.days_in_month),
        year_end=next_day + year_days - np.asarray(dates.day_of_year),
        year_days=year_days,
    )


def _slots_around(site: Site, first: pd.Timestamp, last: pd.Timestamp) -> Slots:
    logged_days = int(site.records.stays.leaves.max() * site.slot_minutes // DAY_MINUTES + 1)
    first = min(first, site.records.first_day)
    last = max(last, site.records.first_day + DAY * logged_days)
    if (last - first).days > MAX_DAYS:
        raise InputError(
            f"The log and the span run from {first.date()} to {last.date()}, over the limit of {MAX_DAYS:,} days. "
            "Check the log's dates, and start and end."
        )
    return Slots(first - LEAD_DAYS * DAY, last + OUTLOOK_DAYS * DAY, site.zone, site.slot_minutes)
