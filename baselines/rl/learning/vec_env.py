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

    It gives what a `DummyVecEnv` of `EVCharging-v0` gives, seed for seed. A truncated lane restarts in the same step,
    and its info holds `terminal_observation` and `TimeLimit.truncated`, from which PPO bootstraps.

    `get_attr` and `env_method` answer for each lane as its own env would. A lane cannot be changed, stepped or reset
    apart from the others.

    Args:
        num_envs: The number of lanes (parallel envs).
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        **options: Those of `gym.make_vec`: n_chargers, max_active, projection, action_form, replay, replay_start,
            max_episode_steps, render_mode and threads.
    """

    def __init__(self, num_envs: int = 256, scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> None:
        self._env = EVChargingVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.scenario = self._env.scenario
        self.render_mode = self._env.render_mode
        self.action_form = self._env.action_form
        self._arguments = {"scenario": scenario, **options}
        self._started = False
        super().__init__(self._env.num_envs, self._env.single_observation_space, self._env.single_action_space)
        self.metadata = {key: value for key, value in self._env.metadata.items() if key != "autoreset_mode"}

    def reset(self) -> Array:
        """Start new episodes, with any seeds and options that were set, and return [lane, observation]."""
        lane_by_lane = any(self._options)  # each lane may have options of its own
        if not lane_by_lane or not self._started:  # a batch's first reset must cover every lane
            every_lane = np.ones(self.num_envs, bool)
            observations = self._restart(every_lane, self._seeds, {})
        if lane_by_lane:
            for lane, options in enumerate(self._options):
                this_lane = np.arange(self.num_envs) == lane
                observations = self._restart(this_lane, self._seeds, options)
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
        """Keep the actions for `step_wait`.

        Args:
            actions: One action for each lane.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every lane, and return the observations, the rewards, which lanes ended, and the infos."""
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        infos = self._infos(info)
        if truncated.any():
            for lane in np.flatnonzero(truncated):
                infos[lane] |= {"terminal_observation": observations[lane], "TimeLimit.truncated": True}
            observations = self._restart(truncated, None, {})
        return observations, rewards.astype(np.float32), truncated, infos

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        """A dict for each lane, from the batch's dict of arrays."""
        margins = info["margin"].tolist()
        penalties = info["penalty"].tolist()
        unmet_demands = info["unmet_demand"].tolist()
        return [
            {"active": on, "margin": margin, "penalty": penalty, "unmet_demand": unmet, "TimeLimit.truncated": False}
            for on, margin, penalty, unmet in zip(info["active"], margins, penalties, unmet_demands, strict=True)
        ]

    def action_masks(self) -> Array:
        """bool [lane, 2N], for MaskablePPO."""
        return self._env.action_masks()

    def get_images(self) -> Sequence[Array | None]:
        """What `render_mode` draws of each lane, or None for each if there is no mode."""
        return self._env.render() or [None] * self.num_envs

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each lane, as its own env would have it.

        Args:
            attr_name: action_form, action_space, metadata, observation_space, render_mode, scenario, spec or state,
                or a method that `env_method` takes.
            indices: A lane's number, or several. By default all lanes.
        """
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
        every_lane = range(self.num_envs)  # indexing it resolves a negative number, and refuses one out of range
        return [every_lane[lane] for lane in self._get_indices(indices)]

    def _call_lane(self, method_name: str, lane: int, *arguments: Any, **more: Any) -> Any:
        return self.env_method(method_name, *arguments, indices=lane, **more)[0]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Always raises `InputError`, since the lanes are one batch.

        Args:
            attr_name: The attribute that the message names.
            value: Ignored.
            indices: Ignored.
        """
        raise InputError(f"Cannot set {attr_name!r}: the lanes are one batch. Make a new EVChargingVecEnv instead.")

    def env_method(self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **more: Any) -> list[Any]:
        """What a method gives for each lane.

        Args:
            method_name: action_masks, render or get_wrapper_attr.
            *arguments: The method's positional arguments.
            indices: A lane's number, or several. By default all lanes.
            **more: The method's keyword arguments.
        """
        if method_name not in _METHODS:
            raise InputError(f"The lanes have only {', '.join(_METHODS)}. For {method_name!r}, use make_vec_env.")
        if method_name == "get_wrapper_attr":
            attr_name = arguments[0] if arguments else more["name"]
            return self.get_attr(attr_name, indices)
        answers: Any
        if method_name == "action_masks":
            answers = self.action_masks(*arguments, **more)
        else:
            answers = self.get_images(*arguments, **more)
        return [answers[lane] for lane in self._lanes(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each lane, since none has a wrapper.

        Args:
            wrapper_class: Ignored.
            indices: A lane's number, or several. By default all lanes.
        """
        return [False] * len(self._lanes(indices))
