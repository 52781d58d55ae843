"""A policy together with the Gymnasium wrappers that it was trained through."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium

from baselines.calling.specs import PREDICT, check_policy
from baselines.calling.training_env import Wrap, check_observations, is_sb3, training_wrappers
from ev_bandit_env.support.errors import InputError


@dataclass(frozen=True)
class Wrapped:
    """A policy that acts on `wrap(env)` rather than on the bare env, for `compare` or `backtest`.

    Each episode gets a newly wrapped env. Scores are in the env's own rewards, whatever the wrappers make of them.

    Attributes:
        policy: An object with `predict(observation)`.
        wrap: A function from an env to that env inside its wrappers. Leave out time limits.
        action_form: That of the env beneath the wrappers. On a site, the default stands for "share".
        observation_form: On a site, that of the env beneath the wrappers.
    """

    policy: Any
    wrap: Wrap
    action_form: str = "binary"
    observation_form: str = "flat"

    def __post_init__(self) -> None:
        check_policy("given to Wrapped", self.policy, (PREDICT,))
        if not callable(self.wrap):
            raise InputError(f"wrap must be a function from an env to the wrapped env, not {self.wrap!r:.60}.")

    def predict(self, observation: Any) -> Any:
        """Raise an error, since a bare `observation` has not been through the wrappers."""
        raise InputError("A Wrapped policy acts only through its wrappers. Give it to compare or plot_schedule.")


def as_trained(policy: Any, observation_space: gymnasium.Space, action_form_of: Callable[[Any], str]) -> Any:
    """Put a Stable-Baselines3 model inside copies of the wrappers that it was trained through.

    Args:
        policy: Any policy. One that is no such model is returned as it is.
        observation_space: That of the bare env in which it will be scored.
        action_form_of: Names the action form that has a given action space, or raises `InputError`.

    Returns:
        A `Wrapped`, or the model itself if no wrapper matters.
    """
    if not is_sb3(policy):
        return policy
    wrappers = training_wrappers(policy)
    if wrappers.wrap is None:
        check_observations(policy, observation_space)
    action_form = action_form_of(wrappers.action_space)
    return policy if wrappers.wrap is None else Wrapped(policy, wrappers.wrap, action_form)
