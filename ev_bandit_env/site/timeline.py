"""All of a site's records on one run of slots. A span is a stretch of it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import in_years
from ev_bandit_env.site.calendar import OUTLOOK_DAYS, Calendar
from ev_bandit_env.site.hardware.storage import discharge_ratings
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import Slotted, on_slots
from ev_bandit_env.site.records.slots import DAY, DAY_MINUTES, Slots
from ev_bandit_env.site.tariff.rules import export_prices, minute_of_day
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_DAYS = 7_500
LEAD_DAYS = 14  # of the series before the log begins, from which a policy may forecast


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
        self.calendar = calendar = _calendar_around(site, first, last)
        self.hours = site.slot_minutes / 60  # in a slot
        self.slots = slots = calendar.slots
        self.stays = site.records.stays.shifted(int(slots.day_starts[slots.day_number(site.records.first_day)]))

        self.series = {name: slotted(name, series, slots) for name, series in site.records.series.items()}
        self.wholesale = self._values_or_zero("prices")
        self.base_kw = self._values_or_zero("base_load")
        self.solar_kw = self._values_or_zero("solar")
        self.carbon = self._values_or_zero("carbon")  # kg per kWh imported
        self.net_kw = self.base_kw - self.solar_kw
        self.room_kw = np.maximum(site.wiring.limit_kw[GRID] - self.net_kw, 0)  # what the grid limit leaves the EVs

        self.readings = np.column_stack([self.base_kw, self.solar_kw])  # [slot, 2]
        self.lag = int(site.sensing == "real")  # in slots, of what a policy sees of those

        self.price = calendar.tariff_price + self.wholesale
        self.export_price = export_prices(site.tariff.export_price, self.price, self.wholesale)
        self.known_until = np.full(len(slots), len(slots))
        if "prices" in self.series:
            self.known_until = known_until(slots, self.wholesale, site.published)

    @property
    def latest_readings(self) -> Array:
        """[slot, 2]: the building's load and the solar output, as a policy sees them at the slot's start."""
        return np.nan_to_num(np.roll(self.readings, self.lag, axis=0)) if self.lag else self.readings

    @property
    def latest_carbon(self) -> Array:
        """The intensity, likewise."""
        return np.nan_to_num(np.roll(self.carbon, self.lag))

    def discharge_kw(self, arrives: Array, connector: Array, max_kw: Array) -> Array:
        """[session]: the most that its car can give, or 0."""
        minute = int(self.slots.starts[0].timestamp()) // 60 + arrives * self.slots.minutes
        return discharge_ratings(self.site.facility.storage.discharging, minute, connector, max_kw)

    def _values_or_zero(self, name: str) -> Array:
        return self.series[name].values if name in self.series else np.zeros(len(self.slots))

    def extent(self, first_day: int, last_day: int) -> Extent:
        """Of these days, both included."""
        first = int(self.slots.day_starts[first_day])
        end = int(self.slots.day_starts[last_day + 1])
        first_session, end_session = np.searchsorted(self.stays.arrives, [first, end]).tolist()
        overhang = int(self.stays.leaves[first_session:end_session].max(initial=end)) - end
        stop = end + math.ceil(overhang / self.calendar.closing_slots) * self.calendar.closing_slots
        return Extent(first, end, stop, first_session, end_session)


def slotted(name: str, series: pd.Series, slots: Slots) -> Slotted:
    years = slots.dates.year
    return on_slots(in_years(series, years[0], years[-1]), slots, weekly=name == "base_load")


def known_until(slots: Slots, wholesale: Array, published: str | None) -> Array:
    """[slot]: the first slot whose price is not yet known then."""
    place = np.arange(len(slots))
    published_at = minute_of_day(published)
    if published_at is None:
        return place + 1
    first_unknown_day = slots.day + np.where(slots.minute >= published_at, 2, 1)
    first_unknown = np.maximum.accumulate(slots.day_starts[np.minimum(first_unknown_day, len(slots.dates))])
    gaps = np.where(np.isnan(wholesale), place, len(slots))
    next_gap = np.minimum.accumulate(gaps[::-1])[::-1]
    return np.minimum(first_unknown, next_gap)


def _calendar_around(site: Site, first: pd.Timestamp, last: pd.Timestamp) -> Calendar:
    logged_days = int(site.records.stays.leaves.max() * site.slot_minutes // DAY_MINUTES + 1)
    first = min(first, site.records.first_day)
    last = max(last, site.records.first_day + DAY * logged_days)
    if (last - first).days > MAX_DAYS:
        raise InputError(
            f"The log and the span run from {first.date()} to {last.date()}, over the limit of {MAX_DAYS:,} days. "
            "Check the log's dates, and start and end."
        )
    return Calendar(site.facility, first - LEAD_DAYS * DAY, last + OUTLOOK_DAYS * DAY)
