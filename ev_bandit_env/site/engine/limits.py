"""Cutting one lane's requests down to the limits: inner circuits first, and the grid connection last.

What is asked above the least power is scaled in proportion. While even the least powers are too much, the smallest
request is switched off. `power` [connector] holds the requests in kW, and is changed in place. `waiting` lists the
connectors whose EV takes more.
"""

from typing import Any

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Fleet, Loading
from ev_bandit_env.site.engine.charging import offer_below
from ev_bandit_env.site.engine.loading import (
    LINE_COUNT,
    any_overloaded,
    exceeds,
    is_overloaded,
    reach,
    scaled,
    spare_for,
    take,
    unload,
)
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiled import inlined, unsigned_range

_SERVED = -1.0  # in place of the claim of a car that needs no further look


@inlined
def keep_ideal_limits(wiring: Wiring, now: Record, power: Array) -> None:
    """For a site with limits in kW alone, whose cars take any power."""
    for circuit in range(len(wiring.limit_kw)):
        members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
        _scale_kw(wiring, members, _room_kw(wiring, circuit, now), power, wiring.min_kw)


@inlined
def keep_limits(wiring: Wiring, now: Record, waiting: Array, power: Array, cars: Array, fleet: Fleet) -> None:
    loading = fleet.loading
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    for i in waiting:
        take(wiring, loading, i, cars[i]["phases"], power[i])
    # Cutting only lowers loads, so a limit that is kept now needs no second look.
    for circuit in range(len(wiring.limit_kw)):
        if not is_overloaded(wiring, loading, circuit):
            continue
        on = fleet.inside[: _list_on(wiring, circuit, power, fleet.inside)]
        if loading.spare_kw[circuit] < -TINY:
            _scale_kw(wiring, on, _room_kw(wiring, circuit, now), power, cars["min_kw"])
        limit_amps = wiring.limit_amps[circuit]
        building_amps = now["building_amps"] if wiring.parent[circuit] < 0 else 0.0
        for line in range(LINE_COUNT):
            if exceeds(loading.amps[circuit, line], limit_amps):
                _scale_line(wiring, on, line, limit_amps, building_amps, power, cars)
    if any_overloaded(wiring, loading):
        for i in waiting:
            power[i] = offer_below(cars[i], power[i], min(TINY, power[i]))


@inlined
def fit_unpaused(wiring: Wiring, now: Record, waiting: Array, power: Array, cars: Array, loading: Loading) -> None:
    """Where the least powers of the chargers that never pause do not all fit, keep those that were asked for most.

    Those that stay on then fit together, so nothing later has to switch them off.
    """
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    for i in waiting:
        if wiring.offers[i]["pauses"]:
            cars[i]["claim"] = _SERVED
        else:
            take(wiring, loading, i, cars[i]["phases"], cars[i]["min_kw"])
    if not any_overloaded(wiring, loading):
        return
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    while True:
        first = waiting[0]
        for i in waiting:
            if cars[i]["claim"] > cars[first]["claim"]:
                first = i
        car = cars[first]
        if car["claim"] == _SERVED:
            return
        car["claim"] = _SERVED
        if spare_for(wiring, loading, first, car["phases"]) + TINY >= car["min_kw"]:
            take(wiring, loading, first, car["phases"], car["min_kw"])
        else:
            power[first] = 0.0


@inlined
def _room_kw(wiring: Wiring, circuit: int, now: Record) -> float:
    return now["room_kw"] if wiring.parent[circuit] < 0 else wiring.limit_kw[circuit]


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
def _scale_kw(wiring: Wiring, members: Array, room: float, power: Array, least: Array) -> None:
    """Unsigned indices spare the compiler a check for negative ones."""
    total = 0.0
    floor = 0.0
    for i in members:
        total += power[np.uint64(i)]
        floor += min(power[np.uint64(i)], least[np.uint64(i)])
    if total <= room + TINY:
        return
    while floor > room + TINY:
        smallest: Any = -1
        for i in members:
            if _goes_off_before(wiring, power, i, smallest):
                smallest = np.int64(i)
        if smallest < 0:
            break
        total -= power[smallest]
        floor -= min(power[smallest], least[smallest])
        power[smallest] = 0.0
    if total > max(room + TINY, floor):
        factor = max(room - floor, 0.0) / (total - floor)
        for i in members:
            kept = min(power[np.uint64(i)], least[np.uint64(i)])
            power[np.uint64(i)] = kept + factor * (power[np.uint64(i)] - kept)


@inlined
def _scale_line(
    wiring: Wiring, members: Array, line: int, limit: float, building_amps: float, power: Array, cars: Array
) -> None:
    """The same in amps, for those of the members that load this line."""
    total = complex(building_amps)
    floor = total
    for i in members:
        per_kw = wiring.amps_per_kw[i, cars[i]["phases"], line]
        total += scaled(per_kw, power[i])
        floor += scaled(per_kw, min(power[i], cars[i]["min_kw"]))
    if not exceeds(total, limit):
        return
    while exceeds(floor, limit):
        smallest: Any = -1
        for i in members:
            if _goes_off_before(wiring, power, i, smallest) and wiring.amps_per_kw[i, cars[i]["phases"], line] != 0:
                smallest = np.int64(i)
        if smallest < 0:
            break
        per_kw = wiring.amps_per_kw[smallest, cars[smallest]["phases"], line]
        total -= scaled(per_kw, power[smallest])
        floor -= scaled(per_kw, cars[smallest]["min_kw"])
        power[smallest] = 0.0
    if exceeds(total, limit) and total != floor:
        factor = min(reach(floor, total - floor, limit), 1.0)
        for i in members:
            kept = min(power[i], cars[i]["min_kw"])
            is_on_line = wiring.amps_per_kw[i, cars[i]["phases"], line].real != 0
            power[i] = kept + factor * (power[i] - kept) if is_on_line else power[i]
