"""The congestion index: an EV's gain from charging now, when later slots carry the tolls that the lot itself causes."""

from functools import lru_cache

import numpy as np

from baselines.index.values import Values, backward
from ev_bandit_env.arrays import Array
from ev_bandit_env.lots import Lots
from ev_bandit_env.scenario import Scenario, ScenarioLike

ROUNDS = 16
QUANTILES = 32
SEED = 2**70  # of days that no evaluation is likely to use


def congestion_table(scenario: ScenarioLike) -> Array:
    """The congestion index as [period, price state, T, B]. It is 0 where T or B is."""
    return congestion_values(Scenario.load(scenario)).gain.transpose(1, 2, 0, 3).copy()


@lru_cache(maxsize=4)
def congestion_values(scenario: Scenario) -> Values:
    """Alternate between simulating the policy and valuing an EV against the clearing tolls that were seen."""
    tolls = np.zeros((*scenario.cost.shape, QUANTILES))
    values = _against(scenario, tolls)
    if 0 < scenario.max_active < scenario.n_chargers:
        lots = Lots.started(scenario, range(SEED, SEED + int(np.clip(2560 // scenario.n_chargers, 16, 256))))
        for done in range(ROUNDS):
            seen = _quantiles(scenario, *_clearing_tolls(lots, values.gain))
            tolls += (seen - tolls) * max(0.25, 1 / (1 + done / 2))
            values = _against(scenario, tolls)
    return values


def auction(lots: Lots, gain: Array) -> tuple[Array, Array]:
    """Sell this slot's capacity to the highest gains, for 0 < M < N. Return the request and each lane's clearing toll.

    The toll lies midway between the last gain served and the first refused. The projection settles ties.
    """
    state, refused = lots.batch.state, lots.scenario.n_chargers - lots.scenario.max_active
    bids = gain[state.lead_time, state.period[:, None], state.price_state[:, None], state.demand]
    first_refused, last_served = np.sort(bids, axis=1)[:, refused - 1 : refused + 1].T
    request = (bids >= last_served[:, None]) & (bids > 0)
    return request.view(np.int8), np.maximum((first_refused + last_served) / 2, 0)


def _against(scenario: Scenario, tolls: Array) -> Values:
    """An EV's values when it learns each slot's toll on reaching it, drawn from [period, price state, quantile]."""
    return backward(scenario, lambda gain: np.maximum(gain[..., None] - tolls[:, :, None], 0).mean(axis=3))


def _clearing_tolls(lots: Lots, gain: Array) -> tuple[Array, Array]:
    """Run on for some days. Return each slot's (period, price state), flattened, and its clearing toll."""
    scenario, state = lots.scenario, lots.batch.state
    shape = (max(240, 5 * scenario.n_periods), lots.lanes)
    where, tolls = np.empty(shape, np.int64), np.empty(shape)
    for slot in range(len(where)):
        where[slot] = state.period * scenario.n_price_states + state.price_state
        request, tolls[slot] = auction(lots, gain)
        lots.step(request)
    return where.ravel(), tolls.ravel()


def _quantiles(scenario: Scenario, where: Array, tolls: Array) -> Array:
    """[period, price state, quantile] of the tolls seen; zero where there were none."""
    ordered = np.append(tolls[np.lexsort((tolls, where))], 0.0)
    counts = np.bincount(where, minlength=scenario.cost.size)[:, None]
    picks = np.cumsum(counts, axis=0) - counts + (counts * (np.arange(QUANTILES) + 0.5) / QUANTILES).astype(np.int64)
    return np.where(counts > 0, ordered[picks], 0).reshape(*scenario.cost.shape, QUANTILES)
