"""Either native vector env as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import gymnasium
import numpy as np

from baselines.rl.extra import require_extra
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.batch_env import of_lane
from ev_bandit_env.support.errors import InputError

try:
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ImportError:
    require_extra()
    raise

TRUNCATED = "TimeLimit.truncated"
_SPACES = ("action_space", "metadata", "observation_space")


class LanesVecEnv(VecEnv):
    """A subclass names what its lanes have, and supplies `_infos` and `_by_lane`."""

    _env_id: ClassVar[str]
    _shared: ClassVar[tuple[str, ...]]  # attributes that are the same in every lane
    _own_attribute: ClassVar[str | None]  # the one that differs
    _methods: ClassVar[tuple[str, ...]]

    def _adopt(self, env: Any, arguments: dict[str, Any]) -> None:
        """`env` is a native vector env that does not reset by itself, and `arguments` make one lane of it."""
        self._env = env
        self._arguments = arguments
        self._started = False
        for name in self._shared:
            setattr(self, name, getattr(env, name))
        VecEnv.__init__(self, env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {key: value for key, value in env.metadata.items() if key != "autoreset_mode"}

    @classmethod
    def _around(cls, env: Any, arguments: dict[str, Any]) -> Self:
        made = cls.__new__(cls)
        made._adopt(env, arguments)
        return made

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        """A dict for each lane, from the batch's dict of arrays."""
        raise NotImplementedError

    def _by_lane(self, lanes: list[int]) -> list[Any]:
        """`_own_attribute` of these lanes."""
        raise NotImplementedError

    def reset(self) -> Any:
        """Start new episodes, with any seeds and options that were set, and return the observations."""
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

    def _restart(self, mask: Array, seeds: list[int | None] | None, options: dict[str, Any]) -> Any:
        observations, info = self._env.reset(seed=seeds, options={**options, "reset_mask": mask})
        infos = self._infos(info)
        for lane in np.flatnonzero(mask):
            self.reset_infos[lane] = {key: value for key, value in infos[lane].items() if key != TRUNCATED}
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`.

        Args:
            actions: One action for each lane.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every lane, and return the observations, the rewards, which lanes ended, and the infos."""
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        infos = self._infos(info)
        ended = terminated | truncated
        if ended.any():
            for lane in np.flatnonzero(ended):
                infos[lane] |= {"terminal_observation": of_lane(observations, lane), TRUNCATED: not terminated[lane]}
            observations = self._restart(ended, None, {})
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> Sequence[Array | None]:
        """What `render_mode` draws of each lane, or None for each if there is no mode."""
        return self._env.render() or [None] * self.num_envs

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of each lane, as its own env would have it.

        Args:
            attr_name: A setting such as action_form, a space, spec, a scenario's state or a site's knowledge, or a
                method that `env_method` takes.
            indices: A lane's number, or several. By default all lanes.
        """
        lanes = self._lanes(indices)
        if attr_name in self._methods:
            return [partial(self._call_lane, attr_name, lane) for lane in lanes]
        if attr_name == self._own_attribute:
            return self._by_lane(lanes)
        if attr_name == "spec":
            return [self._spec] * len(lanes)
        shared = sorted([*self._shared, *_SPACES])
        if attr_name in shared:
            return [getattr(self, attr_name)] * len(lanes)
        known = ", ".join(filter(None, [*shared, "spec", self._own_attribute, *self._methods]))
        raise AttributeError(f"The lanes have no {attr_name!r}, only {known}. For separate envs, use make_vec_env.")

    @cached_property
    def _spec(self) -> Any:
        """That of one lane: `gymnasium.make(spec)` gives a single env with the same arguments."""
        arguments: dict[str, Any] = {name: value for name, value in self._arguments.items() if name != "threads"}
        return gymnasium.make(self._env_id, **arguments).spec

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
        raise InputError(
            f"Cannot set {attr_name!r}: the lanes are one batch. Make a new {type(self).__name__} instead."
        )

    def env_method(self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **more: Any) -> list[Any]:
        """What a method gives for each lane.

        Args:
            method_name: render, get_wrapper_attr, or on a scenario action_masks.
            *arguments: The method's positional arguments.
            indices: A lane's number, or several. By default all lanes.
            **more: The method's keyword arguments.
        """
        if method_name not in self._methods:
            raise InputError(f"The lanes have only {', '.join(self._methods)}. For {method_name!r}, use make_vec_env.")
        if method_name == "get_wrapper_attr":
            attr_name = arguments[0] if arguments else more["name"]
            return self.get_attr(attr_name, indices)
        method = getattr(self, "get_images" if method_name == "render" else method_name)
        answers = method(*arguments, **more)
        return [answers[lane] for lane in self._lanes(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False for each lane, since none has a wrapper.

        Args:
            wrapper_class: Ignored.
            indices: A lane's number, or several. By default all lanes.
        """
        return [False] * len(self._lanes(indices))
