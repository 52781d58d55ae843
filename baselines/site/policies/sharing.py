"""Handing out one slot's power within nested limits. `room` is what the grid connection may carry."""

import numpy as np

from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel

TINY = 1e-9


@inlined
def spare_for(wiring: Wiring, spare: Array, connector: int) -> float:
    """The least spare kW on the way from a connector to the grid."""
    circuit, least = wiring.circuit[connector], np.inf
    while circuit >= 0:
        least, circuit = min(least, spare[circuit]), wiring.parent[circuit]
    return least


@inlined
def take(wiring: Wiring, spare: Array, connector: int, kw: float) -> None:
    circuit = wiring.circuit[connector]
    while circuit >= 0:
        spare[circuit] -= kw
        circuit = wiring.parent[circuit]


@kernel
def in_turn(wiring: Wiring, order: Array, ask: Array, least: Array, room: float) -> Array:
    """Give each connector in `order` its ask, or what is left, or nothing if that is less than it can use."""
    spare, given = wiring.limit_kw.copy(), np.zeros(len(ask))
    spare[-1] = room
    for i in order:
        left = spare_for(wiring, spare, i)
        if left + TINY >= ask[i] or left >= max(least[i], TINY):
            given[i] = ask[i] if left + TINY >= ask[i] else left
            take(wiring, spare, i, given[i])
    return given


@kernel
def by_level(wiring: Wiring, start: Array, slope: Array, low: Array, high: Array, room: float) -> Array:
    """Water filling: `start` + `slope` x level, within [low, high], at the highest level that the circuits allow.

    `low` must itself be within the limits, and `slope` above zero.
    """
    given, grid = high.copy(), len(wiring.limit_kw) - 1
    for circuit in range(grid + 1):
        limit = room if circuit == grid else wiring.limit_kw[circuit]
        members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
        total, below, above = 0.0, np.inf, -np.inf
        for i in members:
            total += given[i]
            if given[i] > 0:
                below, above = min(below, (low[i] - start[i]) / slope[i]), max(above, (given[i] - start[i]) / slope[i])
        if total <= limit + TINY:
            continue
        for _ in range(48):
            level, total = (below + above) / 2, 0.0
            for i in members:
                total += min(max(start[i] + slope[i] * level, low[i]), given[i])
            below, above = (level, above) if total <= limit else (below, level)
        for i in members:
            given[i] = min(max(start[i] + slope[i] * below, low[i]), given[i])
    return given
