"""A floor under the regret of a planner who sees a whole path.

A surcharge on each slot's toll stands in for its power limit, so that every EV is planned on its own. Any surcharges
that leave the tolls >= 0 give a valid floor. Good ones come from Nesterov's method on a smoothed version.

EVs with the same demand are planned side by side, in a block, so that each inner loop runs over neighbours in memory.
A "cell" is one EV, some slots after its arrival, with some demand left. In the loops, s counts the slots since an EV's
arrival, b is its demand left, and t is a slot of the window.
"""

from typing import NamedTuple

import numpy as np

from baselines.bounds.paths import EVs
from baselines.bounds.regret import RegretTables
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

# The search's settings. Whatever they are, the floor is valid: they decide only how high it gets in its iterations.
HOT = 0.1  # the first temperature of the smoothed choice, in units of the selling price; a hotter one moves faster
COLD = 0.002  # the last; a colder one ends nearer to the exact problem
MOMENTUM = 0.85
STEP = 4.0  # in temperatures per unit of overload per charger
_SMALL_LOT = 10  # chargers; a smaller lot takes steps no larger than this one's

BLOCK = 256  # EVs planned side by side: enough for vector instructions, few enough to stay in the cache
_TINY = 1e-300  # stands in for a temperature of 0 in a division
_HEAD, _STAY, _DEMAND, _LEAST = range(4)  # the columns of _Blocks.spans


class Window(NamedTuple):
    """A stretch of one path. Slots outside it are ignored, which only relaxes the problem."""

    period: Array  # [slot]
    price_state: Array  # [slot]
    evs: EVs  # with their demand on arrival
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
    """The search's working arrays."""

    surcharge: Array  # [slot]
    load: Array  # [slot]
    charging: Array  # [cell of the block in hand]: the chance of charging
    by_demand: Array  # [B, EV of the block]: the least regret on the way back, and the chance of it on the way forward
    by_ev: Array  # [EV of the block]: the slot's surcharge on the way back, and its load on the way forward


def least_regret(books: RegretTables, window: Window, iterations: int, occupancy: Array) -> float:
    """The floor, discounted to the window's start.

    `occupancy`, unless it is empty, gets how many EVs end each slot in each (T, B) under the last smoothed plan.
    """
    slots, lead_times, demands = window.penalty.shape
    blocks = _line_up(window)
    _price_cells(books.excess, window.period, window.price_state, window.penalty, blocks)
    plan = _Plan(
        surcharge=np.zeros(slots),
        load=np.zeros(slots),
        charging=np.empty(lead_times * demands * BLOCK),
        by_demand=np.empty((demands, BLOCK)),
        by_ev=np.empty(BLOCK),
    )
    step = STEP / max(window.n_chargers, _SMALL_LOT)
    lowest = -books.tolls[window.period[:slots], window.price_state[:slots]]  # leaves a toll of zero
    settled = np.zeros(slots)
    return _search(blocks, plan, books.max_active, window.discount, step, lowest, settled, iterations, occupancy)


def _line_up(window: Window) -> _Blocks:
    """Merge equal EVs, sort them, and cut them into blocks."""
    slots, lead_times, demands = window.penalty.shape
    longest = lead_times - 1
    evs = window.evs

    # Pack each EV into one integer, whose order is: those that join midway last, then by demand, then the longest stay.
    midway = (evs.first == 0) & window.joins_midway
    shortfall = longest - np.minimum(evs.lead_time, slots - evs.first)  # of its stay in the window, from the longest
    shape = (2, demands, lead_times, lead_times, slots)
    packed = np.ravel_multi_index((midway, evs.demand, shortfall, evs.lead_time, evs.first), shape)
    distinct, copies = np.unique(packed, return_counts=True)
    midway, demand, shortfall, lead_time, first = (part.copy() for part in np.unravel_index(distinct, shape))
    stay = longest - shortfall
    least = np.where(midway, 0, demand)

    # A block is up to BLOCK neighbours that agree in `midway` and in their demand.
    group = midway * demands + demand
    place_in_group = np.arange(len(distinct)) - np.searchsorted(group, group)
    opens_block = place_in_group % BLOCK == 0
    block = np.cumsum(opens_block) - 1
    heads = np.flatnonzero(opens_block)

    # Those still parked after s slots have a stay above s, which is a shortfall of at most longest - 1 - s.
    by_shortfall = np.bincount(block * lead_times + shortfall, minlength=len(heads) * lead_times)
    up_to_shortfall = by_shortfall.reshape(-1, lead_times).cumsum(axis=1)
    parked = np.ascontiguousarray(up_to_shortfall[:, longest - 1 :: -1])

    # After s slots an EV has a cell for each demand that it can have left, other than 0.
    least_left = np.maximum(1, least[heads, None] - np.arange(longest))  # [block, s]
    cells_per_ev = demand[heads, None] + 1 - least_left
    cells = (parked * cells_per_ev).sum()
    return _Blocks(
        spans=np.column_stack([heads, stay[heads], demand[heads], least[heads]]),
        parked=parked,
        first=first,
        lead_time=lead_time,
        copies=copies.astype(float),
        weight=window.discount ** np.arange(slots),
        wait=np.empty(cells),
        take=np.empty(cells),
    )


