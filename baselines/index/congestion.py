"""The congestion index: an EV's gain from charging now, when later slots carry the tolls that the lot itself causes.

A crowded lot stays crowded, so its tolls are high for hours on end. An EV that took them to be independent would wait
for a cheap slot that never comes. The table therefore also looks at the backlog, the demand of all parked EVs, in a
few levels. A "situation" is a price state with a backlog level, numbered price state * levels + level.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from baselines.cache import kept
from baselines.index.tolls import congestion_relaxation
from baselines.index.values import Values, backward
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import kernel, lean_kernel

ROUNDS = 24
EDGE_ROUNDS = 18  # after these, the levels stay as they are
LEVELS = 5
QUANTILES = 32
MAX_ENTRIES = 20_000_000  # a larger table gets fewer levels
SEED = 2**70  # of days that no evaluation is likely to use
_ABOVE_ZERO = np.nextafter(0, 1)


class CongestionIndex(NamedTuple):
    values: Values  # [T, period, situation, B]; the index is the gain
    edges: Array  # [period, levels - 1]: the largest backlog of each level but the last

    @property
    def table(self) -> Array:
        """[period, situation, T, B]."""
        return self.values.gain.transpose(1, 2, 0, 3)


@kernel
def situations(edges: Array, state: State) -> Array:
    """[lane]."""
    found = np.empty(len(state.period), np.int64)
    for lane in range(len(found)):
        backlog, found[lane] = 0, state.price_state[lane] * (edges.shape[1] + 1)
        for i in range(state.demand.shape[1]):
            backlog += int(state.demand[lane, i])
        for edge in edges[state.period[lane]]:
            found[lane] += edge < backlog
    return found


def auction(lots: Lots, index: CongestionIndex) -> tuple[Array, Array]:
    """Sell this slot's capacity to the highest gains, for 0 < M < N. Return the request and each lane's clearing toll.

    The toll lies midway between the last gain served and the first refused. The projection settles ties.
    """
    state, refused = lots.batch.state, lots.scenario.n_chargers - lots.scenario.max_active
    bids = np.empty(state.demand.shape)
    _look_up(index.values.gain, situations(index.edges, state), state, bids)
    first_refused, last_served = np.sort(bids, axis=1)[:, refused - 1 : refused + 1].T
    request = bids >= np.maximum(last_served, _ABOVE_ZERO)[:, None]
    return request.view(np.int8), np.maximum((first_refused + last_served) / 2, 0)


@lean_kernel
def _look_up(gain: Array, situation: Array, state: State, bids: Array) -> None:
    for lane in range(len(bids)):
        for i in range(bids.shape[1]):
            bids[lane, i] = gain[state.lead_time[lane, i], state.period[lane], situation[lane], state.demand[lane, i]]


@lru_cache(maxsize=4)
def congestion_index(scenario: Scenario) -> CongestionIndex:
    def arrays() -> list[Array]:
        index = _settled(scenario)
        return [*index.values, index.edges]

    value, gain, edges = kept(("congestion index", scenario.digest), arrays)
    return CongestionIndex(Values(value, gain), edges)


def _settled(scenario: Scenario) -> CongestionIndex:
    """Alternate between simulating the policy and valuing an EV against the clearing tolls that were seen."""
    contested = 0 < scenario.max_active < scenario.n_chargers
    entries = scenario.cost.size * max(
        (scenario.max_lead_time + 1) * (scenario.max_demand + 1), 5 * len(scenario.cost[0])
    )
    levels = int(np.clip(MAX_ENTRIES // entries, 1, LEVELS)) if contested else 1
    edges = np.zeros((scenario.n_periods, levels - 1))
    start = congestion_relaxation(scenario).tolls  # nearly right for a large lot, which would settle slowly from zero
    tolls = np.tile(start[:, :, None, None], (levels, QUANTILES))
    moves = np.zeros((*scenario.cost.shape, levels, levels)) + np.eye(levels)
    index = CongestionIndex(_against(scenario, tolls, moves), edges)
    if contested:
        lots = Lots.started(scenario, range(SEED, SEED + int(np.clip(10_000 // scenario.n_chargers, 16, 256))))
        for done in range(ROUNDS):
            seen, step = _simulate(lots, index), 1.5 / (5 + done)
            edges = _level_edges(seen, edges.shape) if done < EDGE_ROUNDS else edges
            level = (edges[seen.period] < seen.backlog[..., None]).sum(axis=-1)
            tolls += step * (_toll_quantiles(seen, level, tolls.shape[:-1]) - tolls)
            moves += step * (_level_moves(seen, level, moves.shape) - moves)
            index = CongestionIndex(_against(scenario, tolls, moves), edges)
    return index


def _against(scenario: Scenario, tolls: Array, moves: Array) -> Values:
    """An EV's values when it learns each slot's toll on reaching it, drawn from that situation's quantiles."""
    periods, states, levels, _ = tolls.shape
    joint = np.einsum("hkj,hkyz->hkyjz", scenario.transition, moves).reshape(periods, states * levels, -1)
    by_situation = tolls.reshape(periods, states * levels, -1)
    chain = scenario.cost.repeat(levels, axis=1), joint
    return backward(scenario, lambda gain: _expected_surplus(gain, by_situation), chain)


