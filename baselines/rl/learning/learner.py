"""PPO on a scenario."""

from dataclasses import replace
from functools import partial
from typing import Any

from stable_baselines3 import PPO

from baselines.rl.agent import Agent
from baselines.rl.bids import lot_settings
from baselines.rl.defaults import MAX_ROLLOUT_NUMBERS, Derived, derived
from baselines.rl.learning.bidding_learner import BiddingLearner
from baselines.rl.learning.experience import GroupedBuffer, TrainingEnv, reward_scale
from baselines.rl.learning.shared_policy import SharedPolicy
from baselines.rl.learning.staged import ADAM_OPTIONS, StagedPPO, actor_weights
from baselines.rl.settings import TrainSettings
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv


def scenario_learner(scenario: Scenario, settings: TrainSettings) -> "ScenarioLearner | BiddingLearner":
    if settings.net != "bids":
        return ScenarioLearner(scenario, settings)
    settings = lot_settings(settings, scenario)
    lots = EVChargingVectorEnv(settings.lanes, scenario, max_episode_steps=-1, threads=1)
    return BiddingLearner(lots, settings, "scenario", partial(Agent, scenario, scenario))


class ScenarioLearner(StagedPPO):
    def __init__(self, scenario: Scenario, settings: TrainSettings) -> None:
        self._derived = derived(scenario, settings)
        self.scenario = scenario
        self._rollout_steps = settings.lanes * self._derived.rollout_slots
        if self._rollout_steps * observation_space(scenario).shape[0] > MAX_ROLLOUT_NUMBERS:
            raise InputError(
                f"A rollout of {self._rollout_steps:,} steps at {scenario.n_chargers:,} chargers would take over "
                "1 GiB. Train the shared net on a smaller lot with the same M / N, or use fewer lanes."
            )
        super().__init__(TrainingEnv(scenario, settings), replace(settings, **self._derived._asdict()))

    def _new_model(self) -> PPO:
        return _new_model(self.env, self.settings, self._derived)

    def _steps_after_rollout(self) -> int:
        return self.steps + self._rollout_steps

    def agent(self) -> Agent:
        """The actor as it stands, copied."""
        policy = self.model.policy
        if isinstance(policy, SharedPolicy):
            weights = {name: values.detach().numpy().copy() for name, values in policy.mlp_extractor.actor.items()}
        else:
            weights = actor_weights(self.model)
        return Agent(self.scenario, self.scenario, self.settings, self.steps, weights, self._version)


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
        policy_kwargs={**net_options, "optimizer_kwargs": dict(ADAM_OPTIONS)},
        device="cpu",
    )
