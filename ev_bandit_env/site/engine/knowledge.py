"""What a controller knows at the start of a slot, by name and in real units. Nothing else reaches our policies."""

from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ev_bandit_env.site.engine.snapshot import EV, Describe
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEK_MINUTES
from ev_bandit_env.site.records.stays import Stays, shared_plugs
from ev_bandit_env.site.timeline import OUTLOOK_DAYS, Timeline
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.errors import whole_number

_BY_CONNECTOR = ["hours_parked", "delivered_kwh", "hours_left", "kwh_left", "last_kw", "parked", "takes_more"]


class Layout:
    """What never changes at a site. It holds no record."""

    def __init__(self, site: Site, window_minutes: int, most_kw: float) -> None:
        self.wiring = owned(site.wiring)
        self.most_kw = most_kw  # of all EVs together: the range of the action "total"
        self.connectors = len(site.wiring.kw)
        self.shared_plugs = shared_plugs(
            site.facility.hardware.charger_names, site.records.stays.connector, site.records.follows
        )
        self.knows = site.knows
        self.tapers = site.taper_from is not None
        self.sell_price = site.sell_price
        self.unmet_penalty = site.unmet_penalty
        self.worth = site.worth
        self.export_price = site.tariff.export_price
        self.charges = len(site.tariff.demand)
        self.slot_minutes = site.slot_minutes
        self.slot_hours = site.slot_minutes / 60
        self.slots_per_day = DAY_MINUTES // site.slot_minutes
        self.window_minutes = window_minutes


class HasStays(Protocol):
    @property
    def stays(self) -> Stays:
        """An episode's sessions and those before it, in slots of the timeline."""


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


class Carryover(NamedTuple):
    """[demand charge]: for `days` more days, the bill is on at least `share` of this month's peak."""

    days: Array
    share: Array
    prices: Array  # per kW, for all those days. A yearly charge's is 0, since `demand_prices` holds all of it.
    is_yearly: Array

    @property
    def paid_for_days(self) -> Array:
        """The later days that `demand_prices` pays for too, which are none but for a yearly charge."""
        return np.where(self.is_yearly, self.days, 0)


def demand_prices_in(line: Timeline, month: Any, month_share: Any, year_share: Any) -> Array:
    """[charge], or [lane, charge] where the month is [lane] and the shares are [lane, 1]."""
    charges = line.charges
    return charges["price"][:, month].T * np.where(charges["is_yearly"], year_share, month_share)


def slots_ahead(layout: Layout, slots: int) -> int:
    """The argument of `ahead`, checked."""
    return whole_number("slots", slots, 1, (OUTLOOK_DAYS - 1) * layout.slots_per_day)


