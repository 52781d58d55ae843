"""The bundles of arrays that the kernel works on, and how they are made from a scenario."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.engine.observation import LOT_FEATURES, Coding, blank_state, coding
from ev_bandit_env.engine.sampling import cumulative, guide_table
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array

# The columns of Batch.outcome, which say what happened in a lane's last slot.
MARGIN = 0  # earned by charging
LOAD = 1  # chargers that were on
PENALTY = 2  # paid for the EVs that left
UNMET = 3  # the demand that they left with
DEPARTED = 4  # how many left
FINISHED = 5  # how many of those had all their charge
OUTCOMES = 6
DEPARTURE_OUTCOMES = OUTCOMES - PENALTY  # the last four, to which a departure adds

REWARD_ROW, MARGIN_ROW, PENALTY_ROW = range(3)  # the rows of Outputs.money
MONEY_ROWS = 3
PERIOD, PRICE_STATE = range(2)  # the columns of ReplayArrays.calendar
LEAD_TIME, DEMAND = range(2)  # the last axis of Model.cells and of ReplayArrays.arrivals


class Outputs(NamedTuple):
    """Where the kernel writes its results. If `unmet` has no lanes, it writes only the observations."""

    observation: Array  # float32 [lane, 2N + 5]
    money: Array  # [MONEY_ROWS, lane]
    unmet: Array  # int64 [lane]: the unmet demand


class Model(NamedTuple):
    """A scenario, laid out for drawing from. A cell is one (T, B) pair."""

    max_active: int
    random_projection: bool
    departure: Array  # [B left, whether there was an EV, 4]: what a freed charger adds to the last four outcomes
    cost: Array  # [period, price state]
    price_cdf: Array  # [period, price state + 1, next price state]; the extra row is the initial distribution
    price_guide: Array  # [period, price state + 1, part]: see sampling.guide_table
    charger_class: Array  # [charger]
    class_row: Array  # [period that begins, class]: its row of arrival_cdf; equal distributions share one
    arrival_cdf: Array  # [row, cell]
    arrival_guide: Array  # [row, part]
    cells: Array  # [cell, (T, B)]
    coding: Coding


class ReplayArrays(NamedTuple):
    """A replay, with one closing row for the last observation. A part that is not recorded has no rows."""

    calendar: Array  # [slot, (period, price state)]
    cost: Array  # [slot]
    arrivals: Array  # [slot, charger, (T, B)]


class Batch(NamedTuple):
    """Everything that changes, with a leading lane axis."""

    state: State
    key: Array  # uint64: the episode's random key
    slot_keys: Array  # uint64 [(PRICE, ARRIVAL), lane]: the keys of this slot's draws
    slot: Array  # slots since reset, or the position in a replay
    cost: Array  # of this slot
    active: Array  # int8 [lane, charger]: the request going in, what was switched on coming out
    outcome: Array  # [lane, OUTCOMES]
    observation: Array  # float32 [lane, 2N + 5]
    scratch: Array  # int64 [lane * (charger + 1)]: room for the lists that the kernel makes


def new_model(scenario: Scenario, projection: str) -> Model:
    initial = np.broadcast_to(scenario.prices.initial, (scenario.n_periods, 1, scenario.n_price_states))
    price_cdf = cumulative(np.concatenate([scenario.transition, initial], axis=1))

    arrivals = np.roll(arrival_table(scenario), 1, axis=1).swapaxes(0, 1)  # [period that begins, class, T, B]
    possible = arrivals.any(axis=(0, 1))  # [T, B]: only these pairs get a cell
    by_cell = arrivals[:, :, possible].reshape(-1, possible.sum())
    distinct_rows, class_row = np.unique(by_cell, axis=0, return_inverse=True)
    arrival_cdf = cumulative(distinct_rows)

    unmet, departed = np.indices((scenario.max_demand + 1, 2))
    finished = departed * (unmet == 0)
    return Model(
        max_active=scenario.max_active,
        random_projection=projection == "random",
        departure=np.stack([scenario.penalty[unmet], unmet, departed, finished], axis=-1),
        cost=scenario.cost.copy(),
        price_cdf=price_cdf,
        price_guide=guide_table(price_cdf),
        charger_class=charger_classes(scenario).astype(np.uint32),
        class_row=class_row.reshape(arrivals.shape[:2]).astype(np.uint32),
        arrival_cdf=arrival_cdf,
        arrival_guide=guide_table(arrival_cdf),
        cells=np.ascontiguousarray(np.argwhere(possible), dtype=np.int32),
        coding=coding(scenario),
    )


def new_batch(lanes: int, n_chargers: int) -> Batch:
    return Batch(
        state=blank_state(lanes, n_chargers),
        key=np.zeros(lanes, np.uint64),
        slot_keys=np.zeros((2, lanes), np.uint64),
        slot=np.zeros(lanes, np.int64),
        cost=np.zeros(lanes),
        active=np.zeros((lanes, n_chargers), np.int8),
        outcome=np.zeros((lanes, OUTCOMES)),
        observation=np.zeros((lanes, 2 * n_chargers + LOT_FEATURES), np.float32),
        scratch=np.zeros(lanes * (n_chargers + 1), np.int64),
    )
