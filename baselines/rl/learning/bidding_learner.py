"""Stable-Baselines3's PPO on the bids of a scenario or a site."""

from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import PPO

from baselines.rl.bids import LOG_NOISE
from baselines.rl.learning.bidding_vec_env import BiddingVecEnv
from baselines.rl.learning.staged import ADAM_OPTIONS, StagedPPO, actor_weights
from baselines.rl.seeds import training_seed
from baselines.rl.settings import TrainSettings
from ev_bandit_env.support.arrays import Array


def model_options(settings: TrainSettings, kind: str) -> dict[str, Any]:
    """The arguments that PPO shares with A2C. `settings` are filled in, and `kind` is "scenario" or "site"."""
    net = {
        "net_arch": [settings.width] * 2,
        "activation_fn": torch.nn.ReLU,
        "log_std_init": LOG_NOISE[kind],
        "optimizer_kwargs": dict(ADAM_OPTIONS),
    }
    return {
        "n_steps": settings.rollout_slots,
        "learning_rate": lambda share_left: (settings.learning_rate or 0) * share_left,
        "gamma": settings.gamma,
        "gae_lambda": settings.gae_lambda,
        "policy_kwargs": net,
        "device": "cpu",
    }


def bidding_ppo(lanes: BiddingVecEnv, settings: TrainSettings, kind: str) -> PPO:
    """A batch holds all the bids of `batch_size` env steps."""
    bids_a_batch = max(settings.batch_size * lanes.num_envs // settings.lanes, 2)
    return PPO("MlpPolicy", lanes, batch_size=bids_a_batch, n_epochs=settings.epochs, **model_options(settings, kind))


class _StagedBids(BiddingVecEnv):
    """Each stage of a run has episodes of its own."""

    def __init__(self, envs: Any, settings: TrainSettings) -> None:
        super().__init__(envs)
        self._training = settings
        self.steps_done = 0

    def reset(self) -> Array:
        return self._env.reset(seed=training_seed(self._training, self.steps_done))[0]


class BiddingLearner(StagedPPO):
    """`as_agent` takes the settings, the steps, the weights and the version."""

    def __init__(self, envs: Any, settings: TrainSettings, kind: str, as_agent: Callable[..., Any]) -> None:
        self._kind = kind
        self._as_agent = as_agent
        super().__init__(_StagedBids(envs, settings), settings)

    def _new_model(self) -> PPO:
        return bidding_ppo(self.env, self.settings, self._kind)

    def _steps_after_rollout(self) -> int:
        return self.steps + self.settings.lanes * self.model.n_steps

    def agent(self) -> Any:
        return self._as_agent(self.settings, self.steps, actor_weights(self.model), self._version)
