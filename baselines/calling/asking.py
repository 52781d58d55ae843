"""Asking anybody's policy for actions through an episode. Nothing here knows which env the observations are from."""

import inspect
import re
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from baselines.calling.training_env import observation_filters
from ev_bandit_env.support.errors import InputError

KEYWORDS = frozenset({"state", "episode_start", "deterministic", "action_masks"})  # Stable-Baselines3's
_REFUSED_KEYWORD = re.compile(r"(?:unexpected keyword|multiple values for(?: keyword)?) argument '(?P<keyword>\w+)'")


@runtime_checkable
class ObservationPolicy(Protocol):
    """A policy that acts on the env's observation, for a scenario or a site.

    Any object with `predict` is one, such as a Stable-Baselines3 model. It need not inherit from this class. It may
    also have these, none of which is required:

    - a method `reset()`, which is called before each episode;
    - on a scenario, an attribute `batched`, which says whether `predict` takes a row for each of many episodes;
    - on a scenario, an attribute `action_form`, which is "binary" (the default), "discrete" or "priority";
    - on a site, attributes `action_form` and `observation_form`, which are the env's arguments of those names.

    Without `batched`, a policy is first tried on single observations, and gets batches only if it answers them alike.
    Memory that outlasts an episode draws a warning.
    """

    def predict(self, observation: Any, /) -> Any:
        """Choose the action for one slot.

        It is also given those of Stable-Baselines3's keywords that it names: `state`, `episode_start`,
        `deterministic` and, on a scenario, `action_masks`.

        Args:
            observation: What the env's `reset` or `step` returned.

        Returns:
            The action, or the pair (action, state). The state comes back as `state` in the next slot.
        """


class Asker:
    """One episode of a policy, or `lanes` episodes side by side. Make a new one for each.

    `predict` gets those of Stable-Baselines3's keywords that it takes, and its recurrent state back. A model's
    VecNormalize and VecFrameStack are applied, with their statistics frozen. A policy's `reset()`, if it has one, is
    called before the first slot.
    """

    def __init__(self, policy: Any, lanes: int = 1) -> None:
        self._policy = policy
        self._lanes = lanes
        self._keywords, self._unnamed_keywords = _keywords_of(policy.predict)
        self._filters = observation_filters(policy)
        self._state: Any = None
        self._is_first_slot = True

    def __call__(self, observation: Any, masks: Callable[[], Any] | None = None) -> Any:
        """The policy's action, unchecked. `masks` gives the action masks, where the env has any."""
        for transform in self._filters:
            observation = transform(observation)
        if self._is_first_slot:
            answer = self._start_episode(observation, masks)
            self._is_first_slot = False
        else:
            answer = self._predict(observation, masks)
        if answer is None:
            raise InputError(
                f"{self._policy.predict!r:.60} returned None. It must return (action, None) or the action."
            )
        if not _is_action_and_state(answer):
            return answer
        action, self._state = answer
        return action

    def _start_episode(self, observation: Any, masks: Callable[[], Any] | None) -> Any:
        """The first call of `predict`, which finds out which keywords get through a `**kwargs`.

        Each keyword that is refused is dropped, and the episode starts again without it.
        """
        while True:
            _reset(self._policy)
            untouched = observation.copy() if isinstance(observation, np.ndarray) else observation
            try:
                return self._predict(untouched, masks)
            except TypeError as error:
                refusal = _REFUSED_KEYWORD.search(str(error))
                droppable = self._unnamed_keywords & self._keywords
                if refusal is None or refusal["keyword"] not in droppable:
                    raise
                self._keywords.remove(refusal["keyword"])

    def _predict(self, observation: Any, masks: Callable[[], Any] | None) -> Any:
        wanted = self._keywords
        keywords: dict[str, Any] = {}
        if "state" in wanted:
            keywords["state"] = self._state
        if "deterministic" in wanted:
            keywords["deterministic"] = True
        if "episode_start" in wanted:
            keywords["episode_start"] = np.full(self._lanes, self._is_first_slot)
        if "action_masks" in wanted and masks is not None:
            keywords["action_masks"] = masks()
        return self._policy.predict(observation, **keywords)


def _is_action_and_state(answer: Any) -> bool:
    """A pair of plain numbers is not that, but the action for two chargers."""
    return isinstance(answer, tuple) and len(answer) == 2 and not all(map(np.isscalar, answer))


def _keywords_of(predict: Callable[..., Any]) -> tuple[set[str], frozenset[str]]:
    """The keywords to pass, and those of them that only a `**kwargs` would take."""
    try:
        parameters = inspect.signature(predict).parameters
    except ValueError:  # compiled code may have no signature
        return set(), frozenset()
    after_observation = list(parameters)[1:]
    named = KEYWORDS.intersection(after_observation)
    has_kwargs = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    unnamed = KEYWORDS.difference(parameters) if has_kwargs else frozenset()
    return set(named | unnamed), unnamed


def _reset(policy: Any) -> None:
    reset = getattr(policy, "reset", None)
    if not callable(reset):
        return
    try:
        inspect.signature(reset).bind()
    except (TypeError, ValueError):  # it needs arguments, so it does not mean the start of an episode
        return
    reset()
