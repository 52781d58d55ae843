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

from baselines.rl.agent import Agent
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

_NEVER = 2  # as a log_interval, since each call of learn() is one iteration
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")
_MLP_LAYERS = {"mlp0": "mlp_extractor.policy_net.0", "mlp1": "mlp_extractor.policy_net.2", "mlp2": "action_net"}


class Learner:
    def __init__(self, scenario: Scenario, settings: TrainSettings) -> None:
        self._derived = derived(scenario, settings)
        self.scenario, self.settings = scenario, replace(settings, **self._derived._asdict())
        self.steps, self._version = 0, __version__
        self._rollout = settings.lanes * self._derived.rollout_slots
        if self._rollout * observation_space(scenario).shape[0] > MAX_ROLLOUT_NUMBERS:
            raise InputError(
                f"A rollout of {self._rollout:,} steps at {scenario.n_chargers:,} chargers would take over 1 GiB. "
                "Train the shared net on a smaller lot with the same M / N, or use fewer lanes."
            )
        self.env = TrainingEnv(scenario, settings)
        with self._own_state():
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
        model, settings = self.model, self.settings
        end = min(settings.steps, (self.steps // settings.checkpoint_steps + 1) * settings.checkpoint_steps)
        self.env.steps_done, self._version, first = self.steps, __version__, True
        with self._own_state():
            while self.steps < end:
                left = 1 - self.steps / settings.steps
                model.lr_schedule = _constant(self._derived.learning_rate * left)
                model.ent_coef = self._derived.entropy * left
                model.learn(self._rollout, reset_num_timesteps=first, log_interval=_NEVER)
                self.steps, first = self.steps + self._rollout, False
                advance(self._rollout)

    def _own_state(self) -> AbstractContextManager[None]:
        """The process's generators, seeded for this stage."""
        seed = int(np.random.SeedSequence([self.steps, 1, self.settings.seed]).generate_state(1)[0])
        return own_generators(seed, self.settings.threads)

    def agent(self) -> Agent:
        """The actor as it stands, copied."""
        policy = self.model.policy
        if isinstance(policy, SharedPolicy):
            actor = dict(policy.mlp_extractor.actor)
        else:
            actor = {
                f"{layer}_{part}": policy.get_parameter(f"{home}.{part}")
                for layer, home in _MLP_LAYERS.items()
                for part in ("weight", "bias")
            }
        weights = {name: values.detach().numpy().copy() for name, values in actor.items()}
        return Agent(self.scenario, self.scenario, self.settings, self.steps, weights, self._version)

    def _tensors(self) -> dict[str, torch.Tensor]:
        """Every weight of actor and critic, and Adam's memory of it, which is zero before the first update."""
        policy, tensors = self.model.policy, {}
        for name, weight in policy.named_parameters():
            memory = policy.optimizer.state[weight]
            for moment in _MOMENTS:
                blank = torch.zeros(() if moment == "step" else weight.shape)
                tensors[f"training/{name}/{moment}"] = memory.setdefault(moment, blank)
            tensors[f"training/{name}/value"] = weight.detach()
        return tensors

    def snapshot(self) -> dict[str, Array]:
        return {name: tensor.numpy().copy() for name, tensor in self._tensors().items()}

    def restore(self, agent: Agent, snapshot: Mapping[str, Array]) -> None:
        tensors = self._tensors()
        check_arrays(snapshot, {name: tuple(tensor.shape) for name, tensor in tensors.items()})
        for name, tensor in tensors.items():
            tensor.copy_(torch.tensor(snapshot[name]))
        self.steps, self._version = agent.steps, agent.version


def _constant(value: float) -> Callable[[float], float]:
    return lambda progress: value


def _new_model(env: TrainingEnv, settings: TrainSettings, chosen: Derived) -> PPO:
    scenario, shared = env.scenario, settings.net != "mlp"
    net: dict[str, Any] = (
        {"scenario": scenario, "width": settings.width, "residual": settings.net == "residual"}
        if shared
        else {"net_arch": [settings.width] * 2}
    )
    return PPO(
        SharedPolicy if shared else "MlpPolicy",
        env,
        n_steps=chosen.rollout_slots,
        batch_size=settings.batch_size,
        n_epochs=settings.epochs,
        gamma=min(chosen.gamma, scenario.discount),
        gae_lambda=chosen.gae_lambda,
        rollout_buffer_class=GroupedBuffer,
        rollout_buffer_kwargs={"lanes_per_seed": settings.lanes_per_seed, "scale": reward_scale(scenario)},
        policy_kwargs={**net, "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
        device="cpu",
    )
