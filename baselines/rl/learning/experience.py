"""What PPO learns from: the training days, and advantages against a baseline from the same day."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from baselines.rl.learning.vec_env import EVChargingVecEnv
from baselines.rl.residual import stake
from baselines.rl.seeds import training_seeds
from baselines.rl.settings import TrainSettings
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

_NO_LIMIT = 1e30  # on a priority; Stable-Baselines3 refuses an infinite Box


class TrainingEnv(EVChargingVecEnv):
    """Lanes in groups that share a seed. The task has no end, so an episode lasts until the next checkpoint."""

    def __init__(self, scenario: Scenario, settings: TrainSettings) -> None:
        form = "priority" if settings.net == "residual" else "binary"
        super().__init__(
            settings.lanes, scenario, projection=settings.projection, action_form=form, max_episode_steps=-1, threads=1
        )
        if form == "priority":  # PPO clips its actions to the Box, which would turn the highest priorities into ties
            self.action_space = Box(-_NO_LIMIT, _NO_LIMIT, (scenario.n_chargers,), np.float32)
        self._settings = settings
        self.steps_done = 0

    def reset(self) -> Array:
        """New days for this point of the run. Groups start at different times of day, so a rollout sees them all."""
        group_seeds = training_seeds(self._settings, self.steps_done)
        groups = len(group_seeds)
        group_periods = np.arange(groups) * self.scenario.n_periods // groups
        group_size = self._settings.lanes_per_seed
        seeds = [seed for seed in group_seeds for _ in range(group_size)]
        periods = np.repeat(group_periods, group_size)
        observations, _ = self._env.reset(seed=seeds, options={"state": {"period": periods}})
        return observations

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        """Nothing in training reads them, so they are left empty for speed."""
        return [{}] * self.num_envs


def reward_scale(scenario: Scenario) -> float:
    """The rough size of what is at stake in a slot, so that one set of defaults suits lots of any size."""
    return scenario.n_chargers / 2 * stake(scenario)


class GroupedBuffer(RolloutBuffer):
    """Centres and scales the rewards, and measures each advantage against those of the lanes with the same seed.

    Arrivals and prices do not depend on actions, so what befalls another lane is a fair baseline for this one.
    """

    def __init__(self, *arguments: Any, lanes_per_seed: int, scale: float, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._lanes_per_seed = lanes_per_seed
        self._scale = scale

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        self.rewards = (self.rewards - self.rewards.mean()) / self._scale
        super().compute_returns_and_advantage(last_values, dones)
        if self._lanes_per_seed > 1:
            by_group = self.advantages.reshape(self.buffer_size, -1, self._lanes_per_seed)  # [slot, group, lane]
            centred = by_group - by_group.mean(axis=2, keepdims=True)
            self.advantages = centred.reshape(self.advantages.shape)
