"""`Knowledge` for all lanes of a vector env at once."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from ev_bandit_env.site.calendar import Calendar
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.known.billing import Ahead, OpenBill, ahead_in, demand_prices_of, slots_ahead
from ev_bandit_env.site.known.evs import ByConnector
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import BASE_KW, SOLAR_KW, Seen
from ev_bandit_env.support.arrays import Array


class BatchKnowledge(ByConnector):
    """A snapshot with the names of `Knowledge`, whose arrays and numbers gain a leading lane axis.

    `layout` is the same for all lanes. For the past, which differs in length, use `lane`.
    """

    def __init__(
        self,
        layout: Layout,
        calendar: Calendar,
        slot: Array,
        evs: Array,
        peaks_kw: Array,
        bill: OpenBill,
        stored_kwh: Array,
        readings: Array,
        carbon: Array,
        published: Array,
        seen_in: Callable[[int], Seen],
    ) -> None:
        """`readings` and `carbon` are the latest. `published` [lane, slot] are the wholesale prices from now, or NaN.

        `seen_in` gives what one lane has seen. It is asked only on request, since a generated past takes time to draw.
        """
        self.layout = layout
        self._calendar = calendar
        self._evs = evs
        self._bill = bill
        self._published = published
        self._seen_in = seen_in
        self._slot = slot
        self.slot = slot.copy()
        self.week_minute = calendar.slots.week_minute[slot]
        self.price = calendar.tariff_price[slot] + published[:, 0]
        self.base_kw = readings[:, BASE_KW]
        self.solar_kw = readings[:, SOLAR_KW]
        self.net_kw = self.base_kw - self.solar_kw
        self.room_kw = np.maximum(layout.wiring.limit_kw[GRID] - self.net_kw, 0)
        self.carbon = carbon
        self.stored_kwh = stored_kwh
        self.peaks_kw = peaks_kw
        self.window_kw = bill.window_kw
        self.demand_prices = demand_prices_of(calendar, bill)
        self.days_left = np.maximum(bill.month_end - calendar.slots.day[slot], 0)

    def ahead(self, slots: int) -> Ahead:
        """The tariff and the published prices of this many `slots`, for up to eight days, as [lane, slot]."""
        run = self._slot[:, None] + np.arange(slots_ahead(self._calendar, slots))
        bill = self._bill
        return ahead_in(self._calendar, run, self._published, bill.end_day[:, None], bill.month_end[:, None])

    def lane(self, lane: int) -> Knowledge:
        """That `lane`'s own knowledge, with its past."""
        bill = OpenBill(*(getattr(self._bill, part.name)[lane].item() for part in fields(OpenBill)))
        slot = int(self._slot[lane])
        seen = self._seen_in(lane)
        stored_kwh = float(self.stored_kwh[lane])
        return Knowledge(
            self.layout, self._calendar, slot, self._evs[lane], self.peaks_kw[lane], bill, seen, stored_kwh
        )
