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
from ev_bandit_env.support.compiling.kernels import kernel, lean_kernel

# The table's detail. More tells situations apart more finely, and leaves fewer simulated slots for each.
LEVELS = 5  # of the backlog
QUANTILES = 32  # of each situation's tolls
MAX_ENTRIES = 20_000_000  # a larger table gets fewer levels

# The simulation. More of it gives steadier tolls, and takes longer.
ROUNDS = 24
EDGE_ROUNDS = 18  # after these, the levels stay as they are
_SIMULATED_CHARGERS = 10_000  # over all lanes
_FEWEST_LANES = 16
_MOST_LANES = 256
_DAYS_PER_ROUND = 5
_FEWEST_SLOTS_PER_ROUND = 240

# Round r moves the estimates _STEP_SIZE / (_STEP_DELAY + r) of the way to what it saw. Larger steps settle sooner, but
# let the policy and its tolls swing against each other.
_STEP_SIZE = 1.5
_STEP_DELAY = 5

SEED = 2**70  # of days that no evaluation is likely to use
_ABOVE_ZERO = np.nextafter(0, 1)


class CongestionIndex(NamedTuple):
    values: Values  # [T, period, situation, B]; the index is the gain
    edges: Array  # [period, levels - 1]: the largest backlog of each level but the last

    @property
    def table(self) -> Array:
        """[period, situation, T, B]."""
        return self.values.gain.transpose(1, 2, 0, 3)


class Auction(NamedTuple):
    request: Array  # int8 [lane, charger]
    toll: Array  # [lane]: the toll that clears the slot


@kernel
def situations(edges: Array, state: State) -> Array:
    """[lane]: the number of each lane's situation."""
    levels = edges.shape[1] + 1
    found = np.empty(len(state.period), np.int64)
    for lane in range(len(found)):
        found[lane] = state.price_state[lane] * levels
        backlog = 0
        for i in range(state.demand.shape[1]):
            backlog += int(state.demand[lane, i])
        for edge in edges[state.period[lane]]:
            found[lane] += edge < backlog
    return found


def auction(lots: Lots, index: CongestionIndex) -> Auction:
    """Sell this slot's capacity to the highest gains, for 0 < M < N.

    The toll lies midway between the last gain served and the first refused. The projection settles ties.
    """
    state = lots.batch.state
    refused = lots.scenario.n_chargers - lots.scenario.max_active
    bids = np.empty(state.demand.shape)
    _look_up(index.values.gain, situations(index.edges, state), state, bids)
    rising = np.sort(bids, axis=1)
    first_refused = rising[:, refused - 1]
    last_served = rising[:, refused]
    request = bids >= np.maximum(last_served, _ABOVE_ZERO)[:, None]
    toll = np.maximum((first_refused + last_served) / 2, 0)
    return Auction(request.view(np.int8), toll)


@lean_kernel
def _look_up(gain: Array, situation: Array, state: State, bids: Array) -> None:
    for lane in range(len(bids)):
        for i in range(bids.shape[1]):
            bids[lane, i] = gain[state.lead_time[lane, i], state.period[lane], situation[lane], state.demand[lane, i]]


@lru_cache(maxsize=4)
def congestion_index(scenario: Scenario) -> CongestionIndex:
    def arrays() -> list[Array]:
        index = _settled(scenario)
        return [index.values.value, index.values.gain, index.edges]

    value, gain, edges = kept(("congestion index", scenario.digest), arrays)
    return CongestionIndex(Values(value, gain), edges)


