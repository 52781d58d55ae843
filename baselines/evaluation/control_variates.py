"""Control variates: taking out of an estimate whether its days were dear or cheap, busy or quiet."""

from functools import lru_cache

import numpy as np

from baselines.bounds.regret import horizon, ledger
from baselines.index.flows import discounted_demand, discounted_visits
from ev_bandit_env.engine.lots import Lots, batches
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

MIN_EPISODES = 30  # with fewer, fitting the slopes adds more noise than it removes


def with_control_variates(samples: Array, scenario: Scenario, seeds: range) -> Array:
    """Subtract from each episode's sample what its controls explain.

    Controls have mean zero, and each episode's slopes are fitted on the other episodes, so the mean stays unbiased.
    """
    if len(seeds) < MIN_EPISODES or not np.ptp(samples):
        return samples
    controls = _controls(scenario, seeds)
    design, centred = np.column_stack([np.ones(len(controls)), controls]), samples - samples.mean()
    gram = design.T @ design - design[:, :, None] * design[:, None, :]
    moments = design.T @ centred - design * centred[:, None]
    slopes = np.einsum("eij,ej->ei", np.linalg.pinv(gram, 1e-9, hermitian=True), moments)[:, 1:]
    return samples - (slopes * controls).sum(axis=1)


@lru_cache(maxsize=2)
def _controls(scenario: Scenario, seeds: range) -> Array:
    """[episode, kind]: discounted sums of cost, of cost above the selling price, of tolls and of demand, less means."""
    by_state = np.stack([scenario.cost, np.maximum(scenario.cost - 1, 0), ledger(scenario).tolls], axis=-1)
    means = np.append(np.einsum("hk,hkf->f", discounted_visits(scenario), by_state), discounted_demand(scenario))
    sums = np.concatenate([_sums(Lots.started(scenario, batch), by_state) for batch in batches(scenario, seeds)])
    varies = np.ptp(sums, axis=0) > 1e-9 * (1 + np.abs(means))
    return (sums - means * (1 - scenario.discount ** horizon(scenario)))[:, varies] / sums[:, varies].std(axis=0)


def _sums(lots: Lots, by_state: Array) -> Array:
    state, idle = lots.batch.state, np.zeros_like(lots.batch.active)
    prices, demand, free = np.zeros((lots.lanes, by_state.shape[2])), np.zeros(idle.shape), np.ones(idle.shape, bool)
    for slot in range(horizon(lots.scenario)):
        weight = lots.scenario.discount**slot
        prices += weight * by_state[state.period, state.price_state]
        demand += weight * (state.demand * free)
        free = state.lead_time <= 1
        lots.step(idle)
    return np.column_stack([prices, demand.sum(axis=1)])
