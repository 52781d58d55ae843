"""Under real sensing, the sessions that end in an episode are known only as their chargers saw them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ev_bandit_env.site.engine.arrays import SiteBatch
from ev_bandit_env.site.engine.forms import Parts
from ev_bandit_env.site.engine.knowledge import Departures
from ev_bandit_env.site.engine.rules import is_running
from ev_bandit_env.site.engine.snapshot import Chargers, describe_ev
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.seen import ENDED
from ev_bandit_env.site.known.visits import VISIT, begin_visit, watch_visit
from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Array, frozen, owned
from ev_bandit_env.support.compiling.kernels import lean_kernel, unsigned_range

STAYS_ON = -1.0


class Witness:
    """It stands in for the source of a batch's `Departures`."""

    def __init__(self, lanes: int, connectors: int, most_sessions: int) -> None:
        self._visits = np.zeros((lanes, connectors), VISIT)
        self._leaver_wants = np.zeros((lanes, connectors))  # kWh, before its last slot; or STAYS_ON
        self._ended = np.zeros((lanes, most_sessions), ENDED)
        self._counts = np.zeros(lanes, np.int64)
        self._episodes: dict[int, Witnessed] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def begin(self, lanes: Array, first_slots: Array, logged_in: Callable[[int], Departures]) -> None:
        for lane, first_slot in zip(lanes.tolist(), first_slots.tolist(), strict=True):
            if lane in self._episodes:  # whose knowledge somebody may still hold
                kept = self._ended_in(lane).copy()
                self._episodes[lane].ended = kept.view  # a callable that returns it, and can be pickled
            logged = partial(logged_in, lane)
            self._episodes[lane] = Witnessed(logged, first_slot, partial(self._ended_in, lane), self._ended.shape[1])
        self._counts[lanes] = 0

    def _ended_in(self, lane: int) -> Array:
        return self._ended[lane, : self._counts[lane]]

    def look(self, parts: Parts) -> None:
        """Before each step."""
        _look(parts.chargers, parts.batch, parts.cars, np.empty(1, EV), self._visits, self._leaver_wants)

    def note_departures(self, parts: Parts) -> None:
        """After it."""
        _note(parts.chargers, parts.batch, self._visits, self._leaver_wants, self._ended, self._counts)

    def departures(self, lane: int) -> "Witnessed":
        return self._episodes[lane]

    def present_departures(self) -> Callable[[int], "Witnessed"]:
        """`departures`, for the episodes that are running now."""
        return self._episodes.copy().__getitem__


class Witnessed:
    """One episode's departures: as `logged` until its first slot, and then those that have `ended` in it."""

    def __init__(
        self, logged: Callable[[], Departures], first_slot: int, ended: Callable[[], Array], most: int
    ) -> None:
        self.ended = ended
        self._logged = logged
        self._first_slot = first_slot
        self._most = most
        self._copied = 0

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sessions"} | {"_copied": 0}

    @cached_property
    def _sessions(self) -> Array:
        """It is only ever added to, so that knowledge can hold its beginning with no copy."""
        return np.concatenate([self._logged().by(self._first_slot), np.zeros(self._most, ENDED)])

    def by(self, slot: int) -> Array:
        """ENDED"""
        ended = self.ended()
        earlier = len(self._sessions) - self._most
        self._sessions[earlier + self._copied : earlier + len(ended)] = ended[self._copied :]
        self._copied = len(ended)
        return frozen(self._sessions[: earlier + np.searchsorted(ended["leaves"], slot, side="right")])


@lean_kernel
def _look(
    chargers: Chargers, batch: SiteBatch, cars: Array | None, scratch: Array, visits: Array, leaver_wants: Array
) -> None:
    ev = scratch[0]
    for lane in range(len(visits)):
        slot = batch.clock[lane]["slot"]
        for i in unsigned_range(0, visits.shape[1]):
            leaver_wants[lane, i] = STAYS_ON
            if batch.arrived[lane, i] and is_running(batch, lane):
                describe_ev(chargers, batch, cars, lane, i, ev)
                if batch.arrived[lane, i] == slot:
                    begin_visit(visits[lane, i], ev, i, slot, chargers.hours)
                watch_visit(visits[lane, i], ev)
                if batch.leaves[lane, i] == slot + 1:
                    leaver_wants[lane, i] = batch.wants[lane, i]


@lean_kernel
def _note(
    chargers: Chargers, batch: SiteBatch, visits: Array, leaver_wants: Array, ended: Array, counts: Array
) -> None:
    for lane in range(len(visits)):
        for i in range(visits.shape[1]):
            if leaver_wants[lane, i] != STAYS_ON:
                last_kwh = batch.power[lane, i] * chargers.hours
                if last_kwh < 0:
                    last_kwh /= chargers.discharge_efficiency
                session = visits[lane, i]["session"]
                session["kwh"] = max(session["kwh"] + last_kwh, 0.0)
                session["full"] = leaver_wants[lane, i] - last_kwh <= TINY
                session["leaves"] = batch.clock[lane]["slot"]
                ended[lane, counts[lane]] = session
                counts[lane] += 1
