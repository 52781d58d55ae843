"""The agent in one env. It decides from `knowledge` alone."""

from collections.abc import Mapping

import numpy as np

from baselines.site.agent.conditions import BillFeatures, Day, Use, bill_of, empty_conditions
from baselines.site.agent.expectations import EXPECTATION, expected_of, history_for, mean_kwh
from baselines.site.agent.net import decide
from baselines.site.agent.records import empty_scene
from baselines.site.agent.weights import as_vector, empty_weights, set_lanes
from baselines.site.forecasting.arrivals import slots_since_midnight
from baselines.site.forecasting.beliefs import History
from ev_bandit_env.site.known.estimates import starts_afresh
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.site.shaving.battery_rule import BatteryRule, warn_of_unused
from ev_bandit_env.support.arrays import Array

_SAME_IN_EVERY_LANE = ("phases", "pauses", "hours_parked", "charger_kw", "min_kw", "step_kw")


class AgentMemory:
    """What the agent keeps from slot to slot: what it has made of the past, and of each EV when it came."""

    # Made anew each day
    _day: Day
    _history: History
    _use: Use
    _bill: BillFeatures
    _kwh_today: float  # that the EVs which have come were expected to want

    def __init__(self, layout: Layout, named_weights: Mapping[str, Array]) -> None:
        width = len(named_weights["from_ev"])
        warn_of_unused(layout)
        self.layout = layout
        self.battery_rule = BatteryRule(evs_are_spread=True)
        self.slot = -1  # the last that it was shown
        self._weights = empty_weights(width)
        set_lanes(self._weights, as_vector(named_weights)[:, None])
        self._scene = empty_scene(layout.connectors, layout.charges, layout.slots_per_day, width)
        self._conditions = empty_conditions(layout, slots=1)
        self._expectations = np.zeros(layout.connectors, EXPECTATION)
        self._came = np.full(layout.connectors, -1)  # the slot in which the EV of each expectation did
        self._weekday = -1

    def goes_on_with(self, now: Knowledge) -> bool:
        return now.layout is self.layout and now.slot in (self.slot, self.slot + 1) and not starts_afresh(now)

    def decide(self, now: Knowledge) -> Array:
        layout = self.layout
        self.slot = now.slot
        if now.week_minute // DAY_MINUTES != self._weekday:
            self._begin_day(now)
        kw = np.zeros(layout.connectors)
        waiting = np.flatnonzero(now.takes_more)
        if not len(waiting):
            return kw
        self._meet_new_evs(now, waiting)
        self._day.write(now, self._conditions, row=0)
        self._show(now, waiting)
        decide(
            layout.wiring,
            layout.slot_hours,
            layout.knows == "truth",
            self._weights,
            self._scene,
            self._conditions,
            self._expectations,
            self._bill,
            extra_use=self._use.extra(slots_since_midnight(now), self._kwh_today),
            row=0,
            count=len(waiting),
        )
        kw[waiting] = self._scene.evs["offer_kw"][: len(waiting), 0]
        return np.minimum(kw, now.max_kw)  # which float32 may have passed

    def _begin_day(self, now: Knowledge) -> None:
        self._weekday = now.week_minute // DAY_MINUTES
        self._day = Day(now)
        self._history = history_for(now)
        self._use = Use(now)
        self._bill = bill_of(now, self._use.kw)
        self._kwh_today = 0.0

    def _meet_new_evs(self, now: Knowledge, waiting: Array) -> None:
        came = now.slot - np.rint(now.hours_parked[waiting] / self.layout.slot_hours).astype(int)
        is_new = came != self._came[waiting]
        if not is_new.any():
            return
        new = waiting[is_new]
        self._came[new] = came[is_new]
        as_they_came = evs_of(now)[new]  # they may have come before the agent's first slot
        as_they_came["hours_left"] += as_they_came["hours_parked"]
        as_they_came["kwh_left"] += as_they_came["delivered_kwh"]
        as_they_came["hours_parked"] = 0
        as_they_came["delivered_kwh"] = 0
        week_minutes = now.week_minute - (now.slot - came[is_new]) * self.layout.slot_minutes
        self._expectations[new] = expected_of(self._history, as_they_came, new, week_minutes, self.layout)
        self._kwh_today += mean_kwh(self._expectations[new]).sum()

    def _show(self, now: Knowledge, waiting: Array) -> None:
        known = evs_of(now)[waiting]
        evs = self._scene.evs[: len(waiting)]
        evs["connector"] = waiting
        evs["expectation"] = waiting
        for name in _SAME_IN_EVERY_LANE:
            evs[name] = known[name]
        evs["max_kw"] = known["max_kw"][:, None]
        evs["delivered_kwh"] = known["delivered_kwh"][:, None]
        self._scene.peaks_kw[:] = now.peaks_kw[:, None]
        self._scene.window_kw[:] = now.window_kw
