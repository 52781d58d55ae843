"""Each EV against a toll (a Lagrange multiplier) for each step ahead, and the search for tolls that keep the limits.

An EV's state is the number of units that it has had from now, where a unit is a step at full power. Its chance
table gives, for each step and unit, the chance that it is still there and takes that unit.
"""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.beliefs import Outcomes
from baselines.site.congestion.tuning import Tuning
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel

NEGLIGIBLE = 0.01  # of an EV's weight: its table ends where less than this is left


class Market(NamedTuple):
    """[step], from now."""

    step_hours: float
    worth: float  # of a delivered kWh
    price: Array  # of the first kWh: the export price where there is a solar surplus
    premium: Array  # what a kWh beyond the surplus costs on top
    surplus_kw: Array
    room_kw: Array  # under the grid limit and the caps


class Tolls(NamedTuple):
    """[limit, step]. The limits are the circuits, the last of which is the grid, and then the solar surplus."""

    toll: Array  # per kWh
    crowded: Array  # the chance that an EV finds no power there at any price


class Gains(NamedTuple):
    """[connector], for each kWh of a full slot that is offered now."""

    gain: Array  # over waiting
    draws: Array  # the share of it that the EV is expected to draw
    fall: Array  # by how much less the next unit would gain


@kernel
def _table(store: Array, start: int, steps: int, units: int) -> Array:
    return store[start : start + steps * units].reshape(steps, units)


@inlined
def _extent(evs: Outcomes, ev: int, unit_kwh: float, step_hours: float, most: int, counts: Array) -> tuple[int, int]:
    """The steps and the units of an EV's table."""
    total = 0.0
    counts[:, : most + 1] = 0.0
    for j in range(evs.first[ev], evs.first[ev + 1]):
        counts[0, min(max(int(evs.hours[j] / step_hours + 0.5), 1), most)] += evs.weight[j]
        counts[1, int(min(np.ceil(evs.kwh[j] / unit_kwh), most))] += evs.weight[j]
        total += evs.weight[j]
    steps, units, later, more = most, most, 0.0, 0.0
    while steps > 1 and later + counts[0, steps] < NEGLIGIBLE * total:
        later, steps = later + counts[0, steps], steps - 1
    while units > 1 and more + counts[1, units] < NEGLIGIBLE * total:
        more, units = more + counts[1, units], units - 1
    return steps, min(units, steps)


@inlined
def _tabulate(evs: Outcomes, ev: int, unit_kwh: float, step_hours: float, chance: Array) -> None:
    """Fill chance[step, unit]. A unit that is taken in part counts by that part."""
    steps, units = chance.shape
    chance[:] = 0.0
    for j in range(evs.first[ev], evs.first[ev + 1]):
        last, wanted = min(max(int(evs.hours[j] / step_hours + 0.5), 1), steps) - 1, min(evs.kwh[j] / unit_kwh, units)
        whole = int(wanted)
        if whole > 0:
            chance[last, whole - 1] += evs.weight[j] * (1 - (wanted - whole))
        if whole < units:
            chance[last, whole] += evs.weight[j] * (wanted - whole)
    for t in range(steps - 1, -1, -1):
        more = 0.0
        for k in range(units - 1, -1, -1):
            more += chance[t, k]
            chance[t, k] = more + (chance[t + 1, k] if t + 1 < steps else 0.0)


@inlined
def _backward(chance: Array, margin: Array, open_: Array, value: Array, gain: Array) -> None:
    """gain[step, unit]: what charging then adds, if the EV acts best afterwards. `value` is scratch."""
    steps, units = chance.shape
    value[: units + 1] = 0.0
    for t in range(steps - 1, -1, -1):
        reach, chances, gains = min(units, t + 2), chance[t], gain[t]
        for k in range(reach):
            gains[k] = chances[k] * margin[t] + value[k + 1] - value[k]
        for k in range(reach):
            value[k] += open_[t] * max(gains[k], 0.0)


@inlined
def _forward(chance: Array, gain: Array, open_: Array, softness: float, kw: float, mass: Array, load: Array) -> None:
    """Add the EV's expected kW to `load`. Near a gain of zero it charges in part, which steadies the search."""
    steps, units = chance.shape
    mass[: units + 1] = 0.0
    mass[0] = 1.0
    for t in range(steps):
        drawn = 0.0
        for k in range(min(units, t + 1) - 1, -1, -1):
            moves = mass[k] * open_[t] * min(max(0.5 + gain[t, k] / (softness * chance[t, k] + 1e-12), 0.0), 1.0)
            drawn += moves * chance[t, k]
            mass[k] -= moves
            mass[k + 1] += moves
        load[t] += drawn * kw


@kernel
def _terms(wiring: Wiring, market: Market, tolls: Tolls, step_of: Array) -> tuple[Array, Array]:
    """[circuit, step]: what a kWh earns there after all tolls, and the chance of finding power."""
    circuits = len(wiring.limit_kw)
    margin, open_ = np.empty((circuits, len(step_of))), np.empty((circuits, len(step_of)))
    for circuit in range(circuits - 1, -1, -1):
        outer = wiring.parent[circuit]
        for t, step in enumerate(step_of):
            solar = min(tolls.toll[circuits, step], market.premium[t])
            before = market.worth - market.price[t] - solar if outer < 0 else margin[outer, t]
            margin[circuit, t] = before - tolls.toll[circuit, step]
            open_[circuit, t] = min(1 - tolls.crowded[circuit, step], 1.0 if outer < 0 else open_[outer, t])
    return margin, open_


