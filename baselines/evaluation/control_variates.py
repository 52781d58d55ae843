"""Control variates: taking out of an estimate whether its days were dear or cheap, busy or quiet.

An episode's controls are discounted sums that no action can change, and whose means and spread are known exactly: the
cost, the cost above the selling price, the congestion bound's toll, and the demand of arriving EVs.
"""

from functools import lru_cache

import numpy as np

from baselines.bounds.regret import ledger
from baselines.evaluation.moments import demand_moments, price_moments, to_go
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array

PRICE_CONTROLS = 3  # the first three depend on the price state alone
DEMAND_CONTROL = PRICE_CONTROLS  # the position of the last
CONTROLS = PRICE_CONTROLS + 1
MIN_EPISODES = 30  # with fewer, fitting the slopes adds more noise than it removes
LEAST_VARIANCE = 0.4  # a direction in which the sample varies less than this share of the truth has missed something
NOISE_RATIO = 2.0  # slopes are dropped unless they explain this many times what chance would
_CONSTANT = 1e-7  # a control whose spread is below this share of its size varies only by rounding
_REDUNDANT = 1e-6  # a direction with less variance than this is a combination of the others
_TINY = 1e-300  # stands in for a zero divisor


def with_control_variates(samples: Array, controls: Array) -> Array:
    """Subtract from each episode's sample what its controls explain. They must have mean 0 and covariance I.

    Each episode's slopes are fitted on the other episodes, so the mean stays unbiased. Where those hardly vary in some
    direction, as when they miss a rare price spike, least squares would extrapolate wildly. Such a slope is divided by
    LEAST_VARIANCE instead. Slopes that chance could explain are shrunk to zero, as by James and Stein.
    """
    episodes, n_controls = controls.shape
    if episodes < MIN_EPISODES or not n_controls or not np.ptp(samples):
        return samples

    others = _covariance_of_the_others(np.column_stack([controls, samples]))
    among_controls = others[:, :-1, :-1]
    with_sample = others[:, :-1, -1]
    sample_variance = others[:, -1, -1]

    # Along the controls' principal axes, least squares is one division for each: slope = covariance / variance.
    variances, axes = np.linalg.eigh(among_controls)
    covariances = np.einsum("eij,ei->ej", axes, with_sample)
    slopes = covariances / np.maximum(variances, LEAST_VARIANCE)

    # Var(y) - Var(y - b x) = b (2 Cov(x, y) - b Var(x))
    explained = (slopes * (2 * covariances - slopes * variances)).sum(axis=1)
    unexplained = np.maximum(sample_variance - explained, 0)
    by_chance = unexplained * n_controls / (episodes - 2 - n_controls)
    trust = np.maximum(explained - NOISE_RATIO * by_chance, 0) / np.maximum(explained, _TINY)
    return samples - trust * np.einsum("ej,eij,ei->e", slopes, axes, controls)


def _covariance_of_the_others(values: Array) -> Array:
    """[episode, column, column]: the sample covariance of `values` [episode, column] with that episode left out."""
    count = len(values)
    centred = values - values.mean(axis=0)
    scatter = centred.T @ centred
    own_part = centred[:, :, None] * centred[:, None, :] * count / (count - 1)
    return (scatter - own_part) / (count - 2)


class Controls:
    """A scenario's controls, with their exact moments.

    Attributes:
        by_state: [period, price state, control]: what one slot adds to each price control.
        cost_skewness: That of an episode's discounted cost.
        mean_demand: The expected discounted demand of an episode, in slots of charge.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

        above_selling_price = np.maximum(scenario.cost - 1, 0)
        self.by_state = np.stack([scenario.cost, above_selling_price, ledger(scenario).tolls], axis=-1)
        self._prices_to_go = to_go(scenario.discount * scenario.transition, self.by_state)
        prices = price_moments(scenario, self._prices_to_go)
        self.cost_skewness = prices.first_skewness

        by_class = [demand_moments(scenario, table) for table in arrival_table(scenario)]
        self._demand_to_go = np.array([moments.mean for moments in by_class])  # [charger class, period]
        demand_variance = np.array([moments.variance for moments in by_class])
        classes = charger_classes(scenario)
        self.mean_demand = float(self._demand_to_go[classes, 0].sum())  # an episode starts in period 0

        # Demand is independent of prices, and from one charger to the next.
        covariance = np.zeros((CONTROLS, CONTROLS))
        covariance[:PRICE_CONTROLS, :PRICE_CONTROLS] = prices.covariance
        covariance[DEMAND_CONTROL, DEMAND_CONTROL] = demand_variance[classes, 0].sum()
        self._mean = np.append(prices.mean, self.mean_demand)
        self._whitening = _whitening(self._mean, covariance)

    def standardised(self, sums: Array, last: State, slots: int) -> Array:
        """[lane, control], with mean 0 and uncorrelated variances of 1. Controls that cannot vary are left out.

        `sums` holds the prices of `slots` slots, and the arrivals up to and including those in the state `last`. What
        is expected after that is added, which makes the mean exact for an episode of any length.
        """
        scenario = self._scenario
        wait = np.maximum(last.lead_time, 1)  # [lane, charger]: slots until it next draws an EV
        period_then = (last.period[:, None] + wait) % scenario.n_periods
        demand_then = self._demand_to_go[charger_classes(scenario), period_then]
        demand_to_come = (scenario.discount**wait * demand_then).sum(axis=1)
        prices_to_come = self._prices_to_go[last.period, last.price_state]
        to_come = np.column_stack([prices_to_come, demand_to_come])
        return (sums + scenario.discount**slots * to_come - self._mean) @ self._whitening


@lru_cache(maxsize=4)
def controls_of(scenario: Scenario) -> Controls:
    return Controls(scenario)


def _whitening(mean: Array, covariance: Array) -> Array:
    """The matrix W for which (x - mean) @ W has covariance I. It has a column for each direction in which x varies."""
    spread = np.sqrt(np.diag(covariance))
    varies = spread > _CONSTANT * (1 + np.abs(mean))
    scale = 1 / np.where(varies, spread, np.inf)
    correlation = covariance * np.outer(scale, scale)
    variances, axes = np.linalg.eigh(correlation)
    kept = variances > _REDUNDANT
    return scale[:, None] * axes[:, kept] / np.sqrt(variances[kept])
