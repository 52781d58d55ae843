"""The Whittle index (the paper's Definition 2), exactly, for any price chain.

What follows an EV's departure is the same under both actions, so each EV is a finite-horizon problem. Charging a
toll for the active action is the same as subsidising the passive one. An EV's value is piecewise linear in that
toll, with a kink at the index of each state that it can reach. So one backward pass that carries every value at
every kink found so far gives each index by linear interpolation, with no iteration.

Ranges of tolls do not depend on each other. So a large table is made one range at a time, each with few enough kinks
to stay in the processor's cache.
"""

from functools import lru_cache, partial

import numpy as np

from baselines.cache import kept
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array, frozen
from ev_bandit_env.support.compiled import inlined, lean_kernel
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.threads import run_together, usable_cores

MAX_KINK_VALUES = 200_000_000  # 1.6 GB
RANGE_VALUES = 70_000  # working values aimed at in one range of tolls


def whittle_table(scenario: ScenarioLike) -> Array:
    """The Whittle index as [period, price state, T, B]. It is 0 where T or B is."""
    return _cached_table(Scenario.load(scenario)).copy()


def closed_form_table(scenario: Scenario) -> Array:
    """Equation (10), as [T, B]. It holds for one constant cost of at most 1."""
    if not _has_closed_form(scenario):
        raise InputError("Equation (10) holds only for one constant cost of at most 1. Use whittle_table instead.")
    lead_time, demand = np.ogrid[: scenario.max_lead_time + 1, : scenario.max_demand + 1]
    steps = np.diff(scenario.penalty, prepend=0.0)
    averted = scenario.discount ** (lead_time - 1.0) * steps[np.clip(demand - lead_time + 1, 0, scenario.max_demand)]
    return np.where((lead_time > 0) & (demand > 0), 1 - scenario.cost[0, 0] + averted, 0.0)


def _has_closed_form(scenario: Scenario) -> bool:
    return bool(scenario.cost.min() == scenario.cost.max() <= 1)


@lru_cache(maxsize=4)
def _cached_table(scenario: Scenario) -> Array:
    if _has_closed_form(scenario):
        table = closed_form_table(scenario)
        return np.broadcast_to(table, (*scenario.cost.shape, *table.shape))
    chain = [np.asarray(part).tolist() for part in (scenario.cost, scenario.prices.transition, scenario.penalty)]
    chain += [scenario.discount, scenario.max_lead_time]  # neither N, M nor the arrivals matter
    return frozen(kept(("Whittle table", *chain), lambda: [computed_table(scenario)])[0])