@kernel
def gains(wiring: Wiring, evs: Outcomes, market: Market, tolls: Tolls, step_of: Array) -> Gains:
    """The market's steps are slots here, and `step_of` gives each one's step in `tolls`.

    The present slot has no toll.
    """
    margin, open_ = _terms(wiring, market, tolls, step_of)
    most, count = len(step_of), len(wiring.kw)
    found = Gains(np.zeros(count), np.zeros(count), np.zeros(count))
    counts, value, chances, scratch = np.empty((2, most + 1)), np.empty(most + 1), np.empty(most**2), np.empty(most**2)
    for ev, i in enumerate(evs.connector):
        unit, circuit = wiring.kw[i] * market.step_hours, wiring.circuit[i]
        margin[circuit, 0] = market.worth - market.price[0]
        steps, units = _extent(evs, ev, unit, market.step_hours, most, counts)
        chance, gain = _table(chances, 0, steps, units), _table(scratch, 0, steps, units)
        _tabulate(evs, ev, unit, market.step_hours, chance)
        _backward(chance, margin[circuit], open_[circuit], value, gain)
        found.gain[i], found.draws[i] = gain[0, 0], chance[0, 0]
        found.fall[i] = max(gain[0, 0] - (gain[0, 1] if units > 1 else 0.0), 0.0)
    return found


@kernel
def settle(wiring: Wiring, evs: Outcomes, market: Market, tolls: Tolls, rounds: int, tuning: Tuning) -> None:
    """Move each toll by its expected load less its limit, for some rounds."""
    horizon, circuits, count = len(market.price), len(wiring.limit_kw), len(evs.connector)
    shape, counts = np.zeros((count, 4), np.int64), np.empty((2, horizon + 1))  # start, steps, units, end of its table
    used = 0
    for ev, i in enumerate(evs.connector):
        start = int(evs.wait[ev] / market.step_hours + 0.5)
        steps, units = _extent(evs, ev, wiring.kw[i] * market.step_hours, market.step_hours, horizon - start, counts)
        used += steps * units
        shape[ev, 0], shape[ev, 1], shape[ev, 2], shape[ev, 3] = start, steps, units, used
    chances, scratch, row = np.empty(used), np.empty(horizon * horizon), np.empty(horizon + 1)
    for done in range(rounds):
        margin, open_ = _terms(wiring, market, tolls, np.arange(horizon))
        load = np.zeros((circuits, horizon))
        for ev, i in enumerate(evs.connector):
            start, steps, units, end = shape[ev, 0], shape[ev, 1], shape[ev, 2], shape[ev, 3]
            chance, gain = _table(chances, end - steps * units, steps, units), _table(scratch, 0, steps, units)
            if done == 0:
                _tabulate(evs, ev, wiring.kw[i] * market.step_hours, market.step_hours, chance)
            circuit, softness = wiring.circuit[i], tuning.softness * market.worth
            _backward(chance, margin[circuit, start:], open_[circuit, start:], row, gain)
            _forward(chance, gain, open_[circuit, start:], softness, wiring.kw[i], row, load[circuit, start:])
        _adjust(wiring, market, tolls, load, tuning)


@kernel
def _adjust(wiring: Wiring, market: Market, tolls: Tolls, load: Array, tuning: Tuning) -> None:
    grid, rate, smallest, largest = len(load) - 1, tuning.rate * market.worth, wiring.kw.min(), wiring.kw.max()
    for t in range(load.shape[1]):
        highest = max(market.worth - market.price[t], 0.0)
        for circuit in range(grid + 1):
            limit = market.room_kw[t] if circuit == grid else wiring.limit_kw[circuit]
            if wiring.min_kw[0] > 0:  # only so many chargers can be on
                limit = min(limit, np.floor(limit / wiring.min_kw[0] + 1e-9) * largest)
            use = min(load[circuit, t] / limit, 2.0) if limit > 1e-6 else 2.0
            tolls.toll[circuit, t] = min(max(tolls.toll[circuit, t] + rate * (use - tuning.fill), 0.0), highest)
            when_full = tuning.crowding + tuning.lumpiness * smallest / max(limit, smallest)
            crowded = max(when_full * min(use, 1.0) ** 2, 1 - limit / smallest)
            tolls.crowded[circuit, t] += 0.5 * (crowded - tolls.crowded[circuit, t])
            if circuit < grid:
                load[wiring.parent[circuit], t] += load[circuit, t]
        use = min(load[grid, t] / market.surplus_kw[t], 2.0) if market.surplus_kw[t] > 0 else 2.0
        tolls.toll[grid + 1, t] = min(max(tolls.toll[grid + 1, t] + rate * (use - 1), 0.0), market.premium[t])
