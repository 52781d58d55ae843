"""What the shared net reads. All of it comes from the observation, and none of it depends on the chargers' numbers.

EVs with the same lead time and demand are of one *kind*, so a lot is a count of each kind. Counts are whole numbers:
no order of summation can change them. Saved agents depend on these features, so a change needs a new format.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.engine.observation import FORECAST, Decoded, coding
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

EV_FEATURES = 8
HARMONICS = 4  # of the time of day, each as a sine and a cosine; more would tell nearer periods apart
LOT_FEATURES = 6 + 2 * HARMONICS

# These keep each feature within a few units of zero. A higher gain resolves small values better, and large ones worse.
_MAX_LOAD = 2  # demand over lead time; above 1, an EV already cannot finish
_NEAR_LAXITY = 3  # slots either side of zero within which laxity has a finer feature of its own
_MARGIN_GAIN = 2
_COST_RISE_GAIN = 4
_MARGIN_SIGN_GAIN = 8


class Features(NamedTuple):
    """NumPy arrays or torch tensors, float32 but for `kind`. Only the kinds that occur in the batch are listed."""

    ev: Any  # [kind, EV_FEATURES]
    wanting: Any  # [kind]: 1 if it has demand, else 0
    crowd: Any  # [lane, kind]: how many want charge, as a share of M
    lot: Any  # [lane, LOT_FEATURES]
    kind: Any  # int64 [lane, charger]


class _Tables(NamedTuple):
    ev: Array  # [cell, EV_FEATURES], where a cell is a (lead time, demand), flattened
    lot: Array  # [period, price state, LOT_FEATURES]


def features(scenario: Scenario, decoded: Decoded) -> Features:
    state = decoded.state
    tables = _tables(scenario)

    # The kinds are the cells that occur in this batch, numbered in order.
    n_demands = scenario.max_demand + 1
    cell = state.lead_time * n_demands + state.demand  # [lane, charger]
    occurs = np.bincount(cell.ravel()) > 0
    kind_of_cell = np.cumsum(occurs) - 1
    cell_of_kind = np.flatnonzero(occurs)
    kind = kind_of_cell[cell]

    demand_of_kind = cell_of_kind % n_demands
    wanting = (demand_of_kind > 0).astype(np.float32)
    counts = _count_by_lane(kind, n_kinds=len(cell_of_kind))
    crowd = counts.astype(np.float32) * (wanting / max(scenario.max_active, 1))

    if decoded.surprise.any():  # a replayed cost, which the table does not hold
        lot = _lot_features(scenario, state.period, state.price_state, decoded.surprise)
    else:
        lot = tables.lot[state.period, state.price_state]
    return Features(tables.ev[cell_of_kind], wanting, crowd, lot, kind)


def _count_by_lane(kind: Array, n_kinds: int) -> Array:
    """[lane, kind]. Each lane gets a range of bins of its own, so that one call counts them all."""
    n_lanes = len(kind)
    first_bin = n_kinds * np.arange(n_lanes)[:, None]
    counts = np.bincount((kind + first_bin).ravel(), minlength=n_lanes * n_kinds)
    return counts.reshape(n_lanes, n_kinds)


@lru_cache(maxsize=4)
def _tables(scenario: Scenario) -> _Tables:
    lead_time, demand = np.indices((scenario.max_lead_time + 1, scenario.max_demand + 1)).reshape(2, -1)
    ev = _ev_features(scenario, lead_time, demand)
    period, price_state = np.indices(scenario.cost.shape).reshape(2, -1)
    lot = _lot_features(scenario, period, price_state, surprise=np.zeros(len(period)))
    return _Tables(ev, lot.reshape(*scenario.cost.shape, -1))


def _ev_features(scenario: Scenario, lead_time: Array, demand: Array) -> Array:
    laxity = lead_time - demand
    slots_left = np.maximum(lead_time, 1)  # an empty charger has none
    columns = [
        2 * lead_time / scenario.max_lead_time - 1,
        2 * demand / scenario.max_demand - 1,
        2 * laxity / scenario.max_lead_time,
        np.minimum(demand / slots_left, _MAX_LOAD),
        1 / slots_left,
        1 / np.maximum(demand, 1),
        laxity <= 0,
        np.clip(laxity, -_NEAR_LAXITY, _NEAR_LAXITY) / 2,
    ]
    return np.array(columns, np.float32).T.copy()


def _lot_features(scenario: Scenario, period: Array, price_state: Array, surprise: Array) -> Array:
    """A slot of charge sells for 1, so its margin is 1 - cost. arcsinh tames the spikes of real prices."""
    observation_coding = coding(scenario)
    cost = scenario.cost[period, price_state] + surprise
    next_cost = observation_coding.lot_features[period, price_state, FORECAST] * observation_coding.cost_scale
    time_of_day = 2 * np.pi / scenario.n_periods * period
    angles = np.arange(1, HARMONICS + 1)[:, None] * time_of_day
    columns = [
        np.arcsinh(_MARGIN_GAIN * (1 - cost)),
        np.arcsinh(_MARGIN_GAIN * (1 - next_cost)),
        np.arcsinh(_COST_RISE_GAIN * (next_cost - cost)),
        np.tanh(_MARGIN_SIGN_GAIN * (1 - cost)),  # nearly the margin's sign
        2 * price_state / max(scenario.n_price_states - 1, 1) - 1,
        np.full(len(cost), 2 * scenario.max_active / scenario.n_chargers - 1),
        *np.sin(angles),
        *np.cos(angles),
    ]
    return np.array(columns, np.float32).T.copy()
