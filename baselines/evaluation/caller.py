"""Calling anybody's `predict` on a batch of lots."""

import inspect
import warnings
from typing import Any

import numpy as np

from baselines.policies.base import Predictor
from ev_bandit_env.engine.actions import checked_action
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

TRIAL_SLOTS = 24


class Caller:
    """Passes whichever of Stable-Baselines3's arguments `predict` names, and a batch if it can take one.

    A policy may say so with the attribute `batched`. Otherwise it is asked both ways for the first slots, since code
    for one observation can run on a batch without error and mix the lanes up.
    """

    def __init__(self, policy: Predictor, lots: Lots) -> None:
        self._predict: Any = policy.predict
        self._lots = lots
        parameters = inspect.signature(self._predict).parameters
        self._takes = {"state", "episode_start", "action_masks"} & set(parameters)
        open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._fixed = {"deterministic": True} if open_ended or "deterministic" in parameters else {}
        self._memory: dict[int | None, Any] = {}  # a recurrent policy's state, by lane, or under None for a batch
        self._slot = 0
        self._batched: bool | None = getattr(policy, "batched", hasattr(policy, "observation_space") or None)

    def __call__(self) -> Any:
        """The action for the lots as they stand."""
        if self._batched is None:
            action = self._both_ways()
        else:
            action = self._ask(None) if self._batched else self._one_by_one()
        self._slot += 1
        return action

    def _both_ways(self) -> Array:
        try:
            together = checked_action(self._ask(None), self._lots.batch.active.shape)
        except Exception:  # a real fault comes up again with one observation
            self._batched = False
            return self._one_by_one()
        try:
            apart = self._one_by_one()
        except Exception:  # it takes nothing but batches
            self._batched = True
            return together
        if not np.array_equal(together, apart):
            self._batched = False
            warnings.warn(
                f"{self._predict!r:.60} answers a batch and its single observations differently, so it is asked one at "
                "a time. If it is written for batches, and is random or has memory, give it `batched = True`.",
                stacklevel=2,
            )
        elif self._slot + 1 >= TRIAL_SLOTS:
            self._batched = True
        return apart

    def _one_by_one(self) -> Array:
        lanes, n_chargers = self._lots.batch.active.shape
        return np.array([checked_action(self._ask(lane), (n_chargers,)) for lane in range(lanes)])

    def _ask(self, lane: int | None) -> Any:
        rows, count = (slice(None), self._lots.lanes) if lane is None else (lane, 1)
        offered = {"state": self._memory.get(lane), "episode_start": np.full(count, self._slot == 0)}
        if "action_masks" in self._takes:
            offered["action_masks"] = self._lots.action_masks()[rows]
        observation = self._lots.batch.observation[rows].copy()
        answer = self._predict(observation, **self._fixed, **{key: offered[key] for key in self._takes})
        if answer is None:
            raise InputError(f"{self._predict!r:.60} returned None. It must return (action, None) or the action.")
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
            answer, self._memory[lane] = answer
        return answer
