"""The policy: this slot's power goes to the EVs that gain most from charging now rather than later."""

import copy

from baselines.site.congestion.battery_planner import BatteryPlanner
from baselines.site.congestion.lending import Lender
from baselines.site.congestion.planner import Planner
from baselines.site.congestion.tuning import Tuning
from ev_bandit_env.site.engine.trimming import as_read
from ev_bandit_env.site.known.estimates import as_sensed, starts_afresh
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.support.arrays import Array

TUNED = Tuning()


class Congestion:
    """It keeps its tolls from slot to slot, and starts afresh whenever the slots that it is shown do not follow on."""

    def __init__(self, tuning: Tuning = TUNED, worth: float | None = None) -> None:
        """`worth` is what it takes a kWh to be worth, in place of the site's. More makes it serve more."""
        self._tuning = tuning
        self._worth = worth
        self._episode: Planner | None = None
        self._lender: Lender | None = None

    def decide(self, now: Knowledge) -> Array | Setpoints:
        return as_read(now, as_sensed(self._decide, now))

    def _decide(self, now: Knowledge) -> Array | Setpoints:
        if self._worth is not None:
            now = copy.copy(now)
            now.layout = copy.copy(now.layout)
            now.layout.worth = self._worth
        if self._episode is None or now.slot not in (self._episode.slot, self._episode.slot + 1) or starts_afresh(now):
            self._episode = self._begin_episode(now)
            self._lender = Lender(now.layout, self._tuning) if now.layout.has_discharging else None
        self._episode.slot = now.slot
        answer = self._episode.decide(now)
        return answer if self._lender is None else self._lender.added_to(answer, now, self._episode.toll_ahead(now))

    def _begin_episode(self, now: Knowledge) -> Planner:
        return (BatteryPlanner if now.layout.battery else Planner)(now.layout, self._tuning)
