"""What all our policies share: Stable-Baselines3's `predict`, over one observation or a batch."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ev_bandit_env.engine.observation import decode
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

NOISE = 1e-9  # indices and gains that differ by less than this are equal


class Policy(ABC):
    """A rule for one scenario. A subclass supplies `_decide`."""

    batched = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The int8 action, and None in place of a recurrent state.

        Args:
            observation: One observation of the env, or a batch of them as [lane, 2N + 5].
            state: Ignored.
            episode_start: Ignored.
            deterministic: Ignored.
        """
        decoded = decode(self.scenario, observation)
        action = self._decide(decoded.state, decoded.surprise)
        if decoded.single:
            return action[0], None
        return action, None

    @abstractmethod
    def _decide(self, state: State, surprise: Array) -> Array:
        """int8 [lane, charger], with at most M on. `surprise` is how far a replayed cost exceeds its state's."""


class RandomPolicy(Policy):
    """Switch on a random M of the EVs that have demand."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario)
        self._random = np.random.default_rng(seed)

    def _decide(self, state: State, surprise: Array) -> Array:
        # The M lowest draws win. An EV with no demand draws 1, which never does.
        draws = np.where(state.demand > 0, self._random.random(state.demand.shape), 1.0)
        limit = self.scenario.max_active
        if limit >= draws.shape[1]:
            return (draws < 1.0).view(np.int8)
        first_refused = np.partition(draws, limit, axis=1)[:, limit, None]
        return (draws < first_refused).view(np.int8)
