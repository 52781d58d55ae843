"""Cutting one lane's requests down to the limits: inner circuits first, and the grid connection last.

What is asked above the least power is scaled in proportion. While even the least powers are too much, the smallest
request is switched off. `power` [connector] holds the requests in kW, and is changed in place.
"""

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Loading
from ev_bandit_env.site.engine.charging import offer_below
from ev_bandit_env.site.engine.loading import (
    LINE_COUNT,
    any_overloaded,
    exceeds,
    is_overloaded,
    reach,
    spare_for,
    take,
    unload,
)
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiled import inlined

_SERVED = -1.0  # in place of the claim of a car that needs no further look


@inlined
def keep_ideal_limits(wiring: Wiring, now: Record, power: Array) -> None:
    """For a site with limits in kW alone, whose cars take any power."""
    for circuit in range(len(wiring.limit_kw)):
        _scale_kw(wiring, circuit, now, power, wiring.min_kw)


@inlined
def keep_limits(wiring: Wiring, now: Record, power: Array, cars: Array, loading: Loading) -> None:
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    for i in range(len(power)):
        if power[i] > 0:
            take(wiring, loading, i, cars[i]["phases"], power[i])
    if not any_overloaded(wiring, loading):
        return
    # Cutting only lowers loads, so a circuit that is within its limits now needs no second look.
    for circuit in range(len(wiring.limit_kw)):
        if is_overloaded(wiring, loading, circuit):
            _scale_kw(wiring, circuit, now, power, cars["min_kw"])
            if wiring.limit_amps[circuit] < np.inf:
                for line in range(LINE_COUNT):
                    _scale_line(wiring, circuit, line, now, power, cars)
    for i in range(len(power)):
        if power[i] > 0:
            power[i] = offer_below(cars[i], power[i], TINY)


@inlined
def fit_unpaused(wiring: Wiring, now: Record, power: Array, cars: Array, loading: Loading) -> None:
    """Where the least powers of the chargers that never pause do not all fit, keep those that were asked for most.

    Those that stay on then fit together, so nothing later has to switch them off.
    """
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    for i in range(len(power)):
        if power[i] > 0 and not wiring.offers[i]["pauses"]:
            take(wiring, loading, i, cars[i]["phases"], cars[i]["min_kw"])
        else:
            cars[i]["claim"] = _SERVED
    if not any_overloaded(wiring, loading):
        return
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    while True:
        first = 0
        for i in range(len(power)):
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
def _is_grid(wiring: Wiring, circuit: int) -> bool:
    return wiring.parent[circuit] < 0


@inlined
def _goes_off_before(wiring: Wiring, power: Array, i: int, other: int) -> bool:
    """Whether connector `i` may be switched off, and rather than `other`, which is -1 for none."""
    return power[i] > 0 and wiring.offers[i]["pauses"] and (other < 0 or power[i] <= power[other])


@inlined
def _scale_kw(wiring: Wiring, circuit: int, now: Record, power: Array, least: Array) -> None:
    """Unsigned indices spare the compiler a check for negative ones."""
    members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
    room = now["room_kw"] if _is_grid(wiring, circuit) else wiring.limit_kw[circuit]
    total = 0.0
    floor = 0.0
    for i in members:
        total += power[np.uint64(i)]
        floor += min(power[np.uint64(i)], least[np.uint64(i)])
    if total <= room + TINY:
        return
    while floor > room + TINY:
        smallest = -1
        for i in members:
            if _goes_off_before(wiring, power, i, smallest):
                smallest = i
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
def _scale_line(wiring: Wiring, circuit: int, line: int, now: Record, power: Array, cars: Array) -> None:
    """The same in amps, for the EVs that load this line."""
    members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
    limit = wiring.limit_amps[circuit]
    total = complex(now["building_amps"] if _is_grid(wiring, circuit) else 0.0)
    floor = total
    for i in members:
        if power[i] > 0:
            per_kw = wiring.amps_per_kw[i, cars[i]["phases"], line]
            total += per_kw * power[i]
            floor += per_kw * cars[i]["min_kw"]
    if not exceeds(total, limit):
        return
    while exceeds(floor, limit):
        smallest = -1
        for i in members:
            if _goes_off_before(wiring, power, i, smallest) and wiring.amps_per_kw[i, cars[i]["phases"], line] != 0:
                smallest = i
        if smallest < 0:
            break
        per_kw = wiring.amps_per_kw[smallest, cars[smallest]["phases"], line]
        total -= per_kw * power[smallest]
        floor -= per_kw * cars[smallest]["min_kw"]
        power[smallest] = 0.0
    if exceeds(total, limit) and total != floor:
        factor = min(reach(floor, total - floor, limit), 1.0)
        for i in members:
            if power[i] > 0 and wiring.amps_per_kw[i, cars[i]["phases"], line] != 0:
                power[i] = cars[i]["min_kw"] + factor * (power[i] - cars[i]["min_kw"])
