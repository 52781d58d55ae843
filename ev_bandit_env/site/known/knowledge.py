"""What a controller knows at the start of a slot, by name and in real units. Nothing else reaches our policies."""

from functools import cached_property
from math import isnan

import numpy as np
import pandas as pd

from ev_bandit_env.site.calendar import Calendar
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.known import billing
from ev_bandit_env.site.known.billing import Ahead, Carryover, OpenBill
from ev_bandit_env.site.known.evs import ByConnector
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import BASE_KW, SOLAR_KW, Past, PastStays, Seen, came_since
from ev_bandit_env.site.records.slots import WEEK_MINUTES
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import whole_number

_BY_CONNECTOR = ["hours_parked", "delivered_kwh", "hours_left", "kwh_left", "last_kw", "parked", "takes_more"]


class Knowledge(ByConnector):
    """A snapshot, which later steps leave as it is. Arrays are by connector unless they say otherwise.

    The building's load and the solar output are those of the slot that begins. Under real sensing they are those of the
    slot that ended, or 0 before their first record.

    Attributes:
        layout: `wiring` (with `kw` and `min_kw` by connector), `sell_price`, `unmet_penalty`, `slot_hours`, `knows`,
            `sensing`, `carbon_price`, and `battery` (None, or with `kwh`, `kw`, `efficiency` and `wear_price`).
        parked: Whether an EV is there.
        takes_more: Whether it would draw power now.
        hours_parked: Since the start of the slot in which it came.
        delivered_kwh: What it has had, less what it has given back.
        hours_left: Until the departure that the policy was told. NaN if none was, and 0 or less once that has passed.
        kwh_left: The energy that the policy was told, less what the EV has had. NaN if none was told.
        last_kw: What the EV drew in the last slot. It is negative if it gave power.
        max_kw: The most that it can draw at the start of this slot. 0 if it takes no more.
        min_kw: The least that it can draw without being off. 0 if it takes no more.
        phases: How many of its charger's phases it uses. 0 if no EV is there.
        charger_kw: What an action of 1 asks for: the connector's power, on the phases that its EV uses.
        can_discharge: Whether the EV is one that can give power back.
        discharge_kw: The most that it can give in this slot.
        stored_kwh: One number: what the battery holds.
        peaks_kw: By demand charge, the peak that is paid for so far: the month's, the year's, or a ratchet's floor.
    """

    def __init__(
        self,
        layout: Layout,
        calendar: Calendar,
        slot: int,
        evs: Array,
        peaks_kw: Array,
        bill: OpenBill,
        seen: Seen,
        stored_kwh: float,
    ) -> None:
        self.layout = layout
        self.peaks_kw = peaks_kw
        self.stored_kwh = stored_kwh
        self._calendar = calendar
        self._slot = slot
        self._evs = evs
        self._bill = bill
        self._seen = seen
        self._base_kw = seen.readings.item(-1, BASE_KW)
        self._solar_kw = seen.readings.item(-1, SOLAR_KW)
        if isnan(self._base_kw - self._solar_kw):
            self._base_kw, self._solar_kw = np.nan_to_num(seen.readings[-1]).tolist()
        self._net_kw = self._base_kw - self._solar_kw

    @property
    def by_connector(self) -> Array:
        """From `parked` to `last_kw`, as one array of records, from which `pandas.DataFrame` makes a table."""
        return self._evs[_BY_CONNECTOR]

    @property
    def time(self) -> pd.Timestamp:
        """The local start of the slot."""
        return self._calendar.slots.starts[self._slot]

    @property
    def slot(self) -> int:
        """A number that grows by one with each step."""
        return int(self._slot + self._seen.slots_before)

    @property
    def week_minute(self) -> int:
        """Minutes since Monday's midnight, local time."""
        return int(self._calendar.slots.week_minute[self._slot])

    @property
    def price(self) -> float:
        """Of a kWh imported now."""
        return float(self._calendar.tariff_price[self._slot] + self._seen.wholesale_price[self._slot])

    @property
    def base_kw(self) -> float:
        """The rest of the building's load."""
        return self._base_kw

    @property
    def solar_kw(self) -> float:
        """The solar output."""
        return self._solar_kw

    @property
    def net_kw(self) -> float:
        """The building's load less solar."""
        return self._net_kw

    @property
    def carbon(self) -> float:
        """The grid's intensity in kg per kWh, when the building's load was read. Later values are not known."""
        return float(np.nan_to_num(self._seen.carbon[-1]))

    @property
    def room_kw(self) -> float:
        """What the grid's limit in kW leaves for all EVs and their losses now, without help from storage."""
        return max(self.layout.wiring.limit_kw.item(GRID) - self._net_kw, 0.0)

    @property
    def window_kw(self) -> float:
        """What the slots already run in the present demand window add to its mean."""
        return self._bill.window_kw

    @cached_property
    def demand_prices(self) -> Array:
        """[demand charge]: per kW of this month's peak, for the share of the month or year that the span covers."""
        return billing.demand_prices_of(self._calendar, self._bill)

    @property
    def carryover(self) -> Carryover:
        """How this month's peaks bear on the span's later bills, by a ratchet or a yearly charge."""
        return billing.carryover_of(self._calendar, self._bill)

    @property
    def days_left(self) -> int:
        """In this month's bill, with today. It is 0 while the last EVs stay past the span's end."""
        return max(int(self._bill.month_end - self._calendar.slots.day[self._slot]), 0)

    @property
    def days_billed(self) -> int:
        """All the days of this month's bill that the span covers."""
        return round(self._bill.month_share * self._calendar.days[self._bill.month_end - 1]["month_days"])

    def ahead(self, slots: int) -> Ahead:
        """The tariff and the published prices of this many `slots`, for up to eight days."""
        run = slice(self._slot, self._slot + billing.slots_ahead(self._calendar, slots))
        published = self._seen.wholesale_price[run]
        return billing.ahead_in(self._calendar, run, published, self._bill.end_day, self._bill.month_end)

    def bill_week(self) -> tuple[Array, Array]:
        """The tariff of this month's bill, from Monday: the price [slot], and which charges apply [slot, charge]."""
        calendar = self._calendar
        window = np.arange(0, WEEK_MINUTES, self.layout.slot_minutes) // calendar.window_minutes
        return calendar.week_prices[self._bill.month].copy(), calendar.windows[self._bill.month, window]

    def past(self, days: int) -> Past:
        """The series since the midnight that was `days` days before today's, as far as they go back."""
        run = slice(self._midnight(days), len(self._seen.readings))
        readings = self._seen.readings[run]
        return Past(
            wholesale_price=self._seen.wholesale_price[run].copy(),
            net_kw=readings[:, BASE_KW] - readings[:, SOLAR_KW],
            week_minute=self._calendar.slots.week_minute[run].copy(),
        )

    def past_carbon(self, days: int) -> Array:
        """The intensity in kg per kWh, in the slots of `past` for that many `days`."""
        return self._seen.carbon[self._midnight(days) :].copy()

    def past_sessions(self, days: int | None = None) -> PastStays:
        """The sessions that have ended, from before the span too, which came in the last `days` days or ever.

        Their fields are arrays: `arrives`, `leaves` and `told_leaves` in slots from now, `kwh`, `told_kwh`,
        `connector`, and the car's `max_kw`, `phases`, `taper_hours` and `room_kwh`, and `full`.
        `pandas.DataFrame(sessions._asdict())` makes a table of them.

        Under real sensing, one that ended during the run has the `kwh` that it got, which is less than it wanted unless
        it was `full`. Its taper is known only if its power was seen to fall twice.
        """
        since = 0 if days is None else self._midnight(days)
        return came_since(self._seen.sessions, since, self._slot)

    def _midnight(self, days_ago: int) -> int:
        """The first slot of that day, or of the calendar."""
        slots = self._calendar.slots
        return slots.day_starts[max(slots.day[self._slot] - whole_number("days", days_ago, 0), 0)]
