"""The exact moments of discounted sums of a scenario's prices and arrivals, which the control variates need."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

_CONSTANT = 1e-14  # a sum whose variance is below this share of its square varies only by rounding


def to_go(step: Array, earned: Array) -> Array:
    """The periodic solution of value[h] = earned[h] + step[h] @ value[h + 1], as [period, price state, column]."""
    periods, states, _ = step.shape
    backwards = range(periods - 1, -1, -1)

    # Over one whole day, value[0] = day_earned + day_step @ value[0].
    day_step = np.eye(states)
    day_earned = np.zeros(earned.shape[1:])
    for period in backwards:
        day_step = step[period] @ day_step
        day_earned = earned[period] + step[period] @ day_earned
    following = np.linalg.solve(np.eye(states) - day_step, day_earned)

    values = np.empty(earned.shape)
    for period in backwards:
        following = earned[period] + step[period] @ following
        values[period] = following
    return values


class PriceMoments(NamedTuple):
    """Of several discounted sums over an episode, from its reset."""

    mean: Array  # [sum]
    covariance: Array  # [sum, sum]
    first_skewness: float  # of the first sum alone


def price_moments(scenario: Scenario, value: Array) -> PriceMoments:
    """`value` [period, price state, sum] is each sum's expectation from that state on.

    Each move of the price chain changes the expectation of what follows, by a shock of mean zero. By the law of total
    cumulance, with d the discount and primes for the next state,

        covariance = d^2 E[shock shock^T + covariance']
        third cumulant = d^3 E[shock^3 + 3 shock variance' + third cumulant']

    The draw of the first state is one more such shock, with no discount.
    """
    moves = scenario.transition  # [period, price state, next price state]
    discount = scenario.discount
    periods, states, sums = value.shape

    next_value = np.roll(value, -1, axis=0)
    expected = moves @ next_value
    shocks = next_value[:, None] - expected[:, :, None]  # [period, price state, next price state, sum]
    shock_covariance = np.einsum("hkj,hkjf,hkjg->hkfg", moves, shocks, shocks).reshape(periods, states, -1)
    covariance = to_go(discount**2 * moves, discount**2 * shock_covariance)  # [period, price state, pair of sums]

    # The third cumulant is needed for the first sum alone.
    shock = shocks[..., 0]
    variance = covariance[..., 0]
    next_variance = np.roll(variance, -1, axis=0)[:, None]
    shock_cumulant = (moves * shock * (shock**2 + 3 * next_variance)).sum(axis=2, keepdims=True)
    cumulant = to_go(discount**3 * moves, discount**3 * shock_cumulant)[..., 0]

    # An episode starts in period 0, in a drawn price state.
    initial = scenario.prices.initial / scenario.prices.initial.sum()
    mean = initial @ value[0]
    start_shocks = value[0] - mean  # [price state, sum]
    within_states = (initial @ covariance[0]).reshape(sums, sums)
    between_states = (initial * start_shocks.T) @ start_shocks
    total_covariance = within_states + between_states

    start_shock = start_shocks[:, 0]
    total_cumulant = initial @ (cumulant[0] + start_shock * (start_shock**2 + 3 * variance[0]))
    total_variance = total_covariance[0, 0]
    varies = total_variance > _CONSTANT * (1 + mean[0] ** 2)
    skewness = float(total_cumulant / total_variance**1.5) if varies else 0.0
    return PriceMoments(mean, total_covariance, skewness)


class DemandMoments(NamedTuple):
    """[period]: of all the discounted demand to come at one charger, when it draws an EV for that period."""

    mean: Array
    variance: Array


def demand_moments(scenario: Scenario, table: Array) -> DemandMoments:
    """`table` [period, lead time, demand] holds the chance of each EV, for the period after that one.

    The charger draws again when the EV has left, or after one slot if none came. With d the discount,

        mean = E[demand + d^wait mean']
        variance = E[(demand + d^wait mean' - mean)^2 + d^(2 wait) variance']
    """
    n_periods, n_lead_times, n_demands = table.shape
    chances = np.roll(table, 1, axis=0)
    period = np.arange(n_periods)[:, None]
    demand = np.arange(n_demands)
    wait = np.maximum(np.arange(n_lead_times), 1)  # [lead time]: slots until the next draw
    next_period = (period + wait) % n_periods  # [period, lead time]
    fade = scenario.discount**wait

    def solve(earned: Array, factor: Array) -> Array:
        """The x [period] for which x = E[earned + factor x']."""
        system = np.eye(n_periods)
        np.subtract.at(system, (period, next_period), chances.sum(axis=2) * factor)
        return np.linalg.solve(system, (chances * earned).sum(axis=(1, 2)))

    mean = solve(demand, fade)
    change_in_mean = fade * mean[next_period] - mean[:, None]
    shock = demand + change_in_mean[..., None]
    return DemandMoments(mean, variance=solve(shock**2, fade**2))
