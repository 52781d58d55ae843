"""The limits on the EVs' power. Each says that a load, which is linear in their kW, may not pass some size."""

import math
from typing import NamedTuple

from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.support.compiling.kernels import inlined

TINY = 1e-9  # kW, kWh or amps that are rounding error
LINE_COUNT = len(LINES)
KW = -1  # in place of a line. A circuit's limits are those of `range(KW, LINE_COUNT)`.
LOSSLESS_KW = -2  # the same where no charger has losses, which spares a look at each


class Room(NamedTuple):
    """What the grid connection has for the EVs and their chargers' losses."""

    kw: float
    building_amps: float  # that are already on each of its lines


class Limit(NamedTuple):
    """On one circuit's kW, or on the amps of one of its lines. Loads are complex, since currents differ in phase."""

    circuit: int
    line: int  # or KW, or LOSSLESS_KW
    most: float  # or infinity
    idle_load: complex  # with no EV on


@inlined
def building_amps_at(wiring: Wiring, net_kw: float) -> float:
    """`wiring.building_amps_on` the grid, for one number in compiled code."""
    limit = wiring.limit_amps[GRID]
    return min(max(net_kw * wiring.building_amps_per_kw, -limit), limit)


@inlined
def room_beside(wiring: Wiring, room_kw: float, net_kw: float) -> Room:
    """`net_kw` is the building's load less solar."""
    return Room(room_kw, building_amps_at(wiring, net_kw))


@inlined
def limit_of(wiring: Wiring, circuit: int, line: int, room: Room) -> Limit:
    is_grid = wiring.parent[circuit] < 0
    if line <= KW:
        return Limit(circuit, line, room.kw if is_grid else wiring.limit_kw[circuit], 0j)
    idle_load = complex(room.building_amps if is_grid else 0.0)
    return Limit(circuit, line, wiring.limit_amps[circuit], idle_load)


@inlined
def load_per_kw(wiring: Wiring, limit: Limit, connector: int, phases: int) -> complex:
    """Of a car at one of the connectors under the limit. It is 0 if the car does not use that line."""
    if limit.line == LOSSLESS_KW:
        return 1 + 0j
    if limit.line == KW:
        return complex(wiring.offers[connector]["gross"])
    return wiring.amps_per_kw[connector, phases, limit.line]


@inlined
def passes(limit: Limit, load: complex, tolerance: float) -> bool:
    if limit.line <= KW:
        return load.real > limit.most + tolerance
    return _dot(load, load) > (limit.most + tolerance) ** 2


@inlined
def steps_within(limit: Limit, load: complex, step: complex) -> float:
    """How many times `step` can be added to `load`."""
    if limit.line <= KW:
        return max(limit.most - load.real, 0.0) / step.real
    return reach(load, step, limit.most)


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
