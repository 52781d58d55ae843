"""The policy: this slot's power goes to the EVs that gain most from charging now rather than later."""

import numpy as np

from baselines.site.congestion.allotment import allot, market_of, room_now
from baselines.site.congestion.arrivals import RecentDays, expected, joined
from baselines.site.congestion.beliefs import Beliefs, Outcomes
from baselines.site.congestion.caps import Caps
from baselines.site.congestion.tolls import Market, Tolls, gains, settle
from baselines.site.congestion.tuning import Tuning
from baselines.site.policies.forecast import Forecast
from ev_bandit_env.site.engine.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array

STEP_MINUTES = 30  # of the tolls, at least
TUNED = Tuning()


class Congestion:
    """It keeps its tolls from slot to slot, and starts afresh whenever the slots that it is shown do not follow on."""

    def __init__(self, tuning: Tuning = TUNED) -> None:
        self._tuning, self._slot = tuning, -2

    def decide(self, now: Knowledge) -> Array:
        layout, wiring = now.layout, now.layout.wiring
        if now.slot not in (self._slot, self._slot + 1):
            self._begin_episode(now)
        self._slot = now.slot
        if not now.takes_more.any():
            return np.zeros(len(wiring.kw))
        midnight = now.slot - now.week_minute % 1440 // layout.slot_minutes
        if midnight != self._midnight:
            self._begin_day(now, midnight)
        ahead, parked, caps = now.ahead(layout.slots_per_day), self._beliefs.of_parked(now), self._caps
        supply = self._forecast.supply(now, ahead)
        if caps.reviewed is None:
            caps.review(now, parked, ahead, supply)
        market = market_of(supply, ahead.demand_applies, caps.kw, wiring.min_kw[0], layout.slot_hours, layout.worth)
        if now.slot // self._step != self._tolled:
            self._settle(now, parked, market)
        found = gains(wiring, parked, market, self._tolls, self._step_of[now.slot % self._step])
        if caps.is_due(now) and min(wiring.kw @ (found.gain > 0), now.room_kw) > room_now(now, ahead, now.peaks_kw):
            caps.review(now, parked, ahead, supply)
        room = room_now(now, ahead, caps.kw)
        return allot(wiring, found, now.last_kw, market, room, layout.knows == "truth", self._tuning)

    def _begin_episode(self, now: Knowledge) -> None:
        layout = now.layout
        self._beliefs = Beliefs(len(layout.wiring.kw), self._tuning)
        self._step = -(-STEP_MINUTES // layout.slot_minutes)  # in slots
        shape = (len(layout.wiring.limit_kw) + 1, layout.slots_per_day // self._step)
        self._tolls, self._tolled, self._midnight = Tolls(np.zeros(shape), np.zeros(shape)), -1, -1
        within = np.arange(self._step)[:, None]  # the present slot's place in its step
        self._step_of = np.minimum((np.arange(layout.slots_per_day) + within) // self._step, shape[1] - 1)
        self._slot_of = np.maximum(np.arange(shape[1]) * self._step - within, 0)
        self._aim = np.zeros(len(now.peaks_kw))

    def _begin_day(self, now: Knowledge, midnight: int) -> None:
        recent, self._midnight, self._forecast = RecentDays.of(now), midnight, Forecast(now)
        self._beliefs.learn(now)
        self._coming = expected(now, recent, self._tuning.like_days, self._step * now.layout.slot_hours)
        self._caps = Caps(now, recent, self._forecast, self._aim, self._tuning)

    def _settle(self, now: Knowledge, parked: Outcomes, market: Market) -> None:
        """Carry the last tolls forward in time, and improve them. Those that come into view start as yesterday's."""
        layout, (step, within) = now.layout, divmod(now.slot, self._step)
        passed, self._tolled, hours = step - self._tolled, step, self._step * layout.slot_hours
        onward = np.arange(passed, passed + self._slot_of.shape[1])
        self._tolls = Tolls(*(part.take(onward % len(onward), axis=1) for part in self._tolls))
        coarse = Market(hours, market.worth, *(part[self._slot_of[within]] for part in market[2:]))
        evs = joined(
            layout.wiring,
            parked,
            self._coming,
            now.week_minute % 1440 / 60,
            hours,
            layout.slot_hours,
            layout.knows == "truth",
        )
        settle(layout.wiring, evs, coarse, self._tolls, self._tuning.rounds * min(passed, 4), self._tuning)
