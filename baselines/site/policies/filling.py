"""Water filling: raising every EV's power with one common level, until the limits stop it."""

from typing import NamedTuple

import numpy as np

from baselines.site.policies.sharing import Room, loading_of
from ev_bandit_env.site.engine.arrays import TINY
from ev_bandit_env.site.engine.loading import any_overloaded, building_amps_at, spare_for, take, unload
from ev_bandit_env.site.engine.urgency import list_waiting
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import helper, inlined

BISECTIONS = 48
FULL_KW = 1e-6  # an EV that the limits allow less than this more is held back by them


class Ramps(NamedTuple):
    """[connector]: at a given level it gets `start` + `slope` x level kW, within `low` and `high`.

    `low` must itself fit the limits, and `slope` be above zero wherever `high` is.
    """

    start: Array
    slope: Array
    low: Array
    high: Array


@helper
def by_level(wiring: Wiring, evs: Array, ramps: Ramps, room: Room) -> Array:
    """Each EV's kW at the highest level that the limits on its way to the grid allow."""
    if wiring.has_amp_limits:
        return _limit_by_limit(wiring, evs, ramps, room)
    return _circuit_by_circuit(wiring, ramps, room.kw)


@inlined
def _at(ramps: Ramps, i: int, level: float, most: float) -> float:
    return min(max(ramps.start[i] + ramps.slope[i] * level, ramps.low[i]), most)


@inlined
def _levels(ramps: Ramps, most: Array, connectors: Array) -> tuple[float, float]:
    """A level at which all of these have their `low`, and one at which all have their `most`."""
    below = np.inf
    above = -np.inf
    for i in connectors:
        if most[i] > 0:
            below = min(below, (ramps.low[i] - ramps.start[i]) / ramps.slope[i])
            above = max(above, (most[i] - ramps.start[i]) / ramps.slope[i])
    return below, above


@helper
def _circuit_by_circuit(wiring: Wiring, ramps: Ramps, room_kw: float) -> Array:
    """Limits in kW are nested, so each circuit's level can be found in turn, from the inside out."""
    given = ramps.high.copy()
    for circuit in range(len(wiring.limit_kw)):
        limit = room_kw if wiring.parent[circuit] < 0 else wiring.limit_kw[circuit]
        members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
        total = 0.0
        for i in members:
            total += given[i]
        if total <= limit + TINY:
            continue
        below, above = _levels(ramps, given, members)
        for _ in range(BISECTIONS):
            level = (below + above) / 2
            total = 0.0
            for i in members:
                total += _at(ramps, i, level, given[i])
            if total <= limit:
                below = level
            else:
                above = level
        for i in members:
            given[i] = _at(ramps, i, below, given[i])
    return given


@helper
def _limit_by_limit(wiring: Wiring, evs: Array, ramps: Ramps, room: Room) -> Array:
    """Lines overlap. So raise the level until some limit is met, hold the EVs on it there, and go on with the rest."""
    most = ramps.high.copy()
    on: Array = np.empty(len(most), np.int64)
    on = on[: list_waiting(most, on)]
    building_amps = building_amps_at(wiring, room.net_kw)
    loading = loading_of(wiring, evs, most, room)
    below, top = _levels(ramps, most, on)
    for _ in range(len(on)):
        if not any_overloaded(wiring, loading):
            return most
        above = top
        for bisection in range(BISECTIONS + 1):
            level = (below + above) / 2 if bisection < BISECTIONS else below  # the last leaves the loading at `below`
            unload(wiring, loading, room.kw, building_amps)
            for i in on:
                take(wiring, loading, i, evs[i]["phases"], _at(ramps, i, level, most[i]))
            if any_overloaded(wiring, loading):
                above = level
            else:
                below = level
        for i in on:
            if spare_for(wiring, loading, i, evs[i]["phases"]) < FULL_KW:
                most[i] = _at(ramps, i, below, most[i])
        loading = loading_of(wiring, evs, most, room)
    if any_overloaded(wiring, loading):
        for i in on:
            most[i] = _at(ramps, i, below, most[i])
    return most
