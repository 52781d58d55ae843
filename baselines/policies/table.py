"""Four policies that are one mechanism, the best M by a table.

They are earliest deadline first (EDF), least laxity first (LLF), the Whittle index and the congestion index.
"""

from typing import NamedTuple

import numpy as np

from baselines.index.congestion import congestion_index, situations
from baselines.policies.base import NOISE, Policy
from ev_bandit_env.engine.selection import CHARGER_MASK, move_best_first, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel


class Ranking(NamedTuple):
    rank: Array  # int32 [period or 1, price state or 1, T, B]; 0 is the highest index
    worth: Array  # [rank]: the index itself


def ranking(table: Array) -> Ranking:
    """Rank a table's entries, giving one rank to those that differ only by rounding noise."""
    order = np.argsort(-table, axis=None)
    falling = table.ravel()[order]
    starts_rank = np.append(True, -np.diff(falling) > NOISE)
    rank = np.empty(table.size, np.int32)
    rank[order] = np.cumsum(starts_rank) - 1
    return Ranking(rank.reshape(table.shape), falling[starts_rank])


class TablePolicy(Policy):
    """Switch on the M highest indices above zero, ties by charger number.

    `table` is [period, price state, T, B] and in money, or [T, B] and a mere priority that ignores the price.
    """

    def __init__(self, scenario: Scenario, table: Array) -> None:
        super().__init__(scenario)
        self._priced = table.ndim == 4
        if not self._priced:
            table = table[None, None].astype(np.float64)
        self._ranking = ranking(table)

    def _decide(self, state: State, surprise: Array) -> Array:
        # A replayed cost above its price state's takes that much off every index that is in money.
        floor = surprise if self._priced else np.zeros(len(surprise))
        return _best_by_table(self._ranking, state, floor, self.scenario.max_active)


class CongestionPolicy(TablePolicy):
    """Its table has a column for each price state and level of backlog."""

    def __init__(self, scenario: Scenario) -> None:
        index = congestion_index(scenario)
        super().__init__(scenario, index.table)
        self._edges = index.edges

    def _decide(self, state: State, surprise: Array) -> Array:
        column = situations(self._edges, state)
        return super()._decide(state._replace(price_state=column), surprise)


def edf_table(scenario: Scenario) -> Array:
    """[T, B]: the earliest deadline first."""
    lead_time, _ = np.indices((scenario.max_lead_time + 1, scenario.max_demand + 1))
    return scenario.max_lead_time + 1 - lead_time


def llf_table(scenario: Scenario) -> Array:
    """[T, B]: the least laxity first, then the larger demand."""
    lead_time, demand = np.indices((scenario.max_lead_time + 1, scenario.max_demand + 1))
    laxity = lead_time - demand
    urgency = scenario.max_lead_time + 1 - laxity  # above zero
    return urgency * (scenario.max_demand + 1) + demand


@kernel
def _best_by_table(ranking: Ranking, state: State, floor: Array, max_active: int) -> Array:
    """Switch on the M best-ranked EVs that have demand, and an index above their lane's `floor`."""
    lanes, n_chargers = state.demand.shape
    action = np.zeros((lanes, n_chargers), np.int8)
    tickets = np.empty(n_chargers, np.int64)
    periods, price_states = ranking.rank.shape[:2]
    for lane in range(lanes):
        period = min(state.period[lane], periods - 1)  # an axis of length 1 serves for all
        price_state = min(state.price_state[lane], price_states - 1)
        ranks = ranking.rank[period, price_state]
        count = 0
        for i in range(n_chargers):
            demand = state.demand[lane, i]
            rank = ranks[state.lead_time[lane, i], demand]
            tickets[count] = ticket(rank, i)
            count += (demand > 0) & (ranking.worth[rank] > floor[lane] + NOISE)
        move_best_first(tickets, count, max_active)
        for j in range(min(count, max_active)):
            action[lane, tickets[j] & CHARGER_MASK] = 1
    return action
