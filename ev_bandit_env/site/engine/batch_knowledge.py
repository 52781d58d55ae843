"""`Knowledge` for all lanes of a vector env at once."""

import numpy as np

from ev_bandit_env.site.engine.arrays import WITH_EVS, Batch
from ev_bandit_env.site.engine.knowledge import Ahead, ByConnector, Layout, ahead_in, demand_prices_in, slots_ahead
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array


class BatchKnowledge(ByConnector):
    """A snapshot with the names of `Knowledge`, whose arrays and numbers gain a leading lane axis.

    `layout` is the same for all lanes. For the past, which differs in length, use each lane's own `Knowledge`.
    """

    def __init__(self, layout: Layout, line: Timeline, batch: Batch, evs: Array) -> None:
        self.layout = layout
        self._line = line
        self._evs = evs
        self._clock = batch.clock.copy()
        self.slot = self._clock["slot"].copy()
        self.week_minute = line.slots.week_minute[self.slot]
        self.price = line.price[self.slot]
        self.base_kw = line.base_kw[self.slot]
        self.solar_kw = line.solar_kw[self.slot]
        self.net_kw = line.net_kw[self.slot]
        self.room_kw = line.room_kw[self.slot]
        self.peaks_kw = batch.peaks[:, WITH_EVS].copy()
        self.window_kw = batch.window_kw[:, WITH_EVS].copy()
        shares = (self._clock[name][:, None] for name in ("month_share", "year_share"))
        self.demand_prices = demand_prices_in(line, self._clock["month"], *shares)
        self.days_left = np.maximum(self._clock["month_end"] - line.slots.day[self.slot], 0)

    def ahead(self, slots: int) -> Ahead:
        """The tariff and the published prices of this many `slots`, for up to eight days, as [lane, slot]."""
        clock = self._clock[:, None]
        run = clock["slot"] + np.arange(slots_ahead(self.layout, slots))
        ahead = ahead_in(self._line, run, clock["end_day"], clock["month_end"])
        ahead.wholesale_price[run >= self._line.known_until[clock["slot"]]] = np.nan
        return ahead
