"""A policy's profit in each of many generated episodes, straight from the env's rewards.

`compare` gives the same figures with their accounts and bounds, but takes several times as long.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from baselines.calling.asking import Asker
from baselines.calling.training_env import is_sb3
from baselines.site.playing.rollout import ENDED_EARLY, predictor_and_env
from baselines.site.policies.controller import Controller, takes_batches
from baselines.site.registry import MAKERS
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


def episode_profits(
    policy: Any, options: Mapping[str, Any], seeds: range, show: Callable[[Any], None] = lambda env: None
) -> Array:
    """`policy` is a name or an object, and `options` are the env's. `show` is told of the env that it acts in."""
    till = _Till(_quietly(EVChargingSiteEnv, **options))
    show(till.unwrapped)
    predictor, env = predictor_and_env(MAKERS[policy]() if isinstance(policy, str) else policy, till)
    if isinstance(predictor, Controller) and takes_batches(predictor.policy):
        envs = _quietly(EVChargingSiteVectorEnv, len(seeds), **options, observation_form="compact")
        return _side_by_side(Controller(predictor.policy, envs), envs, seeds)
    if env is till and (is_sb3(predictor) or getattr(predictor, "batched", False) is True):
        forms = {name: getattr(till.unwrapped, name) for name in ("action_form", "observation_form")}
        return _side_by_side(predictor, _quietly(EVChargingSiteVectorEnv, len(seeds), **options, **forms), seeds)
    return np.array([_one_episode(predictor, env, till, seed) for seed in seeds])


def wanted_kwh(options: Mapping[str, Any], seeds: range) -> float:
    """By the drivers of one such episode, on average."""
    envs = _quietly(EVChargingSiteVectorEnv, len(seeds), **options)
    envs.reset(seed=seeds.start)
    return float(envs._lanes.model.sessions["kwh"].sum() / len(seeds))


def _quietly(make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """The caller has given the warnings of the site and its dates."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return make(*arguments, **options)


def _one_episode(predictor: Any, env: gymnasium.Env, till: "_Till", seed: int) -> float:
    ask = Asker(predictor)
    observation, _ = env.reset(seed=seed)
    while not till.has_ended:
        observation, _, terminated, truncated, _ = env.step(ask(observation))
        if (terminated or truncated) and not till.has_ended:
            raise InputError(ENDED_EARLY)
    return till.profit


def _side_by_side(predictor: Any, envs: EVChargingSiteVectorEnv, seeds: range) -> Array:
    ask = Asker(predictor, len(seeds))
    observations, _ = envs.reset(seed=seeds.start)
    profits = np.zeros(len(seeds))
    is_running = np.ones(len(seeds), bool)
    while is_running.any():
        observations, rewards, terminated, _, _ = envs.step(ask(observations))
        profits += rewards * is_running
        is_running &= ~terminated
    return profits


class _Till(gymnasium.Wrapper):
    """Beneath any wrappers of the policy's, it adds up the env's own rewards."""

    profit = 0.0
    has_ended = False

    def reset(self, **options: Any) -> Any:
        self.profit = 0.0
        self.has_ended = False
        return self.env.reset(**options)

    def step(self, action: Any) -> Any:
        observation, reward, self.has_ended, truncated, info = self.env.step(action)
        self.profit += float(reward)
        return observation, reward, self.has_ended, truncated, info
