"""The batch kernel as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.rl.extra import require_extra
from ev_bandit_env.engine.state import one_lane
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv

try:
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ImportError:
    require_extra()
    raise

_SHARED_ATTRIBUTES = ("action_form", "action_space", "metadata", "observation_space", "render_mode", "scenario")
_METHODS = ("action_masks", "render", "get_wrapper_attr")
_ATTRIBUTES = (*_SHARED_ATTRIBUTES, "spec", "state", *_METHODS)


class EVChargingVecEnv(VecEnv):
    """`num_envs` lots for any Stable-Baselines3 algorithm, stepped in one call of the kernel.

    It gives what a `DummyVecEnv` of `EVCharging-v0` gives, seed for seed. `options` are those of `gym.make_vec`:
    n_chargers, max_active, projection, action_form, replay, replay_start, max_episode_steps, render_mode and threads.
    A truncated lane restarts in the same step, and its info holds `terminal_observation` and `TimeLimit.truncated`,
    from which PPO bootstraps.

    `get_attr` and `env_method` answer for each lane as its own env would. A lane cannot be changed, stepped or reset
    apart from the others.
    """

    def __init__(self, num_envs: int = 256, scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> None:
        self._env = EVChargingVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.scenario, self.render_mode = self._env.scenario, self._env.render_mode
        self.action_form = self._env.action_form
        self._arguments = {"scenario": scenario, **options}
        self._started = False
        super().__init__(self._env.num_envs, self._env.single_observation_space, self._env.single_action_space)
        self.metadata = {key: value for key, value in self._env.metadata.items() if key != "autoreset_mode"}

    def reset(self) -> Array:
        separately = any(self._options)
        if not (separately and self._started):  # a batch's first reset must cover every lane
            observations = self._restart(np.ones(self.num_envs, bool), self._seeds, {})
        if separately:
            for lane, options in enumerate(self._options):
                observations = self._restart(np.arange(self.num_envs) == lane, self._seeds, options)
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return observations

    def _restart(self, mask: Array, seeds: list[int | None] | None, options: dict[str, Any]) -> Array:
        observations, info = self._env.reset(seed=seeds, options={**options, "reset_mask": mask})
        infos = self._infos(info)
        for lane in np.flatnonzero(mask):
            self.reset_infos[lane] = {key: value for key, value in infos[lane].items() if key != "TimeLimit.truncated"}
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        infos = self._infos(info)
        if truncated.any():
            for lane in np.flatnonzero(truncated):
                infos[lane] |= {"terminal_observation": observations[lane], "TimeLimit.truncated": True}
            observations = self._restart(truncated, None, {})
        return observations, rewards.astype(np.float32), truncated, infos

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        columns = info["active"], info["margin"].tolist(), info["penalty"].tolist(), info["unmet_demand"].tolist()
        return [
            {"active": on, "margin": margin, "penalty": penalty, "unmet_demand": unmet, "TimeLimit.truncated": False}
            for on, margin, penalty, unmet in zip(*columns, strict=True)
        ]

    def action_masks(self) -> Array:
        """bool [lane, 2N], for MaskablePPO."""
        return self._env.action_masks()

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render() or [None] * self.num_envs

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        lanes = self._lanes(indices)
        if attr_name in _METHODS:
            return [partial(self._call_lane, attr_name, lane) for lane in lanes]
        if attr_name == "state":
            state = self._env.state
            return [one_lane(state, lane) for lane in lanes]
        if attr_name == "spec":
            return [self._spec] * len(lanes)
        if attr_name in _SHARED_ATTRIBUTES:
            return [getattr(self, attr_name)] * len(lanes)
        raise AttributeError(
            f"The lanes have no {attr_name!r}, only {', '.join(_ATTRIBUTES)}. For separate envs, use make_vec_env."
        )

    @cached_property
    def _spec(self) -> Any:
        """That of one lane: `gymnasium.make(spec)` gives a single env with the same arguments."""
        arguments: dict[str, Any] = {name: value for name, value in self._arguments.items() if name != "threads"}
        return gymnasium.make("EVCharging-v0", **arguments).spec

    def _lanes(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[lane] for lane in self._get_indices(indices)]

    def _call_lane(self, method_name: str, lane: int, *arguments: Any, **more: Any) -> Any:
        return self.env_method(method_name, *arguments, indices=lane, **more)[0]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name!r}: the lanes are one batch. Make a new EVChargingVecEnv instead.")

    def env_method(self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **more: Any) -> list[Any]:
        if method_name not in _METHODS:
            raise InputError(f"The lanes have only {', '.join(_METHODS)}. For {method_name!r}, use make_vec_env.")
        if method_name == "get_wrapper_attr":
            return self.get_attr(arguments[0] if arguments else more["name"], indices)
        answers = (self.action_masks if method_name == "action_masks" else self.get_images)(*arguments, **more)
        return [answers[lane] for lane in self._lanes(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * len(self._lanes(indices))
