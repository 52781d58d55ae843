"""The Whittle index (the paper's Definition 2), exactly, for any price chain.

What follows an EV's departure is the same under both actions, so each EV is a finite-horizon problem. Charging a
toll for the active action is the same as subsidising the passive one. An EV's value is piecewise linear in that
toll, with a kink at the index of each state that it can reach. So one backward pass that carries every value at
every kink found so far gives each index by linear interpolation, with no iteration.

Ranges of tolls do not depend on each other. So a large table is made one range at a time, each with few enough kinks
to stay in the processor's cache. In the loops, b is a demand, k and j are price states, and g is a kink.
"""

from functools import lru_cache, partial

import numpy as np

from baselines.cache import kept
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array, frozen
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.threads import run_together, usable_cores

MAX_KINK_VALUES = 200_000_000  # 1.6 GB
RANGE_VALUES = 70_000  # working values aimed at in one range of tolls: more means fewer passes, but slower ones
_FEWEST_KINKS = 64  # aimed at in one range, below which a pass is mostly overhead
_THREADED_FROM = 500_000  # working values; for a smaller table, threads cost more than they save
_ROUNDING = 1e-14  # relative to the value: a gain this small is zero

_VECTOR = 8  # floats that the inner loops take at once, which fill one line of the processor's cache
_FLOAT_BYTES = 8
_LOW_EDGE, _HIGH_EDGE = range(2)  # the first two kinks of a range


def whittle_table(scenario: ScenarioLike) -> Array:
    """The Whittle index as [period, price state, lead time T, demand B]. It is 0 where T or B is 0.

    An index is a subsidy for one slot of waiting, in units of what one slot of charge sells for.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
    """
    return _cached_table(Scenario.load(scenario)).copy()


def closed_form_table(scenario: Scenario) -> Array:
    """Equation (10), as [T, B]. It holds for one constant cost of at most 1.

    The index is 1 - cost, plus discount^(T - 1) * (F(B - T + 1) - F(B - T)) where B >= T, and F is the penalty.
    """
    if not _has_closed_form(scenario):
        raise InputError("Equation (10) holds only for one constant cost of at most 1. Use whittle_table instead.")
    lead_time, demand = np.ogrid[: scenario.max_lead_time + 1, : scenario.max_demand + 1]
    steps = np.diff(scenario.penalty, prepend=0.0)
    unmet_if_waiting = np.clip(demand - lead_time + 1, 0, scenario.max_demand)
    averted = scenario.discount ** (lead_time - 1.0) * steps[unmet_if_waiting]
    return np.where((lead_time > 0) & (demand > 0), 1 - scenario.cost[0, 0] + averted, 0.0)


def _has_closed_form(scenario: Scenario) -> bool:
    return bool(scenario.cost.min() == scenario.cost.max() <= 1)


@lru_cache(maxsize=4)
def _cached_table(scenario: Scenario) -> Array:
    if _has_closed_form(scenario):
        table = closed_form_table(scenario)
        return np.broadcast_to(table, (*scenario.cost.shape, *table.shape))
    key = (  # neither N, M nor the arrivals matter
        "Whittle table",
        scenario.cost.tolist(),
        scenario.prices.transition.tolist(),
        scenario.penalty.tolist(),
        scenario.discount,
        scenario.max_lead_time,
    )
    (table,) = kept(key, lambda: [computed_table(scenario)])
    return frozen(table)


