"""Water filling: every EV's power rises with one common level, until a limit holds that EV back.

With equal ramps that is an equal share. With ramps that start higher for those who gain or bid more, the level is a
price with a minus, and each limit gets the price at which it is just kept.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing import limits
from ev_bandit_env.site.sharing.in_turn import in_steps, in_turn
from ev_bandit_env.site.sharing.limits import KW, LINE_COUNT, TINY, Limit, Room
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import helper, inlined

BISECTIONS = 48


class Ramps(NamedTuple):
    """[connector]: at a given level it gets `start` + `slope` x level kW, within `low` and `high`.

    `low` must itself fit the limits, and `slope` be above zero wherever `high` is.
    """

    start: Array
    slope: Array
    low: Array
    high: Array


class _Members(NamedTuple):
    """The EVs that load one limit."""

    connectors: Array
    load_per_kw: Array  # complex


@helper
def share_out(wiring: Wiring, evs: Array, order: Array, ramps: Ramps, room: Room) -> tuple[Array, Array]:
    """`by_level`, in offers that the chargers can make. Where not all can be on or go up a step, `order` says who."""
    floor = ramps.low
    ask = ramps.high
    least = floor.copy()
    has_least_powers = False
    has_steps = False
    for i, ev in enumerate(evs):
        if ask[i] > floor[i]:
            least[i] = ev["min_kw"]
        has_least_powers |= least[i] > floor[i]
        has_steps |= ev["step_kw"] > 0

    given, levels = by_level(wiring, evs, ramps, room)
    if has_least_powers and given.sum() < ask.sum():
        # Some may have less than their least power. Switch on as many as fit, and share again among those.
        for i in range(len(evs)):
            given[i] = max(given[i], least[i])
        switched_on = in_turn(wiring, evs, order, floor, given, room)
        among_those = Ramps(ramps.start, ramps.slope, least, ask.copy())
        for i in range(len(evs)):
            if switched_on[i] == 0:
                among_those.low[i] = 0.0
                among_those.high[i] = 0.0
        given, _ = by_level(wiring, evs, among_those, room)
    if has_steps:
        given = in_turn(wiring, evs, order, in_steps(wiring, evs, order, given, room), ask, room)
    return given, levels


@helper
def by_level(wiring: Wiring, evs: Array, ramps: Ramps, room: Room) -> tuple[Array, Array]:
    """Each EV's kW at the highest level that the limits on its way to the grid allow, and that level.

    The EVs under the first limit to be met are held at that level, and the rest go on.
    """
    held = Ramps(ramps.start, ramps.slope, ramps.low, ramps.high.copy())
    levels = np.full(len(evs), np.inf)
    scratch = _Members(np.empty(len(evs), np.int64), np.empty(len(evs), np.complex128))
    for _ in range(len(wiring.limit_kw) * (1 + LINE_COUNT)):
        limit, level = _first_met(wiring, evs, held, room, scratch)
        if level == np.inf:
            break
        for i in _members_of(wiring, evs, held, limit, scratch).connectors:
            held.high[i] = _kw_at(held, i, level)
            levels[i] = min(levels[i], level)
    return held.high, levels


@helper
def _first_met(wiring: Wiring, evs: Array, ramps: Ramps, room: Room, scratch: _Members) -> tuple[Limit, float]:
    """The limit, and the level at which it is met. That is infinite if none is.

    Limits in kW alone are nested, so they may be taken from the inside out instead, which is quicker.
    """
    first = limits.limit_of(wiring, 0, KW, room)
    lowest = np.inf
    for circuit in range(len(wiring.limit_kw)):
        for line in range(KW, LINE_COUNT):
            limit = limits.limit_of(wiring, circuit, line, room)
            if limit.most < np.inf:
                members = _members_of(wiring, evs, ramps, limit, scratch)
                if limits.passes(limit, _load_at(ramps, limit, members, lowest), TINY):
                    first = limit
                    lowest = _highest_level(ramps, limit, members)
        if lowest < np.inf and not wiring.has_amp_limits:
            break
    return first, lowest


@helper
def _members_of(wiring: Wiring, evs: Array, ramps: Ramps, limit: Limit, scratch: _Members) -> _Members:
    count = 0
    for i in wiring.members[wiring.first_member[limit.circuit] : wiring.first_member[limit.circuit + 1]]:
        per_kw = limits.load_per_kw(wiring, limit, i, evs[i]["phases"])
        if ramps.high[i] > 0 and per_kw != 0:
            scratch.connectors[count] = i
            scratch.load_per_kw[count] = per_kw
            count += 1
    return _Members(scratch.connectors[:count], scratch.load_per_kw[:count])


@inlined
def _highest_level(ramps: Ramps, limit: Limit, members: _Members) -> float:
    """At which one limit is kept, by bisection."""
    below = np.inf
    above = -np.inf
    for i in members.connectors:
        below = min(below, (ramps.low[i] - ramps.start[i]) / ramps.slope[i])
        above = max(above, (ramps.high[i] - ramps.start[i]) / ramps.slope[i])
    for _ in range(BISECTIONS):
        level = (below + above) / 2
        if limits.passes(limit, _load_at(ramps, limit, members, level), 0.0):
            above = level
        else:
            below = level
    return below


@inlined
def _load_at(ramps: Ramps, limit: Limit, members: _Members, level: float) -> complex:
    load = limit.idle_load
    for at, i in enumerate(members.connectors):
        load += limits.scaled(members.load_per_kw[at], _kw_at(ramps, i, level))
    return load


@inlined
def _kw_at(ramps: Ramps, i: int, level: float) -> float:
    return min(max(ramps.start[i] + ramps.slope[i] * level, ramps.low[i]), ramps.high[i])
