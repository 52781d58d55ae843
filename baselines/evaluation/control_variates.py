"""Control variates: taking out of an estimate whether its days were dear or cheap, busy or quiet.

An episode's controls are discounted sums that no action can change, and whose means and spread are known exactly: the
cost, the cost above the selling price, the congestion bound's toll, and the demand of arriving EVs.
"""

from functools import lru_cache

import numpy as np

from baselines.bounds.regret import ledger
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array

PRICE_CONTROLS = 3
CONTROLS = PRICE_CONTROLS + 1
MIN_EPISODES = 30  # with fewer, fitting the slopes adds more noise than it removes
LEAST_VARIANCE = 0.4  # a direction in which the sample varies less than this share of the truth has missed something
NOISE_RATIO = 2.0  # slopes are dropped unless they explain this many times what chance would


def with_control_variates(samples: Array, controls: Array) -> Array:
    """Subtract from each episode's sample what its controls explain. They must have mean 0 and covariance I.

    Each episode's slopes are fitted on the other episodes, so the mean stays unbiased. Where those hardly vary in some
    direction, as when they miss a rare price spike, least squares would extrapolate wildly. Such a slope is divided by
    LEAST_VARIANCE instead. Slopes that chance could explain are shrunk to zero, as by James and Stein.
    """
    count, kinds = controls.shape
    if count < MIN_EPISODES or not kinds or not np.ptp(samples):
        return samples
    both = np.column_stack([controls, samples])
    both -= both.mean(axis=0)
    others = (both.T @ both - both[:, :, None] * both[:, None, :] * count / (count - 1)) / (count - 2)
    variances, axes = np.linalg.eigh(others[:, :-1, :-1])
    covariances = np.einsum("eij,ei->ej", axes, others[:, :-1, -1])
    slopes = covariances / np.maximum(variances, LEAST_VARIANCE)
    explained = (slopes * (2 * covariances - slopes * variances)).sum(axis=1)
    by_chance = np.maximum(others[:, -1, -1] - explained, 0) * kinds / (count - 2 - kinds)
    trust = np.maximum(explained - NOISE_RATIO * by_chance, 0) / np.maximum(explained, 1e-300)
    return samples - trust * np.einsum("ej,eij,ei->e", slopes, axes, controls)


class Controls:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, cost = scenario, scenario.cost
        self.by_state = np.stack([cost, np.maximum(cost - 1, 0), ledger(scenario).tolls], axis=-1)
        self._prices = _to_go(scenario.discount * scenario.transition, self.by_state)  # [period, price state, control]
        price_mean, price_covariance, self.cost_skewness = _price_moments(scenario, self._prices)
        self._demand, spread = np.array(
            [_demand_moments(scenario, table) for table in arrival_table(scenario)]
        ).swapaxes(0, 1)
        classes, covariance = charger_classes(scenario), np.zeros((CONTROLS, CONTROLS))
        covariance[:-1, :-1], covariance[-1, -1] = price_covariance, spread[classes, 0].sum()
        self.mean_demand = float(self._demand[classes, 0].sum())
        self._mean = np.append(price_mean, self.mean_demand)
        size = np.sqrt(np.diag(covariance))
        scale = 1 / np.where(size > 1e-7 * (1 + np.abs(self._mean)), size, np.inf)
        variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
        self._whitening = scale[:, None] * axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6])

    def standardised(self, sums: Array, last: State, slots: int) -> Array:
        """[lane, control], with mean 0 and uncorrelated variances of 1. Controls that cannot vary are left out.

        `sums` holds the prices of `slots` slots, and the arrivals up to and including those in the state `last`. What
        is expected after that is added, which makes the mean exact for an episode of any length.
        """
        scenario, wait = self._scenario, np.maximum(last.lead_time, 1)
        draws = charger_classes(scenario), (last.period[:, None] + wait) % scenario.n_periods
        demand = (scenario.discount**wait * self._demand[draws]).sum(axis=1)
        rest = np.column_stack([self._prices[last.period, last.price_state], demand])
        return (sums + scenario.discount**slots * rest - self._mean) @ self._whitening


@lru_cache(maxsize=4)
def controls_of(scenario: Scenario) -> Controls:
    return Controls(scenario)


def _to_go(step: Array, earned: Array) -> Array:
    """The periodic solution of value[h] = earned[h] + step[h] @ value[h + 1], as [period, price state, column]."""
    day, total = np.eye(step.shape[1]), np.zeros(earned.shape[1:])
    for h in reversed(range(len(step))):
        day, total = step[h] @ day, earned[h] + step[h] @ total
    values, following = np.empty(earned.shape), np.linalg.solve(np.eye(len(day)) - day, total)
    for h in reversed(range(len(step))):
        values[h] = following = earned[h] + step[h] @ following
    return values


def _price_moments(scenario: Scenario, value: Array) -> tuple[Array, Array, float]:
    """The mean and covariance of the sums from reset, and the first one's skewness, by the law of total cumulance."""
    moves, discount, following = scenario.transition, scenario.discount, np.roll(value, -1, axis=0)
    initial = scenario.prices.initial / scenario.prices.initial.sum()
    shocks = following[:, None] - (moves @ following)[:, :, None]  # [period, price state, next price state, control]
    second = np.einsum("hkj,hkjf,hkjg->hkfg", moves, shocks, shocks).reshape(*moves.shape[:2], -1)
    covariance = _to_go(discount**2 * moves, discount**2 * second)
    later = np.roll(covariance, -1, axis=0)[:, None, :, 0]
    third = (moves * shocks[..., 0] * (shocks[..., 0] ** 2 + 3 * later)).sum(axis=2, keepdims=True)
    cumulant = _to_go(discount**3 * moves, discount**3 * third)[0, :, 0]
    mean = initial @ value[0]
    first = value[0] - mean
    total = (initial @ covariance[0]).reshape(PRICE_CONTROLS, -1) + (initial * first.T) @ first
    skew = initial @ (cumulant + first[:, 0] * (first[:, 0] ** 2 + 3 * covariance[0, :, 0]))
    return mean, total, float(skew / total[0, 0] ** 1.5) if total[0, 0] > 1e-14 * (1 + mean[0] ** 2) else 0.0


def _demand_moments(scenario: Scenario, table: Array) -> tuple[Array, Array]:
    """[period]: the mean and variance of the discounted demand at a charger that draws an EV for that period."""
    chances, periods = np.roll(table, 1, axis=0), np.arange(len(table))[:, None]
    wait, demand = np.maximum(np.arange(table.shape[1]), 1), np.arange(table.shape[2])
    then, fade = (periods + wait) % len(table), scenario.discount**wait

    def renewed(earned: Array, factor: Array) -> Array:
        system = np.eye(len(table))
        np.subtract.at(system, (periods, then), chances.sum(axis=2) * factor)
        return np.linalg.solve(system, (chances * earned).sum(axis=(1, 2)))

    mean = renewed(demand, fade)
    return mean, renewed((demand + (fade * mean[then] - mean[:, None])[..., None]) ** 2, fade**2)
