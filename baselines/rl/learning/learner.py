"""Stable-Baselines3's PPO, run in stages. A stage depends only on the weights and optimiser that it starts from,
so a run that resumes from a checkpoint ends exactly where an unbroken one does."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from baselines.rl.agent import TRAINING_PREFIX, Agent
from baselines.rl.archive import check_arrays
from baselines.rl.defaults import MAX_ROLLOUT_NUMBERS, Derived, derived
from baselines.rl.learning.experience import GroupedBuffer, TrainingEnv, reward_scale
from baselines.rl.learning.generators import own_generators
from baselines.rl.learning.shared_policy import SharedPolicy
from baselines.rl.settings import TrainSettings
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.version import __version__

_NEVER_LOG = 2  # as a log_interval, since each call of learn() is one iteration
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")
_ADAM_OPTIONS = {"eps": 1e-5, "fused": True}  # Stable-Baselines3's own epsilon, and torch's faster implementation
_STAGE_STREAM = 1  # a fixed part of each stage's seed; another value would give other agents
# Each layer of a saved mlp agent, and its path in Stable-Baselines3's policy.
_MLP_LAYERS = {"mlp0": "mlp_extractor.policy_net.0", "mlp1": "mlp_extractor.policy_net.2", "mlp2": "action_net"}


class Learner:
    """One training run. A stage is the training between two checkpoints."""

    def __init__(self, scenario: Scenario, settings: TrainSettings) -> None:
        self._derived = derived(scenario, settings)
        self.scenario = scenario
        self.settings = replace(settings, **self._derived._asdict())
        self.steps = 0
        self._version = __version__
        self._rollout_steps = settings.lanes * self._derived.rollout_slots
        if self._rollout_steps * observation_space(scenario).shape[0] > MAX_ROLLOUT_NUMBERS:
            raise InputError(
                f"A rollout of {self._rollout_steps:,} steps at {scenario.n_chargers:,} chargers would take over "
                "1 GiB. Train the shared net on a smaller lot with the same M / N, or use fewer lanes."
            )
        self.env = TrainingEnv(scenario, settings)
        with self._stage_generators():
            self.model = _new_model(self.env, settings, self._derived)
        self.model.set_logger(Logger(None, []))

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
        next_checkpoint = (self.steps // settings.checkpoint_steps + 1) * settings.checkpoint_steps
        end = min(settings.steps, next_checkpoint)
        self.env.steps_done = self.steps
        self._version = __version__
        new_episodes = True
        with self._stage_generators():
            while self.steps < end:
                share_left = 1 - self.steps / settings.steps
                self.model.lr_schedule = _constant(self._derived.learning_rate * share_left)
                self.model.ent_coef = self._derived.entropy * share_left
                self.model.learn(self._rollout_steps, reset_num_timesteps=new_episodes, log_interval=_NEVER_LOG)
                new_episodes = False
                self.steps += self._rollout_steps
                advance(self._rollout_steps)

    def _stage_generators(self) -> AbstractContextManager[None]:
        """The process's generators, seeded for this stage."""
        sequence = np.random.SeedSequence([self.steps, _STAGE_STREAM, self.settings.seed])
        seed = int(sequence.generate_state(1)[0])
        return own_generators(seed, self.settings.threads)

    def agent(self) -> Agent:
        """The actor as it stands, copied."""
        policy = self.model.policy
        if isinstance(policy, SharedPolicy):
            actor = dict(policy.mlp_extractor.actor)
        else:
            actor = {
                f"{layer}_{part}": policy.get_parameter(f"{path}.{part}")
                for layer, path in _MLP_LAYERS.items()
                for part in ("weight", "bias")
            }
        weights = {name: values.detach().numpy().copy() for name, values in actor.items()}
        return Agent(self.scenario, self.scenario, self.settings, self.steps, weights, self._version)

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

    def restore(self, agent: Agent, snapshot: Mapping[str, Array]) -> None:
        tensors = self._tensors()
        check_arrays(snapshot, {name: tuple(tensor.shape) for name, tensor in tensors.items()})
        for name, tensor in tensors.items():
            tensor.copy_(torch.tensor(snapshot[name]))
        self.steps = agent.steps
        self._version = agent.version


def _constant(value: float) -> Callable[[float], float]:
    return lambda progress: value


def _new_model(env: TrainingEnv, settings: TrainSettings, chosen: Derived) -> PPO:
    scenario = env.scenario
    policy: Any
    net_options: dict[str, Any]
    if settings.net == "mlp":
        policy = "MlpPolicy"
        net_options = {"net_arch": [settings.width, settings.width]}
    else:
        policy = SharedPolicy
        net_options = {"scenario": scenario, "width": settings.width, "residual": settings.net == "residual"}
    return PPO(
        policy,
        env,
        n_steps=chosen.rollout_slots,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=min(chosen.gamma, scenario.discount),
        gae_lambda=chosen.gae_lambda,
        rollout_buffer_class=GroupedBuffer,
        rollout_buffer_kwargs={"lanes_per_seed": settings.lanes_per_seed, "scale": reward_scale(scenario)},
        policy_kwargs={**net_options, "optimizer_kwargs": dict(_ADAM_OPTIONS)},
        device="cpu",
    )