def computed_table(scenario: Scenario) -> Array:
    """The table by the backward pass, whatever the prices."""
    periods, states = scenario.cost.shape
    size = (states * (scenario.max_demand + 1)) ** 2 * scenario.max_lead_time
    if size > MAX_KINK_VALUES:
        raise InputError(
            f"This Whittle table needs (price states x demands)^2 x lead times = {size:,} working values, over the "
            f"limit of {MAX_KINK_VALUES:,}. Use longer slots or fewer price states."
        )
    table = np.zeros((periods, states, scenario.max_lead_time + 1, scenario.max_demand + 1))
    margin, transition = 1 - scenario.cost, np.pad(scenario.discount * scenario.transition, [(0, 0), (0, 0), (0, 7)])
    reach = 1.0 + np.diff(scenario.penalty)[-1] + table.shape[2] * 2 * np.abs(margin).max()  # beyond every index
    capacity = 3 + scenario.max_lead_time * states * scenario.max_demand
    capacity += (8 - capacity) % 16  # rows that start in different parts of the cache

    def fill(edges: Array, last_periods: Array) -> None:
        value = _aligned_zeros(scenario.max_demand + 2, states, capacity)
        kinks = np.zeros(capacity), np.empty(capacity, np.int64)
        _fill(margin, transition, scenario.penalty.copy(), edges, last_periods, value, *kinks, table)

    edges = np.array([-reach, 0, reach])  # 0 is a kink too, of the EVs with no demand
    fill(edges, np.arange(1))
    lead_time = np.arange(1, table.shape[2])  # the first period's indices show where the others' lie
    found = np.unique(table[(1 - lead_time) % periods, :, lead_time])
    stride = max(64, RANGE_VALUES // (states * (scenario.max_demand + 1)))
    edges = np.union1d(edges, found[stride::stride])
    threads = 1 if size < 500_000 else min(usable_cores(), periods, MAX_KINK_VALUES // size)
    run_together([partial(fill, edges, np.arange(1 + thread, periods, threads)) for thread in range(threads)])
    return table


def _aligned_zeros(*shape: int) -> Array:
    """It starts on a cache line, where vectors load twice as fast."""
    spare = np.zeros(np.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].reshape(shape)


@lean_kernel
def _fill(
    margin: Array,
    discounted_transition: Array,
    penalty: Array,
    edges: Array,
    last_periods: Array,
    work: Array,
    tolls: Array,
    order: Array,
    table: Array,
) -> None:
    """Fill in the states of EVs that leave after these periods, for each range of tolls between two edges in turn.

    `tolls` holds the range's kinks as found, and `order` their rising order. `work` is [B, price state, kink] with one
    row to spare: the values lie one row above their expectations, so that each can be written over the other.
    """
    periods, states, lead_times, demands = table.shape
    value, later = work[1:], work[:-1]
    for last_period in last_periods:
        for edge in range(len(edges) - 1):
            kinks = len(edges[edge : edge + 2])  # for a literal 2, Numba would compile each helper twice
            for g in range(kinks):
                tolls[g], order[g] = edges[edge + g], g
                for b in range(demands):
                    for k in range(states):
                        later[b, k, g] = -penalty[b]
            for lead_time in range(1, lead_times):
                period = (last_period - lead_time + 1) % periods
                if lead_time > 1:
                    _expect(discounted_transition[period], value, later, _padded(kinks))
                kinks = _add_indices(margin[period], later, tolls, order, kinks, table[period, :, lead_time])
                _maximise(margin[period], later, value, tolls, _padded(kinks))


@inlined
def _padded(kinks: int) -> int:
    """Whole vectors are quicker than a loop's odd end. Columns past the last kink are never read."""
    return (kinks + 7) // 8 * 8


@inlined
def _expect(discounted_transition: Array, value: Array, later: Array, kinks: int) -> None:
    """The discounted expectation of next slot's values. The transitions are padded with zeros to take eight at once."""
    last = len(discounted_transition) - 1
    for b in range(len(value)):
        for k in range(last + 1):
            total, rows = later[b, k], value[b]
            for j in range(0, last + 1, 8):
                w = discounted_transition[k, j:]
                w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
                v0, v1, v2, v3 = rows[j], rows[min(j + 1, last)], rows[min(j + 2, last)], rows[min(j + 3, last)]
                v4, v5 = rows[min(j + 4, last)], rows[min(j + 5, last)]
                v6, v7 = rows[min(j + 6, last)], rows[min(j + 7, last)]
                for g in range(kinks):
                    low, high = w0 * v0[g] + w1 * v1[g] + w2 * v2[g], w4 * v4[g] + w5 * v5[g] + w6 * v6[g]
                    total[g] = (low + w3 * v3[g]) + (high + w7 * v7[g]) + (total[g] if j else 0.0)


@inlined
def _add_indices(margin: Array, later: Array, tolls: Array, order: Array, kinks: int, indices: Array) -> int:
    """Where charging gains nothing at a toll in this range, make that toll a kink. Return the number of kinks."""
    demands, states, _ = later.shape
    for b in range(1, demands):
        for k in range(states):
            if not _gain(margin, later, tolls, b, k, 0) > 0 >= _gain(margin, later, tolls, b, k, 1):
                continue
            low, high = 0, kinks - 1  # the gain falls with the toll: this is indexability
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _gain(margin, later, tolls, b, k, order[middle]) > 0 else (low, middle)
            left, right = order[low], order[high]
            above, below = _gain(margin, later, tolls, b, k, left), -_gain(margin, later, tolls, b, k, right)
            if min(above, below) < 1e-14 * (1 + abs(later[b, k, left if above < below else right])):
                indices[k, b] = tolls[left if above < below else right]  # a kink already, but for rounding
                continue
            share = above / (above + below)
            indices[k, b] = tolls[kinks] = tolls[left] + share * (tolls[right] - tolls[left])
            for rows in later:
                for row in rows:
                    row[kinks] = row[left] + share * (row[right] - row[left])
            for j in range(kinks, high, -1):
                order[j] = order[j - 1]
            order[high] = kinks
            kinks += 1
    return kinks


@inlined
def _gain(margin: Array, later: Array, tolls: Array, b: int, k: int, kink: int) -> float:
    return margin[k] - tolls[kink] + later[b - 1, k, kink] - later[b, k, kink]


@inlined
def _maximise(margin: Array, later: Array, value: Array, tolls: Array, kinks: int) -> None:
    """Equation (9): the better of waiting and charging. With no demand, the active action earns only -toll."""
    for b in range(len(value) - 1, -1, -1):
        for k in range(len(margin)):
            best, waits, charges, earned = value[b, k], later[b, k], later[max(b - 1, 0), k], margin[k] * (b > 0)
            for g in range(kinks):
                best[g] = max(waits[g], earned - tolls[g] + charges[g])