def _settled(scenario: Scenario) -> CongestionIndex:
    """Alternate between simulating the policy and valuing an EV against the clearing tolls that were seen."""
    contested = 0 < scenario.max_active < scenario.n_chargers
    periods, states = scenario.cost.shape
    levels = _affordable_levels(scenario) if contested else 1
    edges = np.zeros((periods, levels - 1))
    start = congestion_relaxation(scenario).tolls  # nearly right for a large lot, which would settle slowly from zero
    tolls = np.tile(start[:, :, None, None], (levels, QUANTILES))  # [period, price state, level, quantile]
    moves = np.tile(np.eye(levels), (periods, states, 1, 1))  # [period, price state, level, next level]
    index = CongestionIndex(_against(scenario, tolls, moves), edges)
    if not contested:
        return index

    lanes = int(np.clip(_SIMULATED_CHARGERS // scenario.n_chargers, _FEWEST_LANES, _MOST_LANES))
    lots = Lots.started(scenario, range(SEED, SEED + lanes))
    for done in range(ROUNDS):
        seen = _simulate(lots, index)
        if done < EDGE_ROUNDS:
            edges = _level_edges(seen, periods, levels)
        level = (edges[seen.period] < seen.backlog[..., None]).sum(axis=-1)
        step = _STEP_SIZE / (_STEP_DELAY + done)
        tolls += step * (_toll_quantiles(seen, level, (periods, states, levels)) - tolls)
        moves += step * (_level_moves(seen, level, moves.shape) - moves)
        index = CongestionIndex(_against(scenario, tolls, moves), edges)
    return index


def _affordable_levels(scenario: Scenario) -> int:
    """The most levels at which both the values and the transitions between situations fit in MAX_ENTRIES."""
    values_per_situation = (scenario.max_lead_time + 1) * (scenario.max_demand + 1)
    transitions_per_situation = LEVELS * scenario.n_price_states
    entries_per_level = scenario.cost.size * max(values_per_situation, transitions_per_situation)
    return int(np.clip(MAX_ENTRIES // entries_per_level, 1, LEVELS))


def _against(scenario: Scenario, tolls: Array, moves: Array) -> Values:
    """An EV's values when it learns each slot's toll on reaching it, drawn from that situation's quantiles."""
    periods, states, levels, _ = tolls.shape
    n_situations = states * levels
    cost = scenario.cost.repeat(levels, axis=1)
    # The price state (k to j) and the level (y to z) move independently, given the period h and k.
    joint = np.einsum("hkj,hkyz->hkyjz", scenario.transition, moves)
    transition = joint.reshape(periods, n_situations, n_situations)
    by_situation = tolls.reshape(periods, n_situations, QUANTILES)
    return backward(scenario, lambda gain: _expected_surplus(gain, by_situation), (cost, transition))


@kernel
def _expected_surplus(gain: Array, tolls: Array) -> Array:
    """[period, situation, B]: the mean of max(gain - toll, 0) over the quantiles of the toll."""
    surplus = np.zeros(gain.shape)
    for period, situation, demand in np.ndindex(gain.shape):
        bid = gain[period, situation, demand]
        total = 0.0
        for toll in tolls[period, situation]:
            total += max(bid - toll, 0.0)
        surplus[period, situation, demand] = total / tolls.shape[2]
    return surplus


class _Seen(NamedTuple):
    """What a round of simulation saw. Each field is [slot, lane]."""

    period: Array
    price_state: Array
    backlog: Array
    toll: Array


def _simulate(lots: Lots, index: CongestionIndex) -> _Seen:
    state = lots.batch.state
    slots = max(_FEWEST_SLOTS_PER_ROUND, _DAYS_PER_ROUND * lots.scenario.n_periods)
    shape = (slots, lots.lanes)
    seen = _Seen(
        period=np.empty(shape, np.int64),
        price_state=np.empty(shape, np.int64),
        backlog=np.empty(shape),
        toll=np.empty(shape),
    )
    for slot in range(slots):
        sold = auction(lots, index)
        seen.period[slot] = state.period
        seen.price_state[slot] = state.price_state
        seen.backlog[slot] = state.demand.sum(axis=1)
        seen.toll[slot] = sold.toll
        lots.step(sold.request)
    return seen


def _level_edges(seen: _Seen, periods: int, levels: int) -> Array:
    """[period, levels - 1]: the edges of levels that are equally common in each period."""
    shares = np.arange(1, levels) / levels
    period_of_slot = seen.period[:, 0]  # it is the same in every lane
    return np.floor([np.quantile(seen.backlog[period_of_slot == period], shares) for period in range(periods)])


def _level_moves(seen: _Seen, level: Array, shape: tuple[int, ...]) -> Array:
    """[period, price state, level, next level]. One made-up visit that keeps its level covers what was never seen."""
    counts = np.zeros(shape) + np.eye(shape[-1])
    np.add.at(counts, (seen.period[:-1], seen.price_state[:-1], level[:-1], level[1:]), 1)
    return counts / counts.sum(axis=-1, keepdims=True)


def _toll_quantiles(seen: _Seen, level: Array, shape: tuple[int, int, int]) -> Array:
    """[period, price state, level, quantile]. A level that was never seen takes the tolls of all levels together."""
    periods, states, levels = shape
    order = np.argsort(seen.toll.ravel())
    rising = seen.toll.ravel()[order]
    group = np.ravel_multi_index((seen.period, seen.price_state, level), shape).ravel()[order]
    pooled = _quantiles(group // levels, rising, fallback=np.zeros((periods * states, 1)))
    by_level = _quantiles(group, rising, fallback=pooled.repeat(levels, axis=0))
    return by_level.reshape(*shape, QUANTILES)


def _quantiles(group: Array, rising: Array, fallback: Array) -> Array:
    """[group, quantile] of sorted values, or the fallback's row for a group that has none."""
    by_group = rising[np.argsort(group, kind="stable")]
    by_group = np.append(by_group, 0.0)  # so that an empty group at the end has something to pick
    counts = np.bincount(group, minlength=len(fallback))[:, None]
    starts = np.cumsum(counts, axis=0) - counts
    within_group = (counts * (np.arange(QUANTILES) + 0.5) / QUANTILES).astype(np.int64)
    return np.where(counts > 0, by_group[starts + within_group], fallback)
