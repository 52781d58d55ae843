"""Stable-Baselines3's PPO, run in stages.

A stage depends only on the weights and optimiser that it starts from, so a run that resumes from a checkpoint ends
exactly where an unbroken one does.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from baselines.rl.archive import check_arrays
from baselines.rl.learning.generators import own_generators
from baselines.rl.saved import TRAINING_PREFIX
from baselines.rl.settings import TrainSettings
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.version import __version__

_NEVER_LOG = 2  # as a log_interval, since each call of learn(1) is one rollout and its update
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")
ADAM_OPTIONS = {"eps": 1e-5, "fused": True}  # Stable-Baselines3's own epsilon, and torch's faster implementation
_STAGE_STREAM = 1  # a fixed part of each stage's seed; another value would give other agents
# Each layer of a saved mlp agent, and its path in Stable-Baselines3's policy.
_MLP_LAYERS = {"mlp0": "mlp_extractor.policy_net.0", "mlp1": "mlp_extractor.policy_net.2", "mlp2": "action_net"}


class StagedPPO(ABC):
    """One training run. A stage is the training between two checkpoints.

    `env` has `steps_done`, from which its `reset` takes new episodes. `settings` have the derived ones filled in.
    """

    def __init__(self, env: Any, settings: TrainSettings) -> None:
        self.env = env
        self.settings = settings
        self.steps = 0
        self._version = __version__
        with self._stage_generators():
            self.model = self._new_model()
        self.model.set_logger(Logger(None, []))

    @abstractmethod
    def _new_model(self) -> PPO: ...

    @abstractmethod
    def _steps_after_rollout(self) -> int:
        """Of the env, in the whole run."""

    @property
    def finished(self) -> bool:
        return self.steps >= self.settings.steps

    @property
    def statistics(self) -> dict[str, float]:
        """What PPO noted in its last update: losses, entropy, KL divergence and so on."""
        return {name: float(value) for name, value in self.model.logger.name_to_value.items()}

    def run_stage(self, advance: Callable[[int], None] = lambda steps: None) -> None:
        """Train up to the next checkpoint. `advance` is told of the steps of each rollout."""
        settings = self.settings
        end = settings._end_of_stage(self.steps)
        self.env.steps_done = self.steps
        self._version = __version__
        new_episodes = True
        with self._stage_generators():
            while self.steps < end:
                share_left = 1 - self.steps / settings.steps
                self.model.lr_schedule = _constant((settings.learning_rate or 0) * share_left)
                self.model.ent_coef = (settings.entropy or 0) * share_left
                self.model.learn(1, reset_num_timesteps=new_episodes, log_interval=_NEVER_LOG)
                new_episodes = False
                steps_before = self.steps
                self.steps = self._steps_after_rollout()
                advance(self.steps - steps_before)

    def _stage_generators(self) -> AbstractContextManager[None]:
        """The process's generators, seeded for this stage."""
        sequence = np.random.SeedSequence([self.steps, _STAGE_STREAM, self.settings.seed])
        seed = int(sequence.generate_state(1)[0])
        return own_generators(seed, self.settings.threads)

    def _tensors(self) -> dict[str, torch.Tensor]:
        """Every weight of actor and critic, and Adam's memory of it, which is zero before the first update."""
        policy = self.model.policy
        tensors = {}
        for name, weight in policy.named_parameters():
            memory = policy.optimizer.state[weight]
            for part in _ADAM_STATE:
                shape = () if part == "step" else weight.shape
                tensors[f"{TRAINING_PREFIX}{name}/{part}"] = memory.setdefault(part, torch.zeros(shape))
            tensors[f"{TRAINING_PREFIX}{name}/value"] = weight.detach()
        return tensors

    def snapshot(self) -> dict[str, Array]:
        """A copy of all that `restore` needs besides the agent."""
        return {name: tensor.numpy().copy() for name, tensor in self._tensors().items()}

    def restore(self, agent: Any, snapshot: Mapping[str, Array]) -> None:
        tensors = self._tensors()
        check_arrays(snapshot, {name: tuple(tensor.shape) for name, tensor in tensors.items()})
        for name, tensor in tensors.items():
            tensor.copy_(torch.tensor(snapshot[name]))
        self.steps = agent.steps
        self._version = agent.version


def _constant(value: float) -> Callable[[float], float]:
    return lambda progress: value


def actor_weights(model: Any) -> dict[str, Array]:
    """A copy of the actor of a model with the stock net."""
    return {
        f"{layer}_{part}": model.policy.get_parameter(f"{path}.{part}").detach().numpy().copy()
        for layer, path in _MLP_LAYERS.items()
        for part in ("weight", "bias")
    }
