"""The Whittle index (the paper's Definition 2), exactly, for any price chain.

What follows an EV's departure is the same under both actions, so each EV is a finite-horizon problem. Charging a
toll for the active action is the same as subsidising the passive one. An EV's value is piecewise linear in that
toll, with a kink at the index of each state that it can reach. So one backward pass that carries every value at
every kink found so far gives each index by linear interpolation, with no iteration.
"""

from functools import lru_cache, partial

import numpy as np

from baselines.cache import kept
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array, frozen
from ev_bandit_env.support.compiled import kernel, lean_kernel
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.threads import run_together, usable_cores

MAX_KINK_VALUES = 200_000_000  # 1.6 GB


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
    threads = 1 if size < 500_000 else min(usable_cores(), periods, MAX_KINK_VALUES // size)
    fill = partial(_fill, 1 - scenario.cost, scenario.discount * scenario.transition, scenario.penalty.copy(), table)
    run_together([partial(fill, first, threads) for first in range(threads)])
    return table


@kernel
def _fill(margin: Array, discounted_transition: Array, penalty: Array, table: Array, first: int, stride: int) -> None:
    """Fill in the states whose EV's last period is first, first + stride, ..."""
    periods, states, lead_times, demands = table.shape
    capacity = 3 + (lead_times - 1) * states * (demands - 1)
    reach = 1.0 + (penalty[-1] - penalty[-2]) + lead_times * 2 * np.abs(margin).max()  # beyond every index
    tolls, order = np.empty(capacity), np.empty(capacity, np.int64)  # kinks as found, and their rising order
    value, spare = np.empty((demands, states, capacity)), np.empty((states, capacity))
    for last_period in range(first, periods, stride):
        kinks = 3
        for g in range(kinks):
            tolls[g], order[g] = (g - 1) * reach, g
            for b in range(demands):
                value[b, :, g] = -penalty[b]
        for lead_time in range(1, lead_times):
            period = (last_period - lead_time + 1) % periods
            if lead_time > 1:
                _expect(discounted_transition[period], value, spare, kinks)
            kinks = _add_indices(margin[period], value, tolls, order, kinks, table[period, :, lead_time])
            _maximise(margin[period], value, tolls, kinks)


@lean_kernel
def _expect(discounted_transition: Array, value: Array, spare: Array, kinks: int) -> None:
    """Turn next slot's values into their discounted expectation in this one."""
    for rows in value:
        for k in range(len(rows)):
            for g in range(kinks):
                spare[k, g] = rows[k, g]
                rows[k, g] = 0.0
        for k in range(len(rows)):
            for j in range(len(rows)):
                weight = discounted_transition[k, j]
                if weight:
                    for g in range(kinks):
                        rows[k, g] += weight * spare[j, g]


@lean_kernel
def _add_indices(margin: Array, later: Array, tolls: Array, order: Array, kinks: int, indices: Array) -> int:
    """Find the toll at which charging gains nothing in each state, make it a kink, and return the number of kinks."""
    demands, states, _ = later.shape
    for b in range(1, demands):
        for k in range(states):
            low, high = 0, kinks - 1  # the gain falls with the toll: this is indexability
            while high - low > 1:
                middle = (low + high) // 2
                g = order[middle]
                if margin[k] - tolls[g] + later[b - 1, k, g] - later[b, k, g] > 0:
                    low = middle
                else:
                    high = middle
            left, right = order[low], order[high]
            above = margin[k] - tolls[left] + later[b - 1, k, left] - later[b, k, left]
            below = tolls[right] - margin[k] + later[b, k, right] - later[b - 1, k, right]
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


@lean_kernel
def _maximise(margin: Array, value: Array, tolls: Array, kinks: int) -> None:
    """Equation (9): the better of waiting and charging. With no demand, the active action earns only -toll."""
    for k in range(len(margin)):
        for b in range(len(value) - 1, 0, -1):
            waits, charges = value[b, k], value[b - 1, k]
            for g in range(kinks):
                waits[g] = max(waits[g], margin[k] - tolls[g] + charges[g])
        for g in range(kinks):
            value[0, k, g] += max(0.0, -tolls[g])
