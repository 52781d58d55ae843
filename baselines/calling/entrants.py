"""From what a user names or hands over to a policy that can be scored, and the projection that it expects."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from baselines.calling.asking import check_predictor
from baselines.calling.importing import find_maker, import_policy, is_import_name
from baselines.calling.training_env import (
    check_observations,
    is_sb3,
    observation_filters,
    training_options,
    training_wrappers,
)
from baselines.calling.wrapped import Wrapped
from baselines.registry import check_policy_name, make_policy
from baselines.rl.agent import Agent
from ev_bandit_env.engine.actions import form_of
from ev_bandit_env.engine.observation import decode, observation_space
from ev_bandit_env.engine.state import State
from ev_bandit_env.env import EVChargingEnv
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import InputError


def labelled(policies: Any) -> dict[str, Any]:
    """One name, several names, or a mapping from labels to anything, as a dict by label."""
    if isinstance(policies, Mapping):
        return {str(label): entrant for label, entrant in policies.items()}
    names = list(policies) if np.iterable(policies) and not isinstance(policies, str) else [policies]
    if not all(isinstance(name, str) for name in names):
        raise InputError('Give each policy object a label, in a dict: {"mine": policy, "llf": "llf"}.')
    return {name: name for name in names}


def checked_entrants(policies: Any) -> dict[str, Any]:
    """From each label to a policy's name, to module:Name, or to an object with `predict`."""
    entrants = labelled(policies)
    if not entrants:
        raise InputError('Give at least one policy, such as ["llf"].')
    for label, entrant in entrants.items():
        if is_import_name(entrant):
            find_maker(entrant)
        elif isinstance(entrant, str):
            check_policy_name(entrant)
        else:
            check_predictor(label, entrant)
    return entrants


def as_policy(entrant: Any, scenario: Scenario, seed: int, projection: str | None = None) -> Any:
    if is_import_name(entrant):
        entrant = _imported(entrant, scenario, projection or "llf")
    elif isinstance(entrant, str):
        return make_policy(entrant, scenario, seed=seed)
    return _as_trained(entrant, scenario) if is_sb3(entrant) else entrant


def trained_projection(policy: Any) -> str | None:
    """The projection that a policy was trained under, where it says."""
    policy = policy.policy if isinstance(policy, Wrapped) else policy
    return policy.settings.projection if isinstance(policy, Agent) else training_options(policy).get("projection")


class _LentEnv(EVChargingEnv):
    """The env that module:Name is built from. The episodes that are scored do not run in it."""

    lent = True

    @property
    def state(self) -> State:
        self._check_lent("state", "decode_observation(env.unwrapped.scenario, observation)")
        return super().state

    def action_masks(self) -> Any:
        self._check_lent("action_masks()", "predict(self, observation, action_masks)")
        return super().action_masks()

    def _check_lent(self, what: str, instead: str) -> None:
        if not self.lent:
            raise InputError(f"The policy reads its env's {what}, but is scored in other envs. Use {instead}.")


def _imported(name: str, scenario: Scenario, projection: str) -> Any:
    spec = replace(gymnasium.spec("EVCharging-v0"), entry_point=f"{__name__}:{_LentEnv.__name__}")
    env: Any = gymnasium.make(spec, scenario=scenario, projection=projection)
    policy = import_policy(name, env)
    env.unwrapped.lent = False
    return policy


def _as_trained(model: Any, scenario: Scenario) -> Any:
    """A Stable-Baselines3 model, inside copies of the wrappers that it was trained through."""
    wrap, actions = training_wrappers(model)
    form = form_of(actions, scenario.n_chargers)
    if wrap is None:
        check_observations(model, observation_space(scenario))
        _check_origin(model, scenario)
    if form is None:
        raise InputError(
            f"This model acts in {actions}, which is no action form of {scenario.n_chargers} chargers. Score it on a "
            "lot of its own size, or give it with its wrappers: baselines.Wrapped(model, lambda env: YourWrapper(env))."
        )
    return model if wrap is None else Wrapped(model, wrap, form)


def _check_origin(model: Any, scenario: Scenario) -> None:
    last = getattr(model, "_last_obs", None)
    if last is not None and not observation_filters(model):
        try:
            decode(scenario, last)
        except InputError:
            warnings.warn(
                f"This model's last observations in training are not ones that {scenario.name!r} gives. If it was "
                "trained on another scenario, its score here stands. If through wrappers, give it as "
                "baselines.Wrapped(model, lambda env: YourWrapper(env)).",
                stacklevel=5,
            )
