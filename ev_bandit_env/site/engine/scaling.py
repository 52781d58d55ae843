"""The env's rule for requests that pass a limit: inner circuits first, and the grid connection last.

What is asked above the least power is scaled in proportion. That is `sharing.by_level` with straight ramps, whose level
has a closed form. While even the least powers are too much, the smallest request is switched off.

`power` [connector] holds the requests in kW, and is changed in place. `waiting` lists the connectors whose EV
takes more.
"""

from typing import Any

import numpy as np

from ev_bandit_env.site.engine.arrays import Fleet
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing.in_turn import give_floors, line_up
from ev_bandit_env.site.sharing.limits import (
    KW,
    LINE_COUNT,
    LOSSLESS_KW,
    TINY,
    Limit,
    Room,
    limit_of,
    load_per_kw,
    passes,
    scaled,
    steps_within,
)
from ev_bandit_env.site.sharing.loading import any_overloaded, is_overloaded, take, unload
from ev_bandit_env.site.sharing.offers import offer_below
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, unsigned_range


@inlined
def keep_ideal_limits(wiring: Wiring, room: Room, power: Array) -> None:
    """For a site with limits in kW alone, whose cars take any power."""
    for circuit in range(len(wiring.limit_kw)):
        limit = limit_of(wiring, circuit, LOSSLESS_KW, room)
        members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
        _scale(wiring, limit, members, power, wiring.min_kw, wiring.offers["phases"])


@inlined
def keep_limits(wiring: Wiring, room: Room, waiting: Array, power: Array, cars: Array, fleet: Fleet) -> None:
    if scale_to_limits(wiring, room, waiting, power, cars["min_kw"], cars["phases"], fleet):
        for i in waiting:
            power[i] = offer_below(cars[i], power[i], min(TINY, power[i]))


@inlined
def scale_to_limits(
    wiring: Wiring, room: Room, listed: Array, power: Array, least: Array, phases: Array, fleet: Fleet
) -> bool:
    """Only the `listed` connectors have any power. It says whether some limit was passed."""
    loading = fleet.loading
    unload(wiring, loading, room)
    for i in listed:
        take(wiring, loading, i, phases[i], power[i])
    # Cutting only lowers loads, so a limit that is kept now needs no second look.
    for circuit in range(len(wiring.limit_kw)):
        if not is_overloaded(wiring, loading, circuit):
            continue
        on = fleet.inside[: _list_on(wiring, circuit, power, fleet.inside)]
        if loading.spare_kw[circuit] < -TINY:
            _scale(wiring, limit_of(wiring, circuit, KW, room), on, power, least, phases)
        for line in range(LINE_COUNT):
            limit = limit_of(wiring, circuit, line, room)
            if passes(limit, loading.amps[circuit, line], TINY):
                _scale(wiring, limit, on, power, least, phases)
    return any_overloaded(wiring, loading)


@inlined
def fit_unpaused(wiring: Wiring, room: Room, waiting: Array, power: Array, cars: Array, fleet: Fleet) -> None:
    """Where the least powers of the chargers that never pause do not all fit, keep those that were asked for most.

    Those that stay on then fit together, so nothing later has to switch them off.
    """
    order = fleet.inside[: len(waiting)]
    line_up(waiting, cars["place"], order)
    unload(wiring, fleet.loading, room)
    give_floors(wiring, fleet.loading, cars, order, cars["floor_kw"])
    for i in waiting:
        if not cars[i]["pauses"] and cars[i]["floor_kw"] == 0:
            power[i] = 0.0


@inlined
def _list_on(wiring: Wiring, circuit: int, power: Array, on: Array) -> int:
    count = 0
    for at in unsigned_range(wiring.first_member[circuit], wiring.first_member[circuit + 1]):
        on[count] = wiring.members[at]
        count += power[on[count]] > 0
    return count


@inlined
def _goes_off_before(wiring: Wiring, power: Array, i: int, other: int) -> bool:
    """Whether connector `i` may be switched off, and rather than `other`, which is -1 for none."""
    return power[i] > 0 and wiring.offers[i]["pauses"] and (other < 0 or power[i] <= power[other])


@inlined
def _scale(wiring: Wiring, limit: Limit, members: Array, power: Array, least: Array, phases: Array) -> None:
    """Keep one limit. Unsigned indices spare the compiler a check for negative ones."""
    total = limit.idle_load
    floor = limit.idle_load
    for member in members:
        i = np.uint64(member)
        per_kw = load_per_kw(wiring, limit, member, phases[i])
        total += scaled(per_kw, power[i])
        floor += scaled(per_kw, min(power[i], least[i]))
    if not passes(limit, total, TINY):
        return
    while passes(limit, floor, TINY):
        smallest: Any = -1
        for member in members:
            is_on_it = load_per_kw(wiring, limit, member, phases[member]) != 0
            if is_on_it and _goes_off_before(wiring, power, member, smallest):
                smallest = np.int64(member)
        if smallest < 0:
            break
        per_kw = load_per_kw(wiring, limit, smallest, phases[smallest])
        total -= scaled(per_kw, power[smallest])
        floor -= scaled(per_kw, min(power[smallest], least[smallest]))
        power[smallest] = 0.0
    if passes(limit, total, TINY) and total != floor:
        factor = min(steps_within(limit, floor, total - floor), 1.0)
        for member in members:
            i = np.uint64(member)
            kept = min(power[i], least[i])
            is_on_it = load_per_kw(wiring, limit, member, phases[i]).real != 0
            power[i] = kept + factor * (power[i] - kept) if is_on_it else power[i]
