"""PPO on a site. It chooses the EVs' total power once for a whole episode, so that no single draw sets the peak."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.rl.learning.experience import GroupedBuffer
from baselines.rl.learning.site_vec_env import EVChargingSiteVecEnv
from baselines.rl.learning.staged import ADAM_OPTIONS, StagedPPO, actor_weights
from baselines.rl.seeds import training_seeds
from baselines.rl.settings import TrainSettings
from ev_bandit_env.support.arrays import Array

LOG_NOISE = -1.7  # of the action, at the start: about a tenth of the range


class WholeEpisodes(EVChargingSiteVecEnv):
    """Each step is a whole episode under one total. Lanes come in groups that meet the same sessions."""

    def __init__(self, options: Mapping[str, Any], settings: TrainSettings) -> None:
        super().__init__(settings.lanes, **options, action_form="total", observation_form="compact")
        self._training = settings
        self.steps_done = 0

    def reset(self) -> Array:
        seeds = training_seeds(self._training, self.steps_done)
        return self._env.reset(seed=[seed for seed in seeds for _ in range(self._training.lanes_per_seed)])[0]

    def step_wait(self) -> VecEnvStepReturn:
        profits = np.zeros(self.num_envs, np.float32)
        is_running = np.ones(self.num_envs, bool)
        while is_running.any():
            rewards, ended = self._env._step_lanes(self._actions, None)  # which leaves alone the lanes that have ended
            profits += rewards * is_running
            self.steps_done += int(is_running.sum())
            is_running &= ~ended
        return self.reset(), profits, ~is_running, [{} for _ in range(self.num_envs)]


class SiteLearner(StagedPPO):
    """`options` are the env's, and `as_agent` takes the settings, the steps, the weights and the version."""

    env: WholeEpisodes

    def __init__(self, options: Mapping[str, Any], settings: TrainSettings, as_agent: Callable[..., Any]) -> None:
        self._as_agent = as_agent
        super().__init__(WholeEpisodes(options, settings), settings)

    def _new_model(self) -> PPO:
        """It needs no critic: an episode's advantage is its profit less that of its group."""
        settings = self.settings
        net = {"net_arch": [settings.width] * 2, "log_std_init": LOG_NOISE, "optimizer_kwargs": dict(ADAM_OPTIONS)}
        return PPO(
            "MlpPolicy",
            self.env,
            n_steps=1,
            batch_size=settings.batch_size,
            n_epochs=settings.epochs,
            vf_coef=0,
            rollout_buffer_class=GroupedBuffer,
            rollout_buffer_kwargs={"lanes_per_seed": settings.lanes_per_seed, "scale": 1.0},
            policy_kwargs=net,
            device="cpu",
        )

    def _steps_after_rollout(self) -> int:
        return self.env.steps_done

    def agent(self) -> Any:
        return self._as_agent(self.settings, self.steps, actor_weights(self.model), self._version)
