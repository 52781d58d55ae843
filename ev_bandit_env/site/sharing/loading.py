"""Keeping account of the circuits' kW and the lines' amps, as EVs are given power one by one."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.sharing.limits import LINE_COUNT, TINY, Room, exceeds, reach, scaled
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined


class Loading(NamedTuple):
    """How far the circuits are loaded, while one slot's power is handed out."""

    spare_kw: Array  # [circuit]
    amps: Array  # complex [circuit, line]


@register_jitable
def empty_loading(circuits: int) -> Loading:
    return Loading(np.empty(circuits), np.empty((circuits, LINE_COUNT), np.complex128))


@inlined
def unload(wiring: Wiring, loading: Loading, room: Room) -> None:
    """Start with no EV on."""
    for circuit in range(len(wiring.limit_kw)):
        loading.spare_kw[circuit] = wiring.limit_kw[circuit]
    loading.spare_kw[GRID] = room.kw
    if wiring.has_amp_limits:
        for line in range(LINE_COUNT):
            for circuit in range(len(wiring.limit_kw)):
                loading.amps[circuit, line] = 0
            loading.amps[GRID, line] = room.building_amps


@inlined
def take(wiring: Wiring, loading: Loading, connector: int, phases: int, kw: float) -> None:
    """Load each circuit on the way from a connector to the grid."""
    circuit = wiring.circuit[connector]
    while circuit >= 0:
        loading.spare_kw[circuit] -= kw * wiring.offers[connector]["gross"]
        if wiring.limit_amps[circuit] < np.inf:
            for line in range(LINE_COUNT):
                loading.amps[circuit, line] += scaled(wiring.amps_per_kw[connector, phases, line], kw)
        circuit = wiring.parent[circuit]


@inlined
def spare_for(wiring: Wiring, loading: Loading, connector: int, phases: int, wanted_kw: float) -> float:
    """How many more of the kW that it wants the circuits allow a car. A line with room for all is spared a root."""
    circuit = wiring.circuit[connector]
    spare_kw = wanted_kw
    while circuit >= 0:
        spare_kw = min(spare_kw, loading.spare_kw[circuit] / wiring.offers[connector]["gross"])
        limit = wiring.limit_amps[circuit]
        if limit < np.inf:
            for line in range(LINE_COUNT):
                amps = loading.amps[circuit, line]
                per_kw = wiring.amps_per_kw[connector, phases, line]
                may_bind = wanted_kw == np.inf or exceeds(amps + scaled(per_kw, spare_kw), limit)
                if may_bind and per_kw != 0:
                    spare_kw = min(spare_kw, reach(amps, per_kw, limit))
        circuit = wiring.parent[circuit]
    return spare_kw


@inlined
def is_overloaded(wiring: Wiring, loading: Loading, circuit: int) -> bool:
    overloaded = loading.spare_kw[circuit] < -TINY
    if wiring.limit_amps[circuit] < np.inf:
        for line in range(LINE_COUNT):
            overloaded |= exceeds(loading.amps[circuit, line], wiring.limit_amps[circuit])
    return overloaded


@inlined
def any_overloaded(wiring: Wiring, loading: Loading) -> bool:
    overloaded = False
    for circuit in range(len(wiring.limit_kw)):
        overloaded |= is_overloaded(wiring, loading, circuit)
    return overloaded
