"""The observation: 2N + 5 float32 numbers in [-1, 1], from which the state can be read back exactly.

[0, N)     lead time / largest lead time
[N, 2N)    demand / largest demand
2N         the current cost / cost scale
2N + 1     the cost expected in the next slot / cost scale
2N + 2     price state / (price states - 1)
2N + 3, 4  sine and cosine of the time of day
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ev_bandit_env.engine.state import State, one_lane
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel, unsigned_range
from ev_bandit_env.support.errors import InputError

COST, FORECAST, PRICE_STATE, SINE, COSINE = range(5)  # offsets from 2N
LOT_FEATURES = 5
_LOWEST_LOT_FEATURES = (-1, -1, 0, -1, -1)

# How far an observation may be from an exact one. Both are well above float32's rounding.
_LEVEL_TOLERANCE = 1e-3  # in whole levels, of a lead time, a demand or a price state
_FEATURE_TOLERANCE = 1e-5  # of the lot's features


class Coding(NamedTuple):
    """What it takes to write a scenario's observations, and to read them back."""

    max_lead_time: int
    max_demand: int
    cost_scale: float  # the largest absolute cost, or 1 if that is more
    lot_features: Array  # float32 [period, price state, LOT_FEATURES]


@lru_cache(maxsize=16)
def coding(scenario: Scenario) -> Coding:
    cost = scenario.cost
    periods, states = cost.shape
    scale = max(1.0, float(np.abs(cost).max()))
    forecast = np.einsum("hkj,hj->hk", scenario.transition, np.roll(cost, -1, axis=0))
    angle = 2 * np.pi * np.arange(periods)[:, None] / periods
    features = np.empty((periods, states, LOT_FEATURES), np.float32)
    features[..., COST] = cost / scale
    features[..., FORECAST] = forecast / scale
    features[..., PRICE_STATE] = np.arange(states) / max(states - 1, 1)
    features[..., SINE] = np.sin(angle)
    features[..., COSINE] = np.cos(angle)
    return Coding(scenario.max_lead_time, scenario.max_demand, scale, features)


def observation_space(scenario: Scenario) -> spaces.Box:
    low = np.concatenate([np.zeros(2 * scenario.n_chargers), _LOWEST_LOT_FEATURES]).astype(np.float32)
    return spaces.Box(low, np.ones_like(low), dtype=np.float32)


@inlined
def encode(code: Coding, state: State, out: Array, start: int, stop: int) -> None:
    """Fill the rows [start, stop) of `out`, with the cost of each lane's price state."""
    n = state.lead_time.shape[1]
    for lane in unsigned_range(start, stop):
        _divide(state.lead_time[lane], code.max_lead_time, out[lane])
        _divide(state.demand[lane], code.max_demand, out[lane, n:])
    for lane in unsigned_range(start, stop):
        lot = out[lane, 2 * n :]
        features = code.lot_features[np.uint64(state.period[lane]), np.uint64(state.price_state[lane])]
        lot[COST], lot[FORECAST], lot[PRICE_STATE], lot[SINE], lot[COSINE] = features


@inlined
def _divide(counts: Array, most: int, out: Array) -> None:
    for i in range(len(counts)):
        out[i] = np.float32(counts[i]) / np.float32(most)


@inlined
def encode_cost(code: Coding, cost: float, row: Array) -> None:
    """Show a replayed cost instead, which can lie outside the model's."""
    row[COST - LOT_FEATURES] = min(1.0, max(-1.0, cost / code.cost_scale))


@inlined
def _level(scaled: float, top: int) -> int:
    """The whole number in [0, top] that `scaled` encodes, or -1."""
    level = np.float64(scaled) * top
    nearest = np.floor(level + 0.5)
    is_whole = abs(level - nearest) < _LEVEL_TOLERANCE
    in_range = (nearest >= 0) & (nearest <= top)
    return int(nearest) if is_whole & in_range else -1


@lean_kernel
def _decode(code: Coding, observations: Array, state: State, surprise: Array) -> bool:
    """Fill `state` and `surprise`, and return whether this coding can have given every observation."""
    n = state.lead_time.shape[1]
    periods, states = code.lot_features.shape[:2]
    valid = True
    for lane in range(len(observations)):
        row = observations[lane]
        for i in range(n):
            lead_time = _level(row[i], code.max_lead_time)
            demand = _level(row[n + i], code.max_demand)
            state.lead_time[lane, i] = lead_time
            state.demand[lane, i] = demand
            valid &= (lead_time >= 0) & (demand >= 0) & ((lead_time > 0) | (demand == 0))
        lot = row[2 * n :]
        price_state = _level(lot[PRICE_STATE], states - 1)
        turns = math.atan2(lot[SINE], lot[COSINE]) / (2 * np.pi)
        if not (valid and price_state >= 0 and abs(turns) <= 1 and abs(lot[COST]) <= 1):  # NaN fails too
            return False
        period = int(np.rint(turns * periods)) % periods
        expected = code.lot_features[period, price_state]
        for j in range(FORECAST, LOT_FEATURES):
            valid &= abs(lot[j] - expected[j]) < _FEATURE_TOLERANCE
        state.period[lane] = period
        state.price_state[lane] = price_state
        surprise[lane] = np.float64(lot[COST] - expected[COST]) * code.cost_scale
    return valid


def blank_state(lanes: int, n_chargers: int) -> State:
    """A batch of empty lots, in the types that the kernels take."""
    return State(
        lead_time=np.zeros((lanes, n_chargers), np.int32),
        demand=np.zeros((lanes, n_chargers), np.int32),
        price_state=np.zeros(lanes, np.int64),
        period=np.zeros(lanes, np.int64),
    )


class Decoded(NamedTuple):
    state: State  # always a batch
    surprise: Array  # [lane]: the observed cost less its price state's; zero except in replay
    single: bool  # whether one observation was given, with no lane axis


def decode(scenario: Scenario, observation: Any) -> Decoded:
    """Read one observation or a batch, refusing any that this scenario cannot have produced."""
    size = 2 * scenario.n_chargers + LOT_FEATURES
    try:
        array = np.ascontiguousarray(observation, dtype=np.float32)
    except (TypeError, ValueError):
        raise InputError(f"An observation is {size} numbers. Did you pass the (obs, info) pair from reset()?") from None
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(
            f"Observations of {scenario.name!r} with {scenario.n_chargers} chargers have shape ({size},) or "
            f"(lanes, {size}), not {array.shape}. Make the policy from env.unwrapped.scenario."
        )
    batch = array.reshape(-1, size)
    state = blank_state(len(batch), scenario.n_chargers)
    surprise = np.empty(len(batch))
    if not _decode(coding(scenario), batch, state, surprise):
        raise InputError(
            f"This observation is not from the scenario {scenario.name!r}: its prices, lead times or demands differ. "
            "Make the policy from env.unwrapped.scenario, and do not normalise its observations."
        )
    return Decoded(state, surprise, array.ndim == 1)


def decode_observation(scenario: ScenarioLike, observation: Any) -> State:
    """The exact state behind one observation, or behind a batch of them.

    Args:
        scenario: The scenario of the env that gave the observation: a `Scenario`, a bundled name or a path.
        observation: The 2N + 5 numbers of one observation, or a batch as [lane, 2N + 5]. It must not be normalised.
    """
    decoded = decode(Scenario.load(scenario), observation)
    return one_lane(decoded.state) if decoded.single else decoded.state