def ahead_in(line: Timeline, run: Any, end_day: Any, month_end: Any) -> Ahead:
    """Of the slots `run`, in new arrays. The caller must still hide the prices that are not yet published."""
    billed_day = np.minimum(line.slots.day[run], end_day - 1)  # later slots count toward the last month
    return Ahead(
        tariff_price=line.tariff_price[run].copy(),
        wholesale_price=line.wholesale[run].copy(),
        demand_applies=line.windows[line.month[billed_day], line.tariff_minute[run] // line.window_minutes],
        next_bill=billed_day >= month_end,
        week_minute=line.slots.week_minute[run].copy(),
    )


def _column(name: str) -> Any:
    return property(lambda self: self._evs[name])


# All that is known by connector, as `snapshot.EV` records for compiled code
evs_of: Callable[["Knowledge"], Array] = attrgetter("_evs")


class ByConnector:
    """The fields of `snapshot.EV` records, by name."""

    _evs: Array

    parked = _column("parked")
    takes_more = _column("takes_more")
    hours_parked = _column("hours_parked")
    delivered_kwh = _column("delivered_kwh")
    hours_left = _column("hours_left")
    kwh_left = _column("kwh_left")
    last_kw = _column("last_kw")
    max_kw = _column("max_kw")
    min_kw = _column("min_kw")
    phases = _column("phases")
    charger_kw = _column("charger_kw")


class Knowledge(ByConnector):
    """A snapshot. Arrays are by connector unless they say otherwise.

    Attributes:
        layout: `wiring` (with `kw` and `min_kw` by connector), `sell_price`, `unmet_penalty`, `slot_hours` and `knows`.
        parked: Whether an EV is there.
        takes_more: Whether it would draw power now.
        hours_parked: Since the start of the slot in which it came.
        delivered_kwh: What it has had.
        hours_left: Until the departure that the policy was told. NaN if none was, and 0 or less once that has passed.
        kwh_left: The energy that the policy was told, less what the EV has had. NaN if none was told.
        last_kw: What the EV drew in the last slot.
        max_kw: The most that it can draw at the start of this slot. 0 if it takes no more.
        min_kw: The least that it can draw without being off. 0 if it takes no more.
        phases: How many of its charger's phases it uses. 0 if no EV is there.
        charger_kw: What an action of 1 asks for: the connector's power, on the phases that its EV uses.
        peaks_kw: By demand charge, the peak that is paid for so far: the month's, the year's, or a ratchet's floor.
        window_kw: One number: what the slots already run in the present demand window add to its mean.
    """

    def __init__(self, layout: Layout, line: Timeline, log: HasStays, describe: Describe, lane: int) -> None:
        self.layout = layout
        self._line = line
        self._log = log
        self._evs = np.empty(layout.connectors, EV)
        self.peaks_kw = np.empty(layout.charges)
        clock = describe(lane, self._evs, self.peaks_kw)
        self._slot, self._end_day, self._month, self._month_end, *self._shares, self.window_kw = clock

    @property
    def by_connector(self) -> Array:
        """From `parked` to `last_kw`, as one array of records, from which `pandas.DataFrame` makes a table."""
        return self._evs[_BY_CONNECTOR]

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
    def net_kw(self) -> float:
        """The building's load less solar."""
        return self._line.net_kw.item(self._slot)

    @property
    def room_kw(self) -> float:
        """What the grid's limit in kW leaves for all EVs now."""
        return self._line.room_kw.item(self._slot)

    @cached_property
    def demand_prices(self) -> Array:
        """[demand charge]: per kW of this month's peak, for the share of the month or year that the span covers."""
        return demand_prices_in(self._line, self._month, *self._shares)

    @property
    def carryover(self) -> Carryover:
        """How this month's peaks bear on the span's later bills, by a ratchet or a yearly charge."""
        days = self._line.days
        charges = self._line.charges
        count = len(charges)
        found = Carryover(np.zeros(count), np.zeros(count), np.zeros(count), charges["is_yearly"].copy())
        if not self._line.site.tariff.links_months:
            return found
        later = days[self._month_end : self._end_day]
        months_on = np.cumsum(np.diff(later["month"], prepend=self._month) != 0)
        for at, charge in enumerate(charges):
            if charge["is_yearly"]:
                found.days[at] = (later["year_end"] == days[self._month_end - 1]["year_end"]).sum()
                found.share[at] = 1
            elif charge["ratchet"] > 0 and charge["sets_ratchet"][self._month]:
                in_reach = later[months_on <= charge["ratchet_months"]]
                found.days[at] = len(in_reach)
                found.share[at] = charge["ratchet"]
                found.prices[at] = (charge["price"][in_reach["month"]] / in_reach["month_days"]).sum()
        return found

    @property
    def days_left(self) -> int:
        """In this month's bill, with today. It is 0 while the last EVs stay past the span's end."""
        return max(int(self._month_end - self._line.slots.day[self._slot]), 0)

    @property
    def days_billed(self) -> int:
        """All the days of this month's bill that the span covers."""
        return round(self._shares[0] * self._line.days[self._month_end - 1]["month_days"])

    def ahead(self, slots: int) -> Ahead:
        """The tariff and the published prices of this many `slots`, for up to eight days."""
        run = slice(self._slot, self._slot + slots_ahead(self.layout, slots))
        ahead = ahead_in(self._line, run, self._end_day, self._month_end)
        ahead.wholesale_price[max(self._line.known_until[self._slot] - self._slot, 0) :] = np.nan
        return ahead

    def bill_week(self) -> tuple[Array, Array]:
        """The tariff of this month's bill, from Monday: the price [slot], and which charges apply [slot, charge]."""
        line = self._line
        window = np.arange(0, WEEK_MINUTES, self.layout.slot_minutes) // line.window_minutes
        return line.week_prices[self._month].copy(), line.windows[self._month, window]

    def past(self, days: int) -> Past:
        """The series since the midnight that was `days` days before today's, as far as they go back."""
        line = self._line
        run = slice(self._midnight(days), self._slot + 1)
        return Past(line.wholesale[run].copy(), line.net_kw[run].copy(), line.slots.week_minute[run].copy())

    def past_sessions(self, days: int | None = None) -> Stays:
        """The logged sessions that have ended, from before the span too, which came in the last `days` days or ever.

        Their fields are arrays: `arrives`, `leaves` and `told_leaves` in slots from now, `kwh`, `told_kwh`,
        `connector`, and the car's `max_kw`, `phases`, `taper_hours` and `room_kwh`.
        `pandas.DataFrame(sessions._asdict())` makes a table of them.
        """
        stays = self._log.stays
        since = 0 if days is None else self._midnight(days)
        first, end = np.searchsorted(stays.arrives, [since, self._slot])
        ended = first + np.flatnonzero(stays.leaves[first:end] <= self._slot)
        return stays.take(ended).shifted(-self._slot)

    def _midnight(self, days_ago: int) -> int:
        """The first slot of that day, or of the timeline."""
        slots = self._line.slots
        return slots.day_starts[max(slots.day[self._slot] - whole_number("days", days_ago, 0), 0)]