@kernel
def _expected_surplus(gain: Array, tolls: Array) -> Array:
    surplus = np.zeros(gain.shape)
    for period, situation, demand in np.ndindex(gain.shape):
        total, bid = 0.0, gain[period, situation, demand]
        for toll in tolls[period, situation]:
            total += max(bid - toll, 0.0)
        surplus[period, situation, demand] = total / tolls.shape[2]
    return surplus


class _Seen(NamedTuple):
    """Each is [slot, lane]."""

    period: Array
    price_state: Array
    backlog: Array
    toll: Array


def _simulate(lots: Lots, index: CongestionIndex) -> _Seen:
    state, shape = lots.batch.state, (max(240, 5 * lots.scenario.n_periods), lots.lanes)
    seen = _Seen(np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape), np.empty(shape))
    for slot in range(shape[0]):
        seen.period[slot], seen.price_state[slot] = state.period, state.price_state
        seen.backlog[slot] = state.demand.sum(axis=1)
        request, seen.toll[slot] = auction(lots, index)
        lots.step(request)
    return seen


def _level_edges(seen: _Seen, shape: tuple[int, ...]) -> Array:
    """Levels that are equally common in each period."""
    shares = np.arange(1, shape[1] + 1) / (shape[1] + 1)
    return np.floor([np.quantile(seen.backlog[seen.period[:, 0] == period], shares) for period in range(shape[0])])


def _level_moves(seen: _Seen, level: Array, shape: tuple[int, ...]) -> Array:
    """[period, price state, level, next level]. One made-up visit that keeps its level covers what was never seen."""
    counts = np.zeros(shape) + np.eye(shape[-1])
    np.add.at(counts, (seen.period[:-1], seen.price_state[:-1], level[:-1], level[1:]), 1)
    return counts / counts.sum(axis=-1, keepdims=True)


def _toll_quantiles(seen: _Seen, level: Array, shape: tuple[int, ...]) -> Array:
    """[period, price state, level, quantile]. A level that was never seen takes the tolls of all levels together."""
    tolls, where = seen.toll.ravel(), np.ravel_multi_index((seen.period, seen.price_state, level), shape).ravel()
    rising, size = np.argsort(tolls), int(np.prod(shape))
    pooled = _quantiles(where[rising] // shape[2], tolls[rising], np.zeros((size // shape[2], 1)))
    return _quantiles(where[rising], tolls[rising], pooled.repeat(shape[2], axis=0)).reshape(*shape, QUANTILES)


def _quantiles(group: Array, rising: Array, fallback: Array) -> Array:
    """[group, quantile] of sorted values, or the fallback's row for a group that has none."""
    ordered = np.append(rising[np.argsort(group, kind="stable")], 0.0)
    counts = np.bincount(group, minlength=len(fallback))[:, None]
    picks = np.cumsum(counts, axis=0) - counts + (counts * (np.arange(QUANTILES) + 0.5) / QUANTILES).astype(np.int64)
    return np.where(counts > 0, ordered[picks], fallback)
