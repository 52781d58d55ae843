"""Keeping account of the circuits' kW and the lines' amps. The kernel and our policies share this."""

import math

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Loading
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.support.compiled import inlined

LINE_COUNT = len(LINES)


@inlined
def unload(wiring: Wiring, loading: Loading, room_kw: float, building_amps: float) -> None:
    """Start with no EV on. `room_kw` is what all of them may draw together."""
    for circuit in range(len(wiring.limit_kw)):
        loading.spare_kw[circuit] = wiring.limit_kw[circuit]
    loading.spare_kw[GRID] = room_kw
    if wiring.has_amp_limits:
        for line in range(LINE_COUNT):
            for circuit in range(len(wiring.limit_kw)):
                loading.amps[circuit, line] = 0
            loading.amps[GRID, line] = building_amps


@inlined
def building_amps_at(wiring: Wiring, net_kw: float) -> float:
    """`wiring.building_amps`, for one number in compiled code."""
    limit = wiring.limit_amps[GRID]
    return min(max(net_kw * wiring.building_amps_per_kw, -limit), limit)


@inlined
def take(wiring: Wiring, loading: Loading, connector: int, phases: int, kw: float) -> None:
    """Load each circuit on the way from a connector to the grid."""
    circuit = wiring.circuit[connector]
    while circuit >= 0:
        loading.spare_kw[circuit] -= kw
        if wiring.limit_amps[circuit] < np.inf:
            for line in range(LINE_COUNT):
                loading.amps[circuit, line] += scaled(wiring.amps_per_kw[connector, phases, line], kw)
        circuit = wiring.parent[circuit]


@inlined
def spare_for(wiring: Wiring, loading: Loading, connector: int, phases: int) -> float:
    """How many more kW the circuits allow a car on this connector."""
    return spare_up_to(wiring, loading, connector, phases, np.inf)


@inlined
def spare_up_to(wiring: Wiring, loading: Loading, connector: int, phases: int, wanted_kw: float) -> float:
    """The same, but no more than is wanted. A line that can carry that much is spared a square root."""
    circuit = wiring.circuit[connector]
    spare_kw = wanted_kw
    while circuit >= 0:
        spare_kw = min(spare_kw, loading.spare_kw[circuit])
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


@inlined
def exceeds(amps: complex, limit: float) -> bool:
    return _dot(amps, amps) > (limit + TINY) ** 2


@inlined
def reach(amps: complex, step: complex, limit: float) -> float:
    """The most steps that keep a line within its limit: the larger root t of |amps + t step| = limit, or 0."""
    along = _dot(amps, step)
    discriminant = along**2 + _dot(step, step) * (limit**2 - _dot(amps, amps))
    return max((math.sqrt(max(discriminant, 0.0)) - along) / _dot(step, step), 0.0)


@inlined
def scaled(amps_per_kw: complex, kw: float) -> complex:
    """Their product. Numba's own would first make `kw` complex, and multiply twice as often."""
    return complex(amps_per_kw.real * kw, amps_per_kw.imag * kw)


@inlined
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag
