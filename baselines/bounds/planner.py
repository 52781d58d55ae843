"""A floor under the regret of a planner who sees a whole path.

A surcharge on each slot's toll stands in for its power limit, so that every EV is planned on its own. Any surcharges
that leave the tolls >= 0 give a valid floor. Good ones come from Nesterov's method on a smoothed version.

EVs with the same demand are planned side by side, in a block, so that each inner loop runs over neighbours in memory.
A "cell" is one EV, some slots after its arrival, with some demand left.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.regret import Ledger
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel

HOT, COLD = 0.1, 0.002  # the first and last temperatures of the smoothed choice, in units of the selling price
MOMENTUM = 0.85
STEP = 4.0  # in temperatures per unit of overload per charger
BLOCK = 256


class Window(NamedTuple):
    """A stretch of one path. Slots outside it are ignored, which only relaxes the problem."""

    period: Array  # [slot]
    price_state: Array  # [slot]
    evs: Array  # [EV, (first slot, lead time, demand on arrival)]
    penalty: Array  # [slot, T, B]: a further charge on an EV that ends the slot in this state
    joins_midway: bool  # then an EV parked in slot 0 may have had any part of its demand already
    n_chargers: int
    discount: float


class _Blocks(NamedTuple):
    """Within a block the longest stays come first, so those still parked after s slots are its first few."""

    spans: Array  # [block, (first EV, longest stay, demand, least demand at the start)]
    parked: Array  # [block, s]: how many are still parked
    first: Array  # [EV]
    lead_time: Array  # [EV]
    copies: Array  # [EV]: equal EVs are planned once
    weight: Array  # [slot]: the discount from the window's start
    wait: Array  # [cell]: this slot's regret and penalty, in the order of the backward pass
    take: Array  # [cell]: the same for charging, before the surcharge


class _Plan(NamedTuple):
    surcharge: Array  # [slot]
    load: Array  # [slot]
    charging: Array  # [cell of the block in hand]: the chance of charging
    by_demand: Array  # [B, EV of the block]: the least regret on the way back, and the chance of it on the way forward
    by_ev: Array  # [EV of the block]: the slot's surcharge on the way back, and its load on the way forward


def least_regret(books: Ledger, window: Window, iterations: int, occupancy: Array) -> float:
    """The floor, discounted to the window's start.

    `occupancy`, unless it is empty, gets how many EVs end each slot in each (T, B) under the last smoothed plan.
    """
    blocks, (slots, lead_times, demands) = _line_up(window), window.penalty.shape
    _price_cells(books.excess, window.period, window.price_state, window.penalty, blocks)
    work = np.empty(lead_times * demands * BLOCK), np.empty((demands, BLOCK)), np.empty(BLOCK)
    lowest = -books.tolls[window.period[:slots], window.price_state[:slots]]
    lot = books.max_active, window.discount, STEP / max(window.n_chargers, 10)
    plan = _Plan(np.zeros(slots), np.zeros(slots), *work)
    return _search(blocks, plan, *lot, lowest, np.zeros(slots), iterations, occupancy)


def _line_up(window: Window) -> _Blocks:
    (first, lead_time, demand), (slots, lead_times, demands) = window.evs.T, window.penalty.shape
    shape = (2, demands, lead_times, lead_times, slots)
    kind = (first == 0) & window.joins_midway, demand, lead_times - 1 - np.minimum(lead_time, slots - first)
    keys, copies = np.unique(np.ravel_multi_index((*kind, lead_time, first), shape), return_counts=True)
    midway, demand, brevity, lead_time, first = (part.copy() for part in np.unravel_index(keys, shape))
    group, stay = midway * demands + demand, lead_times - 1 - brevity
    opens = (np.arange(len(keys)) - np.searchsorted(group, group)) % BLOCK == 0
    heads, least = np.flatnonzero(opens), np.where(midway, 0, demand)
    leaving = np.bincount((np.cumsum(opens) - 1) * lead_times + brevity, minlength=len(heads) * lead_times)
    parked = np.ascontiguousarray(leaving.reshape(-1, lead_times).cumsum(axis=1)[:, -2::-1])
    levels = demand[heads, None] + 1 - np.maximum(1, least[heads, None] - np.arange(lead_times - 1))
    spans, cells = np.column_stack([heads, stay[heads], demand[heads], least[heads]]), (parked * levels).sum()
    weight = window.discount ** np.arange(slots)
    return _Blocks(spans, parked, first, lead_time, copies.astype(float), weight, np.empty(cells), np.empty(cells))


@lean_kernel
def _price_cells(excess: Array, period: Array, price_state: Array, penalty: Array, blocks: _Blocks) -> None:
    cell = 0
    for block in range(len(blocks.spans)):
        head, stay, demand, least = _span(blocks, block)
        for s in range(stay - 1, -1, -1):
            for b in range(demand, max(1, least - s) - 1, -1):
                for ev in range(head, head + blocks.parked[block, s]):
                    t, lead_time = blocks.first[ev] + s, blocks.lead_time[ev] - s
                    gain = excess[period[t], price_state[t], lead_time, b]
                    blocks.wait[cell] = max(gain, 0.0) + penalty[t, lead_time - 1, b]
                    blocks.take[cell] = max(-gain, 0.0) + penalty[t, lead_time - 1, b - 1]
                    cell += 1


@inlined
def _span(blocks: _Blocks, block: int) -> tuple[int, int, int, int]:
    return blocks.spans[block, 0], blocks.spans[block, 1], blocks.spans[block, 2], blocks.spans[block, 3]


@lean_kernel
def _search(
    blocks: _Blocks,
    plan: _Plan,
    max_active: int,
    discount: float,
    step: float,
    lowest: Array,
    settled: Array,
    iterations: int,
    occupancy: Array,
) -> float:
    """The first and last passes are at temperature 0, where the floor is exact. Those between move the surcharges."""
    floor = -np.inf
    for done in range(-1, iterations + 1):
        temperature = HOT * (COLD / HOT) ** (done / (iterations - 1)) if 0 <= done < iterations else 0.0
        total, cell = 0.0, int(np.int64(0))  # for a literal 0, Numba would compile the helpers twice
        for t in range(len(settled)):
            total -= blocks.weight[t] * max_active * plan.surcharge[t]
            plan.load[t] = 0.0
        for block in range(len(blocks.spans)):
            cells = _look_back(blocks, block, cell, plan, discount, temperature)
            total += _start(blocks, block, plan)
            _play_forward(blocks, block, cells, plan, occupancy, done == iterations - 1 and len(occupancy) > 0)
            cell += cells
        floor = floor if temperature else max(floor, total)
        momentum = MOMENTUM if done < iterations - 1 else 0.0
        for t in range(len(settled)):
            moved = max(lowest[t], plan.surcharge[t] + step * temperature * (plan.load[t] - max_active))
            plan.surcharge[t], settled[t] = max(lowest[t], moved + momentum * (moved - settled[t])), moved
    return floor


@inlined
def _look_back(blocks: _Blocks, block: int, offset: int, plan: _Plan, discount: float, temperature: float) -> int:
    """Each EV's least regret from every state that it can reach. Return the block's number of cells."""
    head, stay, demand, least = _span(blocks, block)
    first, surcharge, sharpness, cell = blocks.first[head:], plan.by_ev, 0.5 / max(temperature, 1e-300), 0
    for b in range(demand + 1):
        for ev in range(blocks.parked[block, 0]):
            plan.by_demand[b, ev] = 0.0
    for s in range(stay - 1, -1, -1):
        parked = blocks.parked[block, s]
        for ev in range(parked):
            surcharge[ev] = plan.surcharge[np.uint64(first[ev] + s)]
        for b in range(demand, max(1, least - s) - 1, -1):
            regret, charged, charging = plan.by_demand[b], plan.by_demand[b - 1], plan.charging[cell:]
            wait, take = blocks.wait[offset + cell :], blocks.take[offset + cell :]
            for ev in range(parked):
                waits = wait[ev] + discount * regret[ev]
                saved = waits - (take[ev] + surcharge[ev] + discount * charged[ev])
                chance = min(1.0, max(0.0, saved * sharpness + 0.5))
                regret[ev], charging[ev] = waits - chance * (saved + temperature * (1 - chance)), chance
            cell += parked
    return cell


@inlined
def _start(blocks: _Blocks, block: int, plan: _Plan) -> float:
    """Give each EV the starting demand of least regret among those open to it, and return the regret of all."""
    (head, _, demand, least), total = _span(blocks, block), 0.0
    for ev in range(blocks.parked[block, 0]):
        start = demand
        for b in range(least, demand):
            start = b if plan.by_demand[b, ev] < plan.by_demand[start, ev] else start
        copies = blocks.copies[head + ev]
        total += copies * blocks.weight[blocks.first[head + ev]] * plan.by_demand[start, ev]
        for b in range(demand + 1):
            plan.by_demand[b, ev] = copies * (b == start)
    return total


@inlined
def _play_forward(blocks: _Blocks, block: int, cell: int, plan: _Plan, occupancy: Array, record: bool) -> None:
    head, stay, demand, least = _span(blocks, block)
    first, load = blocks.first[head:], plan.by_ev
    for s in range(stay):
        parked = blocks.parked[block, s]
        for ev in range(parked):
            load[ev] = 0.0
        for b in range(max(1, least - s), demand + 1):
            cell -= parked
            mass, charged, charging = plan.by_demand[b], plan.by_demand[b - 1], plan.charging[cell:]
            for ev in range(parked):
                on = mass[ev] * charging[ev]
                mass[ev], charged[ev], load[ev] = mass[ev] - on, charged[ev] + on, load[ev] + on
        for ev in range(parked):
            plan.load[np.uint64(first[ev] + s)] += load[ev]
        for ev in range(parked if record else 0):
            for b in range(1, demand + 1):
                occupancy[first[ev] + s, blocks.lead_time[head + ev] - s - 1, b] += plan.by_demand[b, ev]
