"""The simple rules: equal share, earliest deadline first (EDF) and least laxity first (LLF). They ignore prices.

They run any battery by the usual rule, and never discharge a car.
"""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.known.urgency import ask_of, believed_hours, believed_kwh
from ev_bandit_env.site.sharing.by_level import Ramps, by_level
from ev_bandit_env.site.sharing.in_turn import in_steps, in_turn, unpaused
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.site.shaving.battery_rule import BatteryRule
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import bound, kernel, lean_kernel

TICKS_AN_HOUR = 1e5  # urgencies that are equal to within one of these count as a tie


class Believed(NamedTuple):
    """[connector], taking drivers at their word. All are 0 where no EV takes more."""

    hours_left: Array
    kwh_left: Array
    ask_kw: Array  # what to offer now, if there is room


def believed(now: Knowledge) -> Believed:
    return _believed(evs_of(now), now.layout.slot_hours, now.layout.knows == "truth")


@kernel
def _believed(evs: Array, slot_hours: float, is_sure: bool) -> Believed:
    found = Believed(np.zeros(len(evs)), np.zeros(len(evs)), np.zeros(len(evs)))
    for i, ev in enumerate(evs):
        if ev["takes_more"]:
            found.hours_left[i] = believed_hours(ev, slot_hours)
            found.kwh_left[i] = believed_kwh(ev, slot_hours, is_sure)
            found.ask_kw[i] = ask_of(ev, found.kwh_left[i], slot_hours)
    return found


class Urgency:
    """Full power to the most urgent EVs, as far as the limits go. Of equals, the larger demand comes first."""

    def __init__(self, by_laxity: bool, cap_kw: float = np.inf) -> None:
        """`cap_kw` is a limit of the policy's own on the site's import."""
        self._cap_kw = cap_kw
        self._by_laxity = by_laxity
        self._layout: Layout | None = None
        self._battery_rule = BatteryRule(evs_are_spread=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Urgency, (self._by_laxity, self._cap_kw)

    def decide(self, now: Knowledge) -> Array | Setpoints:
        return self._decide(now) if now.layout.battery is None else self._battery_rule.around(self._decide, now)

    def _decide(self, now: Knowledge) -> Array:
        evs = evs_of(now)
        if now.layout is not self._layout:
            self._bind(now.layout, evs)
        net_kw = now.net_kw
        room_kw = max(self._limit_kw - net_kw, 0.0)
        if self._sum_will_do:
            ask_kw = np.empty(len(evs))
            if self._all_fit(evs, room_kw, ask_kw):
                return ask_kw
        return self._by_urgency(evs, room_kw, net_kw)

    def _bind(self, layout: Layout, evs: Array) -> None:
        """Once for a site, since a decision is mostly the cost of passing its arguments."""
        wiring = layout.wiring
        belief = (layout.slot_hours, layout.knows == "truth")
        fixed = (wiring, *belief, self._by_laxity)
        self._all_fit = bound(_all_fit, *belief, later=(evs, 0.0, np.empty(1)))
        self._by_urgency = bound(_by_urgency, *fixed, later=(evs, 0.0, 0.0))
        self._sum_will_do = len(wiring.limit_kw) == 1 and not wiring.has_amp_limits and not layout.has_losses
        self._limit_kw = min(float(wiring.limit_kw[GRID]), self._cap_kw)
        self._layout = layout


@lean_kernel
def _all_fit(slot_hours: float, is_sure: bool, evs: Array, room_kw: float, ask_kw: Array) -> bool:
    """Fill `ask_kw`, and say whether there is room for every ask."""
    total_kw = 0.0
    for i in range(len(evs)):
        ask_kw[i] = 0.0
        if evs[i]["takes_more"]:
            ask_kw[i] = ask_of(evs[i], believed_kwh(evs[i], slot_hours, is_sure), slot_hours)
            total_kw += ask_kw[i]
    return total_kw <= room_kw


@kernel
def _by_urgency(
    wiring: Wiring, slot_hours: float, is_sure: bool, by_laxity: bool, evs: Array, room_kw: float, net_kw: float
) -> Array:
    ask_kw = np.zeros(len(evs))
    waiting = np.empty(len(evs), np.int64)
    ranks = np.zeros(len(evs))
    count = 0
    for i, ev in enumerate(evs):
        kwh_left = believed_kwh(ev, slot_hours, is_sure)
        ask_kw[i] = ask_of(ev, kwh_left, slot_hours) if ev["takes_more"] else 0.0
        if ask_kw[i] > 0:
            hours_needed = kwh_left / ev["max_kw"]
            hours_left = believed_hours(ev, slot_hours)
            hours_to_spare = hours_left - hours_needed if by_laxity else hours_left
            tie_break = 1 / (2 + hours_needed)  # under one tick
            ranks[count] = np.rint(hours_to_spare * TICKS_AN_HOUR) + tie_break
            waiting[count] = i
            count += 1
    order = np.argsort(ranks[:count])
    for turn in range(count):
        order[turn] = waiting[order[turn]]
    room = room_beside(wiring, room_kw, net_kw)
    return in_turn(wiring, evs, order, unpaused(wiring, evs, order, room), ask_kw, room)


class EqualShare:
    """The same kW for every EV that takes more, as far as its car and its circuits allow.

    Where that is below the least power or between two steps, those that have had least go first.
    """

    def __init__(self) -> None:
        self._battery_rule = BatteryRule(evs_are_spread=False)

    def decide(self, now: Knowledge) -> Array | Setpoints:
        return self._battery_rule.around(self._decide, now)

    def _decide(self, now: Knowledge) -> Array:
        if not now.takes_more.any():
            return np.zeros(now.layout.connectors)
        order = np.argsort(now.delivered_kwh, kind="stable")
        return _equal_shares(now.layout.wiring, evs_of(now), order, now.room_kw, now.net_kw)


@kernel
def _equal_shares(wiring: Wiring, evs: Array, order: Array, room_kw: float, net_kw: float) -> Array:
    room = room_beside(wiring, room_kw, net_kw)
    least = np.zeros(len(evs))
    for i, ev in enumerate(evs):
        least[i] = ev["min_kw"]
    low = in_turn(wiring, evs, order, unpaused(wiring, evs, order, room), least, room)
    ramps = Ramps(start=np.zeros(len(evs)), slope=np.zeros(len(evs)), low=low, high=np.zeros(len(evs)))
    for i, ev in enumerate(evs):
        ramps.slope[i] = 1.0
        ramps.high[i] = ev["max_kw"] if low[i] >= least[i] else 0.0
    given, _ = by_level(wiring, evs, ramps, room)
    return in_steps(wiring, evs, order, given, room)
