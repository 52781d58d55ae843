"""Discounted counts, from reset, of what no action can change: visits to each price state, and arrivals."""

import numpy as np

from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array


def discounted_visits(scenario: Scenario) -> Array:
    """[period, price state]: the discounted number of slots spent there. It sums to 1 / (1 - discount)."""
    return _renewals(scenario, np.ones((scenario.n_periods, 1)))


def discounted_arrivals(scenario: Scenario) -> Array:
    """[T, period, price state, B]: the discounted number of EVs that begin their stay there, over all chargers."""
    total = np.zeros((scenario.max_lead_time + 1, *scenario.cost.shape, scenario.max_demand + 1))
    # An EV that is first seen in period h follows the distribution of period h - 1.
    entering = np.roll(arrival_table(scenario), 1, axis=1)
    chargers_by_class = np.bincount(charger_classes(scenario))
    for distribution, chargers in zip(entering, chargers_by_class, strict=False):
        stays = distribution[:, 1:].sum(axis=2)  # [period, T - 1]
        stays[:, 0] += distribution[:, 0, 0]  # an empty charger draws again after one slot
        draws = _renewals(scenario, stays)
        total += chargers * np.einsum("hk,htb->thkb", draws, distribution)
    return total


def _renewals(scenario: Scenario, gaps: Array) -> Array:
    """The discounted count, by [period, price state], of an event that happens at reset and then recurs.

    After one in period h, the next comes d + 1 slots later with probability gaps[h, d]. With `onward` the
    discounted chance of going from one event's (period, price state) to the next's, counts = start + counts @ onward.
    """
    from scipy import sparse  # slow to import, and not needed once the tolls are in the cache
    from scipy.sparse.linalg import spsolve

    periods, states = scenario.cost.shape
    size = periods * states
    period = np.arange(periods)

    # `onward` has a block of [price state, price state] for each period and each gap, modulo the day.
    offsets = min(periods, gaps.shape[1])
    blocks = np.zeros((periods, offsets, states, states))
    ahead = np.eye(states)  # the discounted transition over d + 1 slots
    for d in range(gaps.shape[1]):
        ahead = scenario.discount * ahead @ scenario.transition[(period + d) % periods]
        blocks[:, d % periods] += gaps[:, d, None, None] * ahead
    columns = (period[:, None] + np.arange(offsets) + 1) % periods
    row_starts = np.arange(periods + 1) * offsets
    onward = sparse.bsr_array((blocks.reshape(-1, states, states), columns.ravel(), row_starts), shape=(size, size))

    start = np.zeros(size)
    start[:states] = scenario.prices.initial / scenario.prices.initial.sum()
    counts = spsolve(sparse.csc_matrix(sparse.eye_array(size) - onward.T), start)
    return np.maximum(counts, 0).reshape(periods, states)