@lean_kernel
def _price_cells(excess: Array, period: Array, price_state: Array, penalty: Array, blocks: _Blocks) -> None:
    """Fill in `blocks.wait` and `blocks.take`."""
    cell = 0
    for block in range(len(blocks.spans)):
        head, stay, demand, least = _span(blocks, block)
        for s in range(stay - 1, -1, -1):
            for b in range(demand, max(1, least - s) - 1, -1):
                for ev in range(head, head + blocks.parked[block, s]):
                    t = blocks.first[ev] + s
                    lead_time = blocks.lead_time[ev] - s
                    gain = excess[period[t], price_state[t], lead_time, b]
                    blocks.wait[cell] = max(gain, 0.0) + penalty[t, lead_time - 1, b]
                    blocks.take[cell] = max(-gain, 0.0) + penalty[t, lead_time - 1, b - 1]
                    cell += 1


@inlined
def _span(blocks: _Blocks, block: int) -> tuple[int, int, int, int]:
    spans = blocks.spans
    return spans[block, _HEAD], spans[block, _STAY], spans[block, _DEMAND], spans[block, _LEAST]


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
    """The first and last passes are at temperature 0, where the floor is exact. Those between move the surcharges.

    `lowest` is each slot's least surcharge, and `settled` holds its last surcharge before momentum was added.
    """
    floor = -np.inf
    for done in range(-1, iterations + 1):
        temperature = 0.0
        if 0 <= done < iterations:
            temperature = HOT * (COLD / HOT) ** (done / (iterations - 1))
        record = done == iterations - 1 and len(occupancy) > 0

        # total = the EVs' least regrets under the surcharges, less a refund of M surcharges in each slot
        total = 0.0
        cell = int(np.int64(0))  # for a literal 0, Numba would compile the helpers twice
        for t in range(len(settled)):
            total -= blocks.weight[t] * max_active * plan.surcharge[t]
            plan.load[t] = 0.0
        for block in range(len(blocks.spans)):
            cells = _look_back(blocks, block, cell, plan, discount, temperature)
            total += _start(blocks, block, plan)
            _play_forward(blocks, block, cells, plan, occupancy, record)
            cell += cells
        if temperature == 0:
            floor = max(floor, total)

        # Raise the surcharge of each overloaded slot, and lower that of each slot with room.
        momentum = MOMENTUM if done < iterations - 1 else 0.0
        for t in range(len(settled)):
            overload = plan.load[t] - max_active
            moved = max(lowest[t], plan.surcharge[t] + step * temperature * overload)
            plan.surcharge[t] = max(lowest[t], moved + momentum * (moved - settled[t]))
            settled[t] = moved
    return floor


@inlined
def _look_back(blocks: _Blocks, block: int, offset: int, plan: _Plan, discount: float, temperature: float) -> int:
    """Each EV's least regret from every state that it can reach. Return the block's number of cells.

    The choice is smoothed: the chance p of charging maximises p * saved + temperature * p * (1 - p).
    """
    head, stay, demand, least = _span(blocks, block)
    first = blocks.first[head:]
    surcharge = plan.by_ev
    sharpness = 0.5 / max(temperature, _TINY)
    cell = 0
    for b in range(demand + 1):
        for ev in range(blocks.parked[block, 0]):
            plan.by_demand[b, ev] = 0.0
    for s in range(stay - 1, -1, -1):
        parked = blocks.parked[block, s]
        for ev in range(parked):
            surcharge[ev] = plan.surcharge[np.uint64(first[ev] + s)]
        for b in range(demand, max(1, least - s) - 1, -1):
            regret = plan.by_demand[b]
            regret_once_charged = plan.by_demand[b - 1]
            charging = plan.charging[cell:]
            wait = blocks.wait[offset + cell :]
            take = blocks.take[offset + cell :]
            for ev in range(parked):
                if_waiting = wait[ev] + discount * regret[ev]
                if_charging = take[ev] + surcharge[ev] + discount * regret_once_charged[ev]
                saved = if_waiting - if_charging
                chance = min(1.0, max(0.0, saved * sharpness + 0.5))
                regret[ev] = if_waiting - chance * (saved + temperature * (1 - chance))
                charging[ev] = chance
            cell += parked
    return cell


@inlined
def _start(blocks: _Blocks, block: int, plan: _Plan) -> float:
    """Give each EV the starting demand of least regret among those open to it, and return the regret of all."""
    head, _, demand, least = _span(blocks, block)
    total = 0.0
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
    """Follow each EV's chances through its stay, and add them to each slot's load. `cell` counts back to 0."""
    head, stay, demand, least = _span(blocks, block)
    first = blocks.first[head:]
    load = plan.by_ev
    for s in range(stay):
        parked = blocks.parked[block, s]
        for ev in range(parked):
            load[ev] = 0.0
        for b in range(max(1, least - s), demand + 1):
            cell -= parked
            mass = plan.by_demand[b]
            mass_once_charged = plan.by_demand[b - 1]
            charging = plan.charging[cell:]
            for ev in range(parked):
                on = mass[ev] * charging[ev]
                mass[ev] -= on
                mass_once_charged[ev] += on
                load[ev] += on
        for ev in range(parked):
            plan.load[np.uint64(first[ev] + s)] += load[ev]
        if record:
            for ev in range(parked):
                for b in range(1, demand + 1):
                    occupancy[first[ev] + s, blocks.lead_time[head + ev] - s - 1, b] += plan.by_demand[b, ev]
