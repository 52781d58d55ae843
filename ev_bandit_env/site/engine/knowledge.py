"""What a controller knows at the start of a slot, by name and in real units. Nothing else reaches our policies."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.engine.arrays import Batch
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.timeline import OUTLOOK_DAYS, Timeline
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.compiled import lean_kernel, specialised
from ev_bandit_env.support.errors import whole_number


class Layout:
    """What never changes at a site. It holds no record."""

    def __init__(self, site: Site, window_minutes: int) -> None:
        self.wiring, self.knows = owned(site.wiring), site.knows
        self.sell_price, self.unmet_penalty = site.sell_price, site.unmet_penalty
        self.worth = site.worth
        self.connectors, self.charges = len(site.wiring.kw), len(site.tariff.demand)
        self.export_price = site.tariff.export_price
        self.slot_minutes, self.slot_hours = site.slot_minutes, site.slot_minutes / 60
        self.window_minutes, self.slots_per_day = window_minutes, 1440 // site.slot_minutes


class Ahead(NamedTuple):
    """[slot], from the present one."""

    tariff_price: Array  # per kWh
    wholesale_price: Array  # per kWh, on top of the tariff's; NaN until it is published
    demand_applies: Array  # bool [slot, charge]
    next_bill: Array  # bool: whether it counts toward a later month's peaks
    week_minute: Array  # since Monday's midnight, local time


class Past(NamedTuple):
    """[slot], up to and with the present one. NaN where the files have nothing."""

    wholesale_price: Array
    net_kw: Array  # base load less solar
    week_minute: Array


_CONNECTOR = np.dtype(
    [(name, float) for name in ("hours_parked", "delivered_kwh", "hours_left", "kwh_left", "last_kw")]
    + [("parked", bool), ("takes_more", bool)],
    align=True,
)


def _column(name: str) -> Any:
    return property(lambda self: self.by_connector[name])


class Knowledge:
    """A snapshot. Arrays are by connector unless they say otherwise.

    Attributes:
        layout: `wiring` (with `kw` and `min_kw` by connector), `sell_price`, `unmet_penalty`, `slot_hours` and `knows`.
        by_connector: The next seven as one array of records, from which `pandas.DataFrame` makes a table.
        parked: Whether an EV is there.
        takes_more: Whether it would draw power now.
        hours_parked: Since the start of the slot in which it came.
        delivered_kwh: What it has had.
        hours_left: Until the departure that the policy was told. NaN if none was, and 0 or less once that has passed.
        kwh_left: The energy that the policy was told, less what the EV has had. NaN if none was told.
        last_kw: What the EV drew in the last slot.
    """

    parked, takes_more, hours_parked = _column("parked"), _column("takes_more"), _column("hours_parked")
    delivered_kwh, hours_left, kwh_left = _column("delivered_kwh"), _column("hours_left"), _column("kwh_left")
    last_kw = _column("last_kw")

    def __init__(self, layout: Layout, line: Timeline, describe: "Describe", lane: int) -> None:
        self.layout, self._line = layout, line
        self.by_connector, self._meter = np.empty(layout.connectors, _CONNECTOR), np.empty(layout.charges + 1)
        self._slot, self._end_day, self._month, self._month_end, self._month_share = describe(
            lane, self.by_connector, self._meter
        )

    @property
    def peaks_kw(self) -> Array:
        """[demand charge]: the month's peak so far."""
        return self._meter[:-1]

    @property
    def window_kw(self) -> float:
        """What the slots already run in the present demand window add to its mean."""
        return float(self._meter[-1])

    @property
    def time(self) -> pd.Timestamp:
        """The local start of the slot."""
        return self._line.slots.starts[self._slot]

    @property
    def slot(self) -> int:
        """A number that grows by one with each step."""
        return int(self._slot)

    @property
    def week_minute(self) -> int:
        """Minutes since Monday's midnight, local time."""
        return int(self._line.slots.week_minute[self._slot])

    @property
    def price(self) -> float:
        """Of a kWh imported now."""
        return float(self._line.price[self._slot])

    @property
    def base_kw(self) -> float:
        """The rest of the building's load."""
        return float(self._line.base_kw[self._slot])

    @property
    def solar_kw(self) -> float:
        """The solar output."""
        return float(self._line.solar_kw[self._slot])

    @property
    def room_kw(self) -> float:
        """What the grid limit leaves for all EVs now."""
        return self._line.room_kw.item(self._slot)

    @cached_property
    def demand_prices(self) -> Array:
        """[demand charge]: per kW of this month's peak, for the share of the month that the span covers."""
        return self._line.demand_prices * self._month_share

    @property
    def days_left(self) -> int:
        """In this month's bill, with today. It is 0 while the last EVs stay past the span's end."""
        return max(int(self._month_end - self._line.slots.day[self._slot]), 0)

    def ahead(self, slots: int) -> Ahead:
        """The tariff and the published prices of this many slots, for up to eight days."""
        line, most = self._line, (OUTLOOK_DAYS - 1) * self.layout.slots_per_day
        run = slice(self._slot, self._slot + whole_number("slots", slots, 1, most))
        wholesale, day, minute = line.wholesale[run].copy(), line.slots.day[run], line.slots.week_minute[run].copy()
        wholesale[max(line.known_until[self._slot] - self._slot, 0) :] = np.nan
        billed = np.minimum(day, self._end_day - 1)
        applies = line.windows[line.month[billed], minute // line.window_minutes]
        return Ahead(line.tariff_price[run].copy(), wholesale, applies, billed >= self._month_end, minute)

    def bill_week(self) -> tuple[Array, Array]:
        """The tariff of this month's bill, from Monday: the price [slot], and which charges apply [slot, charge]."""
        line = self._line
        window = np.arange(0, 7 * 1440, self.layout.slot_minutes) // line.window_minutes
        return line.week_prices[self._month].copy(), line.windows[self._month, window]

    def past(self, days: int) -> Past:
        """The series since the midnight that was `days` days before today's, as far as they go back."""
        line, today = self._line, self._line.slots.day[self._slot]
        run = slice(line.slots.day_starts[max(today - whole_number("days", days, 0), 0)], self._slot + 1)
        return Past(*(part[run].copy() for part in (line.wholesale, line.net_kw, line.slots.week_minute)))

    def past_sessions(self, days: int | None = None) -> Stays:
        """The logged sessions that have ended, from before the span too, which came in the last `days` days or ever.

        Their fields are arrays: `arrives`, `leaves` and `told_leaves` in slots from now, `kwh`, `told_kwh` and
        `connector`. `pandas.DataFrame(sessions._asdict())` makes a table of them.
        """
        line, today = self._line, self._line.slots.day[self._slot]
        since = 0 if days is None else line.slots.day_starts[max(today - whole_number("days", days, 0), 0)]
        low, high = np.searchsorted(line.stays.arrives, [since, self._slot])
        return line.stays.take(low + np.flatnonzero(line.stays.leaves[low:high] <= self._slot)).shifted(-self._slot)


Describe = Callable[[int, Array, Array], tuple[int, int, int, int, float]]


def describer(batch: Batch, hours: float) -> Describe:
    """What `Knowledge` reads a lane of this batch with."""
    return partial(specialised(_describe, batch, hours, 0, np.empty(1, _CONNECTOR), np.empty(1)), batch, hours)


@lean_kernel
def _describe(batch: Batch, hours: float, lane: int, evs: Array, meter: Array) -> tuple[int, int, int, int, float]:
    clock = batch.clock[lane]
    for i in range(len(evs)):
        ev, arrived, had = evs[i], batch.arrived[lane, i], batch.had[lane, i]
        stayed = clock["slot"] - arrived if arrived else 0
        ev["parked"], ev["takes_more"] = arrived > 0, batch.wants[lane, i] > 0
        ev["hours_parked"], ev["delivered_kwh"], ev["kwh_left"] = stayed * hours, had, batch.told_kwh[lane, i] - had
        ev["hours_left"] = (np.float64(batch.told_leaves[lane, i]) - clock["slot"]) * hours
        ev["last_kw"] = batch.power[lane, i] if stayed else 0.0
    for charge in range(len(meter) - 1):
        meter[charge] = batch.peaks[lane, 0, charge]
    meter[-1] = batch.window_kw[lane, 0]
    return clock["slot"], clock["end_day"], clock["month"], clock["month_end"], clock["month_share"]
