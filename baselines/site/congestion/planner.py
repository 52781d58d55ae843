"""What the policy keeps from slot to slot, and the steps by which it decides."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.allocation import Bids, allocate, bids_of, sure_undrawn_kw
from baselines.site.congestion.caps import Caps
from baselines.site.congestion.market import Market, market_of, room_now
from baselines.site.congestion.outlook import Today
from baselines.site.congestion.tolls import FIRST_LINE, KW, Gains, Tolls, gains, settle
from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.arrivals import RecentDays, expected, joined, slots_since_midnight
from baselines.site.forecasting.beliefs import Beliefs, Weighting
from baselines.site.forecasting.outcomes import Outcomes
from baselines.site.forecasting.series import Forecast
from baselines.site.forecasting.taper import mean_kwh, with_taper
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.known.billing import Ahead
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Array

STEP_MINUTES = 30  # of the tolls, at least
MOST_CATCHING_UP = 4  # after a pause, the tolls get the rounds of at most this many steps
SHORT_OF_FULL_KW = 1e-3


class _Steps:
    """The tolls' steps over the next 24 hours. The present slot may lie anywhere within the first."""

    def __init__(self, layout: Layout) -> None:
        self.slots = -(-STEP_MINUTES // layout.slot_minutes)  # in each, rounded up
        self.hours = self.slots * layout.slot_hours
        self.count = layout.slots_per_day // self.slots
        # Both tables have a row for each place of the present slot in its step.
        place = np.arange(self.slots)[:, None]
        self._step_of_slot = np.minimum((np.arange(layout.slots_per_day) + place) // self.slots, self.count - 1)
        self._first_slot_of_step = np.maximum(np.arange(self.count) * self.slots - place, 0)

    def of_each_slot(self, now: Knowledge) -> Array:
        return self._step_of_slot[now.slot % self.slots]

    def first_slots(self, now: Knowledge) -> Array:
        return self._first_slot_of_step[now.slot % self.slots]


class Situation(NamedTuple):
    """The next 24 hours, as they are seen from one slot."""

    ahead: Ahead
    supply: Supply
    market: Market
    bids: Bids


class Planner:
    """For a site without a battery."""

    _plans_all_day = False  # or only as long as the parked EVs stay

    # Made anew each day
    _forecast: Forecast
    _coming: Outcomes

    def __init__(self, layout: Layout, tuning: Tuning) -> None:
        self.slot = -1  # the last that it was shown
        self._tuning = tuning
        self._is_sure = layout.knows == "truth"
        self._least_kw = float(layout.wiring.min_kw.min())
        self._steps = _Steps(layout)
        self._beliefs = Beliefs(layout.connectors, Weighting())
        self._caps = Caps(layout.charges, tuning)
        self._tolls = Tolls.none(len(layout.wiring.limit_kw), self._steps.count)
        self._tolls_step = -1  # in which they were last improved
        self._midnight = -1  # today's first slot

    def decide(self, now: Knowledge) -> Array | Setpoints:
        if not np.count_nonzero(now.takes_more):
            return np.zeros(now.layout.connectors)
        seen = self._look_ahead(now)
        given = self._allocate(now, seen.bids, seen.market, room_now(now, seen.ahead, self._caps.kw), now.room_kw)
        return self._finished(now, given)

    def toll_ahead(self, now: Knowledge) -> Array:
        """[slot]: on a balanced load at the meter."""
        by_limit = self._tolls.toll[GRID]
        passed = now.slot // self._steps.slots - self._tolls_step
        step = (self._steps.of_each_slot(now) + passed) % self._steps.count
        return (by_limit[KW] + by_limit[FIRST_LINE:].mean(axis=0))[step]

    def _look_ahead(self, now: Knowledge) -> Situation:
        """All but step 4, which hands out this slot's power."""
        layout = now.layout
        if now.slot - slots_since_midnight(now) != self._midnight:
            self._begin_day(now)
        ahead = now.ahead(layout.slots_per_day)
        supply = self._forecast.supply(now, ahead)

        # Step 1: beliefs
        believed = self._beliefs.of_parked(now)
        parked = with_taper(believed, self._beliefs.tails(now, believed)) if layout.tapers else believed

        def review_caps() -> None:
            self._caps.review(now, Today(believed, self._beliefs.tails(now, believed), supply, ahead.demand_applies))

        # Step 5 comes first once a day, since the tolls need its caps.
        if not self._caps.are_set:
            review_caps()
        market = market_of(supply, ahead.demand_applies, self._caps.kw, self._least_kw, layout.slot_hours, layout.worth)

        # Steps 2 and 3: the EVs to come, and the tolls
        if now.slot // self._steps.slots != self._tolls_step:
            self._improve_tolls(now, parked, market, ahead, supply)
        found = gains(layout.wiring, parked, market, self._tolls, self._steps.of_each_slot(now))

        # Step 5 again, while a cap binds
        if self._caps.is_due(now) and _would_raise_a_peak(now, ahead, found):
            review_caps()
        self._caps.raise_to_floor(now)
        return Situation(ahead, supply, market, bids_of(evs_of(now), found, market, self._is_sure, self._tuning))

    def _finished(self, now: Knowledge, given: Array) -> Array:
        _open_shared_plugs(now, given)
        if self._caps.first_day is not None:
            self._caps.first_day.note(now, given)
        return given

    def _allocate(self, now: Knowledge, bids: Bids, market: Market, capped_kw: float, grid_kw: float) -> Array:
        """A cap counts only what is drawn, so what is sure to be left of the offers can be handed out again."""
        evs = evs_of(now)
        given = allocate(now.layout.wiring, evs, bids, market, capped_kw, grid_kw)
        if capped_kw >= grid_kw or not (self._is_sure or now.layout.tapers):
            return given
        undrawn_kw = sure_undrawn_kw(evs, given, self._beliefs.watch.taper_hours, market.step_hours, self._is_sure)
        if undrawn_kw < TINY:
            return given
        more = allocate(now.layout.wiring, evs, bids, market, min(capped_kw + undrawn_kw, grid_kw), grid_kw)
        undrawn_kw = sure_undrawn_kw(evs, more, self._beliefs.watch.taper_hours, market.step_hours, self._is_sure)
        return more if (more * now.layout.wiring.offers["gross"]).sum() - undrawn_kw <= capped_kw + TINY else given

    def _begin_day(self, now: Knowledge) -> None:
        recent = RecentDays.of(now)
        self._midnight = now.slot - slots_since_midnight(now)
        self._forecast = Forecast(now)
        self._beliefs.learn(now)
        self._caps.begin_day(now, recent, self._forecast)
        coming = expected(now.layout, recent, self._tuning.like_days, self._steps.hours)
        taper = self._beliefs.taper
        if taper.is_known and len(coming.cars):
            coming = with_taper(coming, taper.tails(mean_kwh(coming), coming.cars["max_kw"]))
        self._coming = coming

    def _improve_tolls(self, now: Knowledge, parked: Outcomes, market: Market, ahead: Ahead, supply: Supply) -> None:
        """Carry the last tolls forward in time, and run a few more rounds of the search."""
        steps = self._steps
        passed = now.slot // steps.slots - self._tolls_step
        self._tolls_step += passed
        self._tolls = self._tolls.later(passed)
        hour = now.week_minute % DAY_MINUTES / 60
        evs = joined(parked, self._coming, hour, steps.hours, now.layout.slot_hours, self._is_sure, self._plans_all_day)
        rounds = self._tuning.rounds * min(passed, MOST_CATCHING_UP)
        self._settle(now, evs, market, ahead, supply, rounds)

    def _settle(self, now: Knowledge, evs: Outcomes, market: Market, ahead: Ahead, supply: Supply, rounds: int) -> None:
        coarse = market.at(self._steps.first_slots(now), self._steps.hours)
        settle(now.layout.wiring, evs, coarse, self._tolls, rounds, self._tuning)


def _open_shared_plugs(now: Knowledge, given: Array) -> None:
    """EVs that follow each other at one plug cannot pass its power. If they have that between them, each may ask."""
    for connectors in now.layout.shared_plugs:
        if given[connectors].sum() >= now.layout.wiring.kw[connectors[0]] - SHORT_OF_FULL_KW:
            given[connectors] = now.max_kw[connectors]


def _would_raise_a_peak(now: Knowledge, ahead: Ahead, found: Gains) -> bool:
    wanted_kw = min(now.max_kw[found.gain > 0].sum(), now.room_kw)
    return bool(wanted_kw > room_now(now, ahead, now.peaks_kw))
