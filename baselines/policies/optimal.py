"""The policy that earns `optimum`, on lots small enough to solve."""

import numpy as np

from baselines.bounds.optimum import solve
from baselines.policies.base import Policy
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array


class OptimalPolicy(Policy):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._solution = solve(scenario)

    def _decide(self, state: State, surprise: Array) -> Array:
        """The solution knows a lot only with its chargers sorted, so its action is put back in their own order."""
        solution = self._solution
        multisets = solution.multisets
        cells = multisets.cell(state.lead_time, state.demand)
        best = solution.best[state.period, multisets.number(cells), state.price_state]
        by_place = solution.actions[best]
        action = np.empty_like(by_place)
        np.put_along_axis(action, multisets.sorted_order(cells), by_place, axis=1)
        return action
