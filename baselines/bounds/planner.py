"""A floor under the regret of a planner who sees a whole path.

A surcharge on each slot's toll stands in for its power limit, so that every EV is planned on its own. Any surcharges
that leave the tolls >= 0 give a valid floor. Good ones come from Nesterov's method on a smoothed version.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.regret import Ledger
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel, lean_kernel

HOT, COLD = 0.1, 0.002  # the first and last temperatures of the smoothed choice, in units of the selling price
MOMENTUM = 0.85
STEP = 4.0  # in temperatures per unit of overload per charger


class Window(NamedTuple):
    """A stretch of one path. Slots outside it are ignored, which only relaxes the problem."""

    period: Array  # [slot]
    price_state: Array  # [slot]
    evs: Array  # [EV, (first slot, lead time, demand)]
    penalty: Array  # [slot, T, B]: a further charge on an EV that ends the slot in this state
    joins_midway: bool  # then an EV parked in slot 0 may have had any part of its demand already
    n_chargers: int
    discount: float


class _Plan(NamedTuple):
    surcharge: Array  # [slot]
    load: Array  # [slot]
    occupancy: Array  # [slot, T, B]: how many EVs end the slot in this state; filled only if it has rows
    regret: Array  # [slots since arrival, B], for the EV in hand
    charging: Array  # the same shape: its chance of charging
    mass: Array  # [B]


@kernel
def least_regret(books: Ledger, window: Window, iterations: int, occupancy: Array) -> float:
    """The floor, discounted to the window's start. `occupancy` gets the last smoothed plan's, unless it is empty."""
    slots, table = len(window.penalty), window.penalty.shape[1:]
    plan = _Plan(np.zeros(slots), np.zeros(slots), occupancy[:0], np.zeros(table), np.zeros(table), np.zeros(table[1]))
    recording = _Plan(plan.surcharge, plan.load, occupancy, plan.regret, plan.charging, plan.mass)
    settled, velocity = np.zeros(slots), np.zeros(slots)
    plain = _plan_all(books, window, plan, 0.0)
    for iteration in range(iterations):
        temperature = HOT * (COLD / HOT) ** (iteration / (iterations - 1))
        _plan_all(books, window, recording if iteration == iterations - 1 else plan, temperature)
        step = STEP * temperature / max(window.n_chargers, 10)
        for t in range(slots):
            lowest = -books.tolls[window.period[t], window.price_state[t]]
            moved = max(lowest, plan.surcharge[t] + step * (plan.load[t] - books.max_active))
            velocity[t], settled[t] = moved - settled[t], moved
            plan.surcharge[t] = max(lowest, moved + MOMENTUM * velocity[t])
    for t in range(slots):
        plan.surcharge[t] = settled[t]
    return max(plain, _plan_all(books, window, plan, 0.0))


@lean_kernel
def _plan_all(books: Ledger, window: Window, plan: _Plan, temperature: float) -> float:
    """Plan every EV under the surcharges, fill in the load, and return the floor, which is exact at temperature 0."""
    total, weight, next_ev = 0.0, 1.0, 0
    plan.load[:] = 0
    for t in range(len(plan.load)):
        total -= weight * books.max_active * plan.surcharge[t]
        while next_ev < len(window.evs) and window.evs[next_ev, 0] == t:
            lead_time, demand = window.evs[next_ev, 1], window.evs[next_ev, 2]
            lowest = 0 if window.joins_midway and t == 0 else demand
            _look_back(books, window, plan, temperature, t, lead_time, lowest, demand)
            start = demand
            for b in range(lowest, demand):
                start = b if plan.regret[0, b] < plan.regret[0, start] else start
            total += weight * plan.regret[0, start]
            _play_forward(plan, t, lead_time, start)
            next_ev += 1
        weight *= window.discount
    return total


@inlined
def _look_back(
    books: Ledger, window: Window, plan: _Plan, temperature: float, first: int, lead_time: int, lowest: int, demand: int
) -> None:
    """One EV's least regret from each state that it can reach, starting with a demand from `lowest` to `demand`."""
    stay, sharpness = min(lead_time, len(plan.load) - first), 0.5 / max(temperature, 1e-300)
    plan.regret[stay, : demand + 1] = 0.0
    for s in range(stay - 1, -1, -1):
        t = first + s
        excess = books.excess[window.period[t], window.price_state[t], lead_time - s]
        penalty, later, surcharge = window.penalty[t, lead_time - s - 1], plan.regret[s + 1], plan.surcharge[t]
        regret, charging = plan.regret[s], plan.charging[s]
        regret[0], least = 0.0, max(1, lowest - s)
        waits = window.discount * later[least - 1] + penalty[least - 1]
        for b in range(np.uint64(least), np.uint64(demand + 1)):
            takes, waits = waits + surcharge - excess[b], window.discount * later[b] + penalty[b]
            chance = min(1.0, max(0.0, (waits - takes) * sharpness + 0.5))
            regret[b] = max(excess[b], 0.0) + waits - chance * (waits - takes + temperature * (1 - chance))
            charging[b] = chance


@inlined
def _play_forward(plan: _Plan, first: int, lead_time: int, demand: int) -> None:
    mass = plan.mass
    mass[:demand], mass[demand] = 0.0, 1.0
    for s in range(min(lead_time, len(plan.load) - first)):
        load, charging = 0.0, plan.charging[s]
        for b in range(np.uint64(max(1, demand - s)), np.uint64(demand + 1)):
            on = mass[b] * charging[b]
            mass[b] -= on
            mass[b - np.uint64(1)] += on
            load += on
        plan.load[first + s] += load
        if len(plan.occupancy):
            for left in range(1, demand + 1):
                plan.occupancy[first + s, lead_time - s - 1, left] += mass[left]
