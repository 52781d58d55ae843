"""Calling anybody's `predict` on a batch of lots."""

import inspect
from typing import Any

import numpy as np

from baselines.policies.base import Predictor
from ev_bandit_env.errors import InputError
from ev_bandit_env.lots import Lots


def check_predictor(name: object, policy: object) -> None:
    if not callable(getattr(policy, "predict", None)) or isinstance(policy, type):
        raise InputError(
            f"The policy {name!r} must be a policy's name, or an object with a method predict(observation) that "
            f"returns (action, None). It is {policy!r:.80}."
        )


class Caller:
    """Passes whichever of Stable-Baselines3's arguments `predict` names, and batches it if it cannot do that itself."""

    def __init__(self, policy: Predictor, lots: Lots) -> None:
        self._predict: Any = policy.predict
        self._lots = lots
        parameters = inspect.signature(self._predict).parameters
        self._takes = {"state", "episode_start", "action_masks"} & set(parameters)
        open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._fixed = {"deterministic": True} if open_ended or "deterministic" in parameters else {}
        self._memory: dict[int | None, Any] = {}  # a recurrent policy's state, by lane, or under None for a batch
        self._starting = np.ones(lots.lanes, bool)
        self._batched: bool | None = None

    def __call__(self) -> Any:
        """The action for the lots as they stand."""
        action = self._first_call() if self._batched is None else self._ask(None) if self._batched else None
        if not self._batched:
            action = [self._ask(lane) for lane in range(self._lots.lanes)]
        self._starting = np.zeros(self._lots.lanes, bool)
        return action

    def _first_call(self) -> Any:
        try:
            action = self._ask(None)
            self._batched = np.shape(action) == self._lots.batch.active.shape
        except Exception:  # a real fault comes up again with one observation
            action, self._batched = None, False
        return action

    def _ask(self, lane: int | None) -> Any:
        rows = slice(None) if lane is None else lane
        offered = {"state": self._memory.get(lane), "episode_start": np.atleast_1d(self._starting[rows])}
        if "action_masks" in self._takes:
            offered["action_masks"] = self._lots.action_masks()[rows]
        observation = self._lots.batch.observation[rows].copy()
        answer = self._predict(observation, **self._fixed, **{key: offered[key] for key in self._takes})
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
            answer, self._memory[lane] = answer
        return answer
