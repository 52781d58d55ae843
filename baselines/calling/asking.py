"""Asking anybody's policy for actions through an episode. Nothing here knows which env the observations are from."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.calling.training_env import observation_filters
from ev_bandit_env.support.errors import InputError

KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")  # Stable-Baselines3's
_REFUSED = re.compile(r"(?:unexpected keyword|multiple values for(?: keyword)?) argument '(\w+)'")


def check_predictor(name: object, policy: object) -> None:
    if not callable(getattr(policy, "predict", None)) or isinstance(policy, type):
        raise InputError(
            f"The policy {name!r} must be a policy's name, or an object with a method predict(observation) that "
            f"returns (action, None). It is {policy!r:.80}."
        )


class Asker:
    """One episode of a policy, or `lanes` episodes side by side. Make a new one for each.

    `predict` gets those of Stable-Baselines3's keywords that it takes, and its recurrent state back. A model's
    VecNormalize and VecFrameStack are applied, with their statistics frozen. A policy's `reset()`, if it has one, is
    called before the first slot.
    """

    def __init__(self, policy: Any, lanes: int | None = None) -> None:
        self._policy, self._count = policy, lanes or 1
        self._keywords, self._doubtful = _keywords_of(policy.predict)
        self._filters = observation_filters(policy)
        self._state: Any = None
        self._first = True

    def __call__(self, observation: Any, masks: Callable[[], Any] | None = None) -> Any:
        """The policy's action, unchecked. `masks` gives the action masks, where the env has any."""
        for transform in self._filters:
            observation = transform(observation)
        answer = self._open(observation, masks) if self._first else self._predict(observation, masks)
        self._first = False
        if answer is None:
            raise InputError(
                f"{self._policy.predict!r:.60} returned None. It must return (action, None) or the action."
            )
        if isinstance(answer, tuple) and len(answer) == 2 and not all(map(np.isscalar, answer)):
            answer, self._state = answer
        return answer

    def _open(self, observation: Any, masks: Callable[[], Any] | None) -> Any:
        """The first call finds out which keywords get through a `**kwargs`."""
        while True:
            _reset(self._policy)
            try:
                return self._predict(observation.copy() if isinstance(observation, np.ndarray) else observation, masks)
            except TypeError as error:
                refused = _REFUSED.search(str(error))
                if refused is None or refused[1] not in self._doubtful & self._keywords:
                    raise
                self._keywords.remove(refused[1])

    def _predict(self, observation: Any, masks: Callable[[], Any] | None) -> Any:
        offered = {"state": self._state, "deterministic": True}
        if "episode_start" in self._keywords:
            offered["episode_start"] = np.full(self._count, self._first)
        if masks is not None and "action_masks" in self._keywords:
            offered["action_masks"] = masks()
        return self._policy.predict(observation, **{key: offered[key] for key in self._keywords if key in offered})


def _keywords_of(predict: Callable[..., Any]) -> tuple[set[str], set[str]]:
    """The keywords to pass, and those of them that only a `**kwargs` would take."""
    try:
        parameters = list(inspect.signature(predict).parameters.values())
    except ValueError:  # compiled code may have no signature
        return set(), set()
    names = [parameter.name for parameter in parameters]
    open_ended = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    doubtful = set(KEYWORDS) - set(names) if open_ended else set()
    return set(KEYWORDS) & set(names[1:]) | doubtful, doubtful


def _reset(policy: Any) -> None:
    reset = getattr(policy, "reset", None)
    if callable(reset):
        try:
            inspect.signature(reset).bind()
        except (TypeError, ValueError):  # it needs arguments, so it is not the start of an episode
            return
        reset()
