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
HARMONICS = 4
LOT_FEATURES = 6 + 2 * HARMONICS


class Features(NamedTuple):
    """NumPy arrays or torch tensors, float32 but for `kind`. Only the kinds that occur in the batch are listed."""

    ev: Any  # [kind, EV_FEATURES]
    wanting: Any  # [kind]: 1 if it has demand, else 0
    crowd: Any  # [lane, kind]: how many want charge, as a share of M
    lot: Any  # [lane, LOT_FEATURES]
    kind: Any  # int64 [lane, charger]


def features(scenario: Scenario, decoded: Decoded) -> Features:
    state, demands = decoded.state, scenario.max_demand + 1
    cell = state.lead_time * demands + state.demand
    occurs = np.bincount(cell.ravel()) > 0
    kind = (np.cumsum(occurs) - 1)[cell]
    cells, (ev_table, lot_table) = np.flatnonzero(occurs), _tables(scenario)
    lanes, kinds = len(cell), len(cells)
    counts = np.bincount((kind + kinds * np.arange(lanes)[:, None]).ravel(), minlength=lanes * kinds)
    wanting = (cells % demands > 0).astype(np.float32)
    crowd = counts.reshape(lanes, kinds).astype(np.float32) * (wanting / max(scenario.max_active, 1))
    if decoded.surprise.any():  # a replayed cost
        lot = _lot_features(scenario, state.period, state.price_state, decoded.surprise)
    else:
        lot = lot_table[state.period, state.price_state]
    return Features(ev_table[cells], wanting, crowd, lot, kind)


@lru_cache(maxsize=4)
def _tables(scenario: Scenario) -> tuple[Array, Array]:
    """The features of each (T, B), flattened, and of each [period, price state]."""
    lead_time, demand = np.indices((scenario.max_lead_time + 1, scenario.max_demand + 1)).reshape(2, -1)
    period, price_state = np.indices(scenario.cost.shape).reshape(2, -1)
    lot = _lot_features(scenario, period, price_state, np.zeros(len(period)))
    return _ev_features(scenario, lead_time, demand), lot.reshape(*scenario.cost.shape, -1)


def _ev_features(scenario: Scenario, lead_time: Array, demand: Array) -> Array:
    laxity, stay = lead_time - demand, np.maximum(lead_time, 1)
    columns = [
        2 * lead_time / scenario.max_lead_time - 1,
        2 * demand / scenario.max_demand - 1,
        2 * laxity / scenario.max_lead_time,
        np.minimum(demand / stay, 2),
        1 / stay,
        1 / np.maximum(demand, 1),
        laxity <= 0,
        np.clip(laxity, -3, 3) / 2,
    ]
    return np.array(columns, np.float32).T.copy()


def _lot_features(scenario: Scenario, period: Array, price_state: Array, surprise: Array) -> Array:
    code, cost = coding(scenario), scenario.cost[period, price_state] + surprise
    forecast = code.lot_features[period, price_state, FORECAST] * code.cost_scale
    angles = np.arange(1, HARMONICS + 1)[:, None] * (2 * np.pi / scenario.n_periods * period)
    columns = [
        np.arcsinh(2 * (1 - cost)),
        np.arcsinh(2 * (1 - forecast)),
        np.arcsinh(4 * (forecast - cost)),
        np.tanh(8 * (1 - cost)),
        2 * price_state / max(scenario.n_price_states - 1, 1) - 1,
        np.full(len(cost), 2 * scenario.max_active / scenario.n_chargers - 1),
        *np.sin(angles),
        *np.cos(angles),
    ]
    return np.array(columns, np.float32).T.copy()
