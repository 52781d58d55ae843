"""What all our policies share: Stable-Baselines3's `predict`, over one observation or a batch."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np

from ev_bandit_env.engine.observation import decode
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

NOISE = 1e-9  # indices and gains that differ by less than this are equal


class Predictor(Protocol):
    """Anything that `compare` can score."""

    def predict(self, observation: Any, /) -> Any: ...


class Policy(ABC):
    batched = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The int8 action for an observation, or one for each in a batch. The other arguments are ignored."""
        decoded = decode(self.scenario, observation)
        action = self._decide(decoded.state, decoded.surprise)
        return action[0] if decoded.single else action, None

    @abstractmethod
    def _decide(self, state: State, surprise: Array) -> Array:
        """int8 [lane, charger], with at most M on. `surprise` is how far a replayed cost exceeds its state's."""


class RandomPolicy(Policy):
    """Switch on a random M of the EVs that have demand."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario)
        self._random = np.random.default_rng(seed)

    def _decide(self, state: State, surprise: Array) -> Array:
        draws = np.where(state.demand > 0, self._random.random(state.demand.shape), 1.0)
        limit = self.scenario.max_active
        cut = np.partition(draws, limit, axis=1)[:, limit, None] if limit < draws.shape[1] else 1.0
        return (draws < cut).view(np.int8)
