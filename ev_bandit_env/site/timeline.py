"""All of a site's records on one run of slots. A span is a stretch of it."""

import math

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import in_years
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import on_slots
from ev_bandit_env.site.records.slots import DAY, Slots
from ev_bandit_env.site.tariff.rules import minute_of_day
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_DAYS = 7_500
LEAD_DAYS = 14  # of the series before the log begins, from which a policy may forecast
OUTLOOK_DAYS = 9  # of the tariff after the last EV has left


class Timeline:
    """Covers the whole log, and the local dates `first` to `last`. Arrays are by slot unless they say otherwise."""

    def __init__(self, site: Site, first: pd.Timestamp, last: pd.Timestamp) -> None:
        logged, minutes = site._parking.stays, site.slot_minutes
        first = min(first, site._first_day)
        last = max(last, site._first_day + DAY * int(logged.leaves.max() * minutes // 1440 + 1))
        if (last - first).days > MAX_DAYS:
            raise InputError(
                f"The log and the span run from {first.date()} to {last.date()}, over the limit of {MAX_DAYS:,} days. "
                "Check the log's dates, and start and end."
            )
        self.site, self.hours = site, minutes / 60
        self.slots = slots = Slots(first - LEAD_DAYS * DAY, last + OUTLOOK_DAYS * DAY, site.zone, minutes)
        self.stays = logged.shifted(int(slots.day_starts[slots.day_number(site._first_day)]))
        dated = {name: in_years(series, *slots.dates.year[[0, -1]]) for name, series in site._series.items()}
        self.series = {name: on_slots(series, slots, name == "base_load") for name, series in dated.items()}
        self.wholesale, self.base_kw, self.solar_kw = (
            self.series[name].values if name in self.series else np.zeros(len(slots))
            for name in ("prices", "base_load", "solar")
        )
        self.month = np.asarray(slots.dates.month - 1, np.int64)  # [day], from 0
        self.week_prices = site.tariff.slot_prices(minutes)  # [month, slot of the week]
        self.tariff_price = self.week_prices[self.month[slots.day], slots.week_minute // minutes]
        self.price = self.tariff_price + self.wholesale
        self.export_price = np.minimum(site.tariff.export_price, self.price)
        self.net_kw = self.base_kw - self.solar_kw
        self.room_kw = np.maximum(site.wiring.limit_kw[-1] - self.net_kw, 0)  # what the grid limit leaves the EVs
        self.known_until = self._known_until()
        self.window_minutes = max(site.tariff.demand_minutes, minutes)
        self.windows = site.tariff.windows(self.window_minutes)  # bool [month, window of the week, charge]
        self.demand_prices = np.array([charge.price for charge in site.tariff.demand], float)

    def _known_until(self) -> Array:
        """The first slot whose price is not yet known."""
        slots, place = self.slots, np.arange(len(self.slots))
        if "prices" not in self.series:
            return np.full(len(slots), len(slots))
        published_at = minute_of_day(self.site.published)
        if published_at is None:
            return place + 1
        days_ahead = 1 + (slots.minute >= published_at)
        published = np.maximum.accumulate(slots.day_starts[np.minimum(slots.day + days_ahead, len(slots.dates))])
        next_gap = np.minimum.accumulate(np.where(np.isnan(self.price), place, len(slots))[::-1])[::-1]
        return np.minimum(published, next_gap)

    def bounds(self, first_day: int, last_day: int) -> tuple[int, int, int, int, int]:
        """The first slot, the end and the stop of the span of these days, and the range of its sessions.

        It stops when its last EV has left, at the end of that demand window.
        """
        first, end = self.slots.day_starts[[first_day, last_day + 1]].tolist()
        low, high = np.searchsorted(self.stays.arrives, [first, end]).tolist()
        whole = math.lcm(self.window_minutes, self.slots.minutes) // self.slots.minutes
        overhang = int(self.stays.leaves[low:high].max(initial=end)) - end
        return first, end, end + math.ceil(overhang / whole) * whole, low, high
