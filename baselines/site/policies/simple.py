"""The simple rules: equal share, earliest deadline first (EDF) and least laxity first (LLF). They ignore prices."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from baselines.site.policies.filling import Ramps, by_level
from baselines.site.policies.sharing import Room, in_steps, in_turn, unpaused
from ev_bandit_env.site.engine.charging import offer_above
from ev_bandit_env.site.engine.knowledge import Knowledge, Layout, evs_of
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel, lean_kernel, specialised

ASSUMED_HOURS = 8.0  # the stay of an EV that states none
ASSUMED_KWH = 13.0  # and its energy
TICKS_AN_HOUR = 1e5  # urgencies that are equal to within one of these count as a tie


class Believed(NamedTuple):
    """[connector], taking drivers at their word. All are 0 where no EV takes more."""

    hours_left: Array
    kwh_left: Array
    ask_kw: Array  # what to offer now, if there is room


def believed(now: Knowledge) -> Believed:
    """An EV that has outstayed its word is taken to leave after this slot.

    One that has had its stated energy and takes more is taken to want one more slot of it.
    """
    return _believed(evs_of(now), now.layout.slot_hours, now.layout.knows == "truth")


def room_of(now: Knowledge) -> Room:
    """Under the grid's limits."""
    return Room(now.room_kw, now.net_kw)


@inlined
def _kwh_left(ev: Any, slot_hours: float, is_sure: bool) -> float:
    kwh = ASSUMED_KWH - ev["delivered_kwh"] if np.isnan(ev["kwh_left"]) else ev["kwh_left"]
    return max(kwh, 0.0 if is_sure else ev["max_kw"] * slot_hours)


@kernel
def _believed(evs: Array, slot_hours: float, is_sure: bool) -> Believed:
    found = Believed(np.zeros(len(evs)), np.zeros(len(evs)), np.zeros(len(evs)))
    for i, ev in enumerate(evs):
        if ev["takes_more"]:
            hours = ASSUMED_HOURS - ev["hours_parked"] if np.isnan(ev["hours_left"]) else ev["hours_left"]
            found.hours_left[i] = max(hours, slot_hours)
            found.kwh_left[i] = _kwh_left(ev, slot_hours, is_sure)
            found.ask_kw[i] = offer_above(ev, found.kwh_left[i] / slot_hours)
    return found


class Urgency:
    """Full power to the most urgent EVs, as far as the limits go. Of equals, the larger demand comes first."""

    def __init__(self, by_laxity: bool) -> None:
        self._by_laxity = by_laxity
        self._layout: Layout | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Urgency, (self._by_laxity,)

    def decide(self, now: Knowledge) -> Array:
        evs = evs_of(now)
        if now.layout is not self._layout:
            self._bind(now.layout, evs)
        if self._has_one_limit:
            ask_kw = np.empty(len(evs))
            if self._all_fit(evs, now.room_kw, ask_kw):
                return ask_kw
        return self._by_urgency(evs, now.room_kw, now.net_kw)

    def _bind(self, layout: Layout, evs: Array) -> None:
        """Once for a site, since a decision is mostly the cost of passing its arguments."""
        wiring = layout.wiring
        belief = (layout.slot_hours, layout.knows == "truth")
        fixed = (wiring, *belief, self._by_laxity)
        self._all_fit = partial(specialised(_all_fit, *belief, evs, 0.0, np.empty(1)), *belief)
        self._by_urgency = partial(specialised(_by_urgency, *fixed, evs, 0.0, 0.0), *fixed)
        self._has_one_limit = len(wiring.limit_kw) == 1 and not wiring.has_amp_limits
        self._layout = layout


@lean_kernel
def _all_fit(slot_hours: float, is_sure: bool, evs: Array, room_kw: float, ask_kw: Array) -> bool:
    """Fill `ask_kw`, and say whether there is room for every ask."""
    total_kw = 0.0
    for i in range(len(evs)):
        ask_kw[i] = 0.0
        if evs[i]["takes_more"]:
            ask_kw[i] = offer_above(evs[i], _kwh_left(evs[i], slot_hours, is_sure) / slot_hours)
            total_kw += ask_kw[i]
    return total_kw <= room_kw


@kernel
def _by_urgency(
    wiring: Wiring, slot_hours: float, is_sure: bool, by_laxity: bool, evs: Array, room_kw: float, net_kw: float
) -> Array:
    belief = _believed(evs, slot_hours, is_sure)
    waiting = np.flatnonzero(belief.ask_kw)
    ranks = np.empty(len(waiting))
    for at, i in enumerate(waiting):
        hours_needed = belief.kwh_left[i] / evs[i]["max_kw"]
        hours_to_spare = belief.hours_left[i] - hours_needed if by_laxity else belief.hours_left[i]
        tie_break = 1 / (2 + hours_needed)  # under one tick
        ranks[at] = np.rint(hours_to_spare * TICKS_AN_HOUR) + tie_break
    order = waiting[np.argsort(ranks)]
    room = Room(room_kw, net_kw)
    return in_turn(wiring, evs, order, unpaused(wiring, evs, order, room), belief.ask_kw, room)


class EqualShare:
    """The same kW for every EV that takes more, as far as its car and its circuits allow.

    Where that is below the least power or between two steps, those that have had least go first.
    """

    def decide(self, now: Knowledge) -> Array:
        wiring = now.layout.wiring
        evs = evs_of(now)
        room = room_of(now)
        order = np.argsort(now.delivered_kwh, kind="stable")
        least = now.min_kw.copy()
        low = in_turn(wiring, evs, order, unpaused(wiring, evs, order, room), least, room)
        high = np.where(low >= least, now.max_kw, 0.0)
        ramps = Ramps(start=np.zeros(len(evs)), slope=np.ones(len(evs)), low=low, high=high)
        return in_steps(wiring, evs, order, by_level(wiring, evs, ramps, room), room)
