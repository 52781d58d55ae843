"""Gymnasium's vector API over any simulator that steps all its lanes at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.contracts import GymContracts
from ev_bandit_env.support.errors import InputError, unknown, whole_number

NEVER = np.iinfo(np.int64).max // 2  # steps until a truncation that never comes; a count of steps can still be added


class BatchEnv(GymContracts, VectorEnv, ABC):
    """Seeds, `reset_mask`, the time limit and the three autoreset modes, as `SyncVectorEnv` has them.

    A subclass supplies the four abstract methods. `max_episode_steps` is -1 for no time limit.
    """

    def __init__(
        self,
        num_envs: int,
        observation_space: gymnasium.Space[Any],
        action_space: gymnasium.Space[Any],
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int = -1,
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.num_envs = num_envs
        self.single_observation_space = observation_space
        self.single_action_space = action_space
        self.observation_space = batch_space(observation_space, num_envs)
        self.action_space = batch_space(action_space, num_envs)
        unlimited = max_episode_steps == -1
        self._max_steps = NEVER if unlimited else whole_number("max_episode_steps", max_episode_steps, 1, NEVER)
        self._all = np.ones(num_envs, bool)
        self._none = np.zeros(num_envs, bool)
        self._steps = 0  # the steps that the batch has taken since it was made
        self._last_step = np.zeros(num_envs, np.int64)  # [lane]: the value of `_steps` that truncates its episode
        self._next_truncation = 0  # the least of `_last_step`
        self._ended: Array | None = None  # the lanes that have ended and are not yet reset, if there are any
        self._started = False

    @abstractmethod
    def _seed_lanes(self, seeds: list[int], lanes: Array) -> None:
        """Make the next episodes of these lanes depend on these seeds."""

    @abstractmethod
    def _reset_lanes(self, mask: Array, options: dict[str, Any] | None) -> Array | int:
        """Start new episodes where `mask` is true. Return the steps after which those are truncated, or NEVER."""

    @abstractmethod
    def _step_lanes(self, actions: Any, ended: Array | None) -> tuple[Array, Array | None]:
        """Check the actions, step, and return new arrays of rewards and of terminations, or None for no terminations.

        The lanes in the mask `ended` are about to be reset, so it does not matter what happens in them.
        """

    @abstractmethod
    def _observe(self) -> tuple[Array, dict[str, Array]]:
        """Every lane's observation and info, in new arrays and a new dict. Called once after a step or a reset."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start new episodes, and return the observations and the info.

        Args:
            seed: One number s, which gives lane i the seed s + i, or a seed for each lane. With None, a lane goes on
                to the next episode of the seed that it has.
            options: Those of the single env, and `"reset_mask"`: a boolean for each lane, true for those to reset.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self._all))
        is_mask = mask.shape == (self.num_envs,) and mask.dtype == bool
        if not is_mask or not (self._started or mask.all()):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, and the first reset must cover every lane.")
        self._restart(mask, seed, options)
        self._started = True
        return self._report(mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Advance every lane by one slot. Return the observations, rewards, terminations, truncations and info.

        Args:
            actions: An action of the single env for each lane, as [lane, charger].
        """
        ended = self._ended
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        if ended is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded('Reset the lanes that have ended, with options={"reset_mask": ended}.')
        rewards, terminations = self._step_lanes(actions, ended)
        terminated = self._none.copy() if terminations is None else terminations
        self._steps += 1
        if ended is not None:  # for the lanes that ended in the last step, this step is their reset
            self._restart(ended)
            rewards[ended] = 0
            terminated[ended] = False
        none_terminated = terminations is None or not terminated.any()
        if none_terminated and self._steps < self._next_truncation:
            truncated = self._none.copy()
        else:
            truncated = self._last_step <= self._steps
            self._ended = terminated | truncated
        if self._ended is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            observations, info = self._restart_at_once(self._ended)
        else:
            observations, info = self._report(self._all)
        return observations, rewards, terminated, truncated, info

    def _restart(self, mask: Array, seed: Any = None, options: dict[str, Any] | None = None) -> None:
        seeds = self._lane_seeds(seed, mask)
        if seeds:
            self._seed_lanes(list(seeds.values()), np.array(list(seeds)))
        steps_available = self._reset_lanes(mask, options)
        self._last_step[mask] = self._steps + np.minimum(steps_available, self._max_steps)
        self._next_truncation = int(self._last_step.min())
        if self._ended is not None:
            waiting = self._ended & ~mask
            self._ended = waiting if waiting.any() else None

    def _restart_at_once(self, ended: Array) -> tuple[Array, dict[str, Any]]:
        """Reset the lanes in the step that ends them. Their last observation and info go into the new info."""
        last, final_info = self._report(ended)
        final_obs = np.full(self.num_envs, None, dtype=object)
        for lane in np.flatnonzero(ended):
            final_obs[lane] = of_lane(last, lane)
        self._restart(ended)
        observations, info = self._report(self._all)
        return observations, info | _marked({"final_obs": final_obs, "final_info": final_info}, ended)

    def _report(self, present: Array) -> tuple[Array, dict[str, Any]]:
        observations, info = self._observe()
        return observations, _marked(info, present)


def of_lane(observations: Any, lane: Any) -> Any:
    """One lane's part of an array, or of a dict of them."""
    if isinstance(observations, dict):
        return {key: values[lane] for key, values in observations.items()}
    return observations[lane]


def _marked(info: dict[str, Any], present: Array) -> dict[str, Any]:
    """Add to `info` what Gymnasium gives each key: a mask of the lanes in which it holds."""
    for key in tuple(info):
        info["_" + key] = present.copy()
    return info
