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
    entering = np.roll(
        arrival_table(scenario), 1, axis=1
    )  # an EV first seen in period h follows the distribution of h - 1
    for distribution, chargers in zip(entering, np.bincount(charger_classes(scenario)), strict=False):
        stays = distribution[:, 1:].sum(axis=2)
        stays[:, 0] += distribution[:, 0, 0]  # an empty charger draws again after one slot
        total += chargers * np.einsum("hk,htb->thkb", _renewals(scenario, stays), distribution)
    return total


def _renewals(scenario: Scenario, gaps: Array) -> Array:
    """The discounted count, by [period, price state], of an event that happens at reset and then recurs.

    After one in period h, the next comes d + 1 slots later with probability gaps[h, d].
    """
    from scipy import sparse  # slow to import, and not needed once the tolls are in the cache
    from scipy.sparse.linalg import spsolve

    periods, states = scenario.cost.shape
    period, offsets = np.arange(periods), min(periods, gaps.shape[1])
    blocks, ahead = np.zeros((periods, offsets, states, states)), np.eye(states)
    for d in range(gaps.shape[1]):
        ahead = scenario.discount * ahead @ scenario.transition[(period + d) % periods]
        blocks[:, d % periods] += gaps[:, d, None, None] * ahead
    columns = (period[:, None] + np.arange(offsets) + 1) % periods
    layout = (blocks.reshape(-1, states, states), columns.ravel(), np.arange(periods + 1) * offsets)
    onward = sparse.bsr_array(layout, shape=(periods * states, periods * states))
    start = np.zeros(periods * states)
    start[:states] = scenario.prices.initial / scenario.prices.initial.sum()
    counts = spsolve(sparse.csc_matrix(sparse.eye_array(periods * states) - onward.T), start)
    return np.maximum(counts, 0).reshape(periods, states)
