"""From a policy's spec to a policy that can be scored on a scenario, and the projection that it expects."""

from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium

from baselines.calling.specs import PREDICT, PolicySpec, Resolver
from baselines.calling.training_env import is_sb3, observation_filters, training_options
from baselines.calling.wrapped import Wrapped, as_trained
from baselines.registry import POLICY_NAMES, make_policy
from baselines.rl.agent import Agent
from ev_bandit_env.engine.actions import form_of
from ev_bandit_env.engine.observation import decode, observation_space
from ev_bandit_env.engine.state import State
from ev_bandit_env.env import EVChargingEnv
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import InputError, warn_caller

DEFAULT_PROJECTION = "llf"
_RESOLVER = Resolver(POLICY_NAMES, methods=(PREDICT,))


def policy_specs(policies: Any) -> dict[str, PolicySpec]:
    """The checked spec of each label, from the `policies` of `compare`."""
    specs = _RESOLVER.resolve(policies)
    if not specs:
        raise InputError('Give at least one policy, such as ["llf"].')
    return specs


def as_policy(spec: PolicySpec, scenario: Scenario, seed: int, projection: str | None = None) -> Any:
    """An object with `predict`. `seed` is for the policy `random`, and `projection` for the env of a factory."""
    if spec.name is not None:
        return make_policy(spec.name, scenario, seed=seed)
    policy = _build(spec, scenario, projection or DEFAULT_PROJECTION) if spec.is_factory else spec.given
    policy = as_trained(policy, observation_space(scenario), partial(_action_form_of, scenario))
    if is_sb3(policy):
        _warn_of_foreign_observations(policy, scenario)
    _warn_of_another_limit(policy, scenario)
    return policy


def _warn_of_another_limit(policy: Any, scenario: Scenario) -> None:
    """An observation does not show M, so such a policy would keep to its own."""
    own = getattr(policy, "scenario", None)
    if isinstance(own, Scenario) and own.n_chargers == scenario.n_chargers and own.max_active != scenario.max_active:
        warn_caller(
            f"This policy was made for at most {own.max_active} chargers on, and is scored with {scenario.max_active}. "
            "Give this scenario to make_policy, load_agent or the bidding env's policy."
        )


def trained_projection(policy: Any) -> str | None:
    """The projection that a policy was trained under, where it says."""
    if isinstance(policy, Wrapped):
        policy = policy.policy
    if isinstance(policy, Agent):
        return policy.settings.projection
    return training_options(policy).get("projection")


class _FactoryEnv(EVChargingEnv):
    """The env that a factory is called with. The scored episodes do not run in it, so its state is then withheld."""

    is_open = True

    @property
    def state(self) -> State:
        self._check_open("state", instead="decode_observation(env.unwrapped.scenario, observation)")
        return super().state

    def action_masks(self) -> Any:
        self._check_open("action_masks()", instead="predict(self, observation, action_masks)")
        return super().action_masks()

    def _check_open(self, what: str, instead: str) -> None:
        if not self.is_open:
            raise InputError(f"The policy reads its env's {what}, but is scored in other envs. Use {instead}.")


def _build(spec: PolicySpec, scenario: Scenario, projection: str) -> Any:
    env_spec = replace(gymnasium.spec("EVCharging-v0"), entry_point=f"{__name__}:{_FactoryEnv.__name__}")
    env: Any = gymnasium.make(env_spec, scenario=scenario, projection=projection)
    policy = _RESOLVER.build(spec, env)
    env.unwrapped.is_open = False
    return policy


def _action_form_of(scenario: Scenario, space: gymnasium.Space) -> str:
    form = form_of(space, scenario.n_chargers)
    if form is None:
        raise InputError(
            f"This model acts in {space}, which is no action form of {scenario.n_chargers} chargers. Score it on a "
            "lot of its own size, or give it with its wrappers: baselines.Wrapped(model, lambda env: YourWrapper(env))."
        )
    return form


def _warn_of_foreign_observations(model: Any, scenario: Scenario) -> None:
    last = getattr(model, "_last_obs", None)
    if last is None or observation_filters(model):
        return
    try:
        decode(scenario, last)
    except InputError:
        warn_caller(
            f"This model's last observations in training are not ones that {scenario.name!r} gives. If it was "
            "trained on another scenario, its score here stands. If through wrappers, give it as "
            "baselines.Wrapped(model, lambda env: YourWrapper(env))."
        )