def computed_table(scenario: Scenario) -> Array:
    """The table by the backward pass, whatever the prices."""
    periods, states = scenario.cost.shape
    lead_times = scenario.max_lead_time + 1
    demands = scenario.max_demand + 1
    size = (states * demands) ** 2 * scenario.max_lead_time
    if size > MAX_KINK_VALUES:
        raise InputError(
            f"This Whittle table needs (price states x demands)^2 x lead times = {size:,} working values, over the "
            f"limit of {MAX_KINK_VALUES:,}. Use longer slots or fewer price states."
        )
    table = np.zeros((periods, states, lead_times, demands))
    margin = 1 - scenario.cost
    transition = np.pad(scenario.discount * scenario.transition, [(0, 0), (0, 0), (0, _VECTOR - 1)])

    # There is room for a kink at each state's index, at two edges, and at 0. Rows are an odd number of cache lines
    # long, so that they start in different parts of the cache.
    capacity = 3 + scenario.max_lead_time * states * scenario.max_demand
    capacity += (_VECTOR - capacity) % (2 * _VECTOR)

    def fill(edges: Array, last_periods: Array) -> None:
        work = _aligned_zeros(demands + 1, states, capacity)
        tolls = np.zeros(capacity)
        order = np.empty(capacity, np.int64)
        _fill(margin, transition, scenario.penalty.copy(), edges, last_periods, work, tolls, order, table)

    # First the EVs that leave after period 0, over all tolls. 0 is a kink too, of the EVs with no demand.
    beyond_every_index = 1.0 + np.diff(scenario.penalty)[-1] + lead_times * 2 * np.abs(margin).max()
    edges = np.array([-beyond_every_index, 0, beyond_every_index])
    fill(edges, np.arange(1))

    # Their indices show where the others' lie, and so where to cut the tolls into ranges.
    lead_time = np.arange(1, lead_times)
    found = np.unique(table[(1 - lead_time) % periods, :, lead_time])
    kinks_per_range = max(_FEWEST_KINKS, RANGE_VALUES // (states * demands))
    edges = np.union1d(edges, found[kinks_per_range::kinks_per_range])

    threads = 1 if size < _THREADED_FROM else min(usable_cores(), periods, MAX_KINK_VALUES // size)
    run_together([partial(fill, edges, np.arange(1 + thread, periods, threads)) for thread in range(threads)])
    return table


def _aligned_zeros(*shape: int) -> Array:
    """An array that starts on a cache line, where vectors load twice as fast."""
    size = np.prod(shape)
    spare = np.zeros(size + _VECTOR)
    bytes_to_next_line = -spare.ctypes.data % (_VECTOR * _FLOAT_BYTES)
    start = bytes_to_next_line // _FLOAT_BYTES
    return spare[start : start + size].reshape(shape)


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
    value = work[1:]
    later = work[:-1]
    for last_period in last_periods:
        for edge in range(len(edges) - 1):
            kinks = len(edges[edge : edge + 2])  # for a literal 2, Numba would compile each helper twice
            for g in range(kinks):
                tolls[g] = edges[edge + g]
                order[g] = g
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
    return (kinks + _VECTOR - 1) // _VECTOR * _VECTOR


@inlined
def _expect(discounted_transition: Array, value: Array, later: Array, kinks: int) -> None:
    """later[b, k] = the sum over j of discounted_transition[k, j] * value[b, j], at every kink.

    The sum is written out for eight price states at once, which saves passes over the kinks. The transitions are
    padded with zeros for that.
    """
    last = len(discounted_transition) - 1
    for b in range(len(value)):
        for k in range(last + 1):
            total = later[b, k]
            rows = value[b]
            for j in range(0, last + 1, _VECTOR):
                weights = discounted_transition[k, j:]
                w0 = weights[0]
                w1 = weights[1]
                w2 = weights[2]
                w3 = weights[3]
                w4 = weights[4]
                w5 = weights[5]
                w6 = weights[6]
                w7 = weights[7]
                v0 = rows[j]
                v1 = rows[min(j + 1, last)]
                v2 = rows[min(j + 2, last)]
                v3 = rows[min(j + 3, last)]
                v4 = rows[min(j + 4, last)]
                v5 = rows[min(j + 5, last)]
                v6 = rows[min(j + 6, last)]
                v7 = rows[min(j + 7, last)]
                for g in range(kinks):
                    low = w0 * v0[g] + w1 * v1[g] + w2 * v2[g] + w3 * v3[g]
                    high = w4 * v4[g] + w5 * v5[g] + w6 * v6[g] + w7 * v7[g]
                    total[g] = low + high + (total[g] if j else 0.0)


@inlined
def _add_indices(margin: Array, later: Array, tolls: Array, order: Array, kinks: int, indices: Array) -> int:
    """Where charging gains nothing at a toll in this range, make that toll a kink. Return the number of kinks."""
    demands, states, _ = later.shape
    for b in range(1, demands):
        for k in range(states):
            if not _gain(margin, later, tolls, b, k, _LOW_EDGE) > 0 >= _gain(margin, later, tolls, b, k, _HIGH_EDGE):
                continue

            # The gain falls with the toll, which is indexability. Bisect for the two kinks around its zero.
            low = 0
            high = kinks - 1
            while high - low > 1:
                middle = (low + high) // 2
                if _gain(margin, later, tolls, b, k, order[middle]) > 0:
                    low = middle
                else:
                    high = middle
            left = order[low]
            right = order[high]
            above = _gain(margin, later, tolls, b, k, left)
            below = -_gain(margin, later, tolls, b, k, right)

            nearest = left if above < below else right
            if min(above, below) < _ROUNDING * (1 + abs(later[b, k, nearest])):  # a kink already, but for rounding
                indices[k, b] = tolls[nearest]
                continue

            # Everything is linear between two kinks, so interpolate the new one and each value at it.
            share = above / (above + below)
            index = tolls[left] + share * (tolls[right] - tolls[left])
            indices[k, b] = index
            tolls[kinks] = index
            for rows in later:
                for row in rows:
                    row[kinks] = row[left] + share * (row[right] - row[left])
            for place in range(kinks, high, -1):
                order[place] = order[place - 1]
            order[high] = kinks
            kinks += 1
    return kinks


@inlined
def _gain(margin: Array, later: Array, tolls: Array, b: int, k: int, kink: int) -> float:
    """What charging gains over waiting, at the toll of this kink."""
    return margin[k] - tolls[kink] + later[b - 1, k, kink] - later[b, k, kink]


@inlined
def _maximise(margin: Array, later: Array, value: Array, tolls: Array, kinks: int) -> None:
    """Equation (9): the better of waiting and charging. With no demand, the active action earns only -toll."""
    for b in range(len(value) - 1, -1, -1):
        for k in range(len(margin)):
            best = value[b, k]
            after_waiting = later[b, k]
            after_charging = later[max(b - 1, 0), k]
            earned = margin[k] * (b > 0)
            for g in range(kinks):
                best[g] = max(after_waiting[g], earned - tolls[g] + after_charging[g])
