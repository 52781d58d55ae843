"""The suites' two reference learners that use Stable-Baselines3's PPO and its net as they come."""

from collections.abc import Callable
from typing import Any

import gymnasium
from gymnasium.wrappers import MaxAndSkipObservation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from baselines.rl.learning.generators import own_generators

LANES = 64
SETTINGS: dict[str, Any] = {"n_steps": 64, "batch_size": 512, "n_epochs": 4}  # the rest are the library's defaults

WHOLE_EPISODE = 10**6  # slots
EPISODES_AN_UPDATE = 16
MOST_SLOTS = 720  # of a week and its last EVs, on average


def stock_ppo(seed: int, steps: int, make_vec_env: Callable[..., VecEnv]) -> PPO:
    """Untuned, in the env's default forms. Rewards are normalised, and observations are not."""
    rollout_steps = LANES * SETTINGS["n_steps"]
    steps_in_whole_rollouts = steps - steps % rollout_steps  # PPO would round up, and so pass the budget
    with own_generators(seed, threads=1):
        model = PPO("MlpPolicy", VecNormalize(make_vec_env(LANES), norm_obs=False), device="cpu", **SETTINGS)
        model.learn(max(steps_in_whole_rollouts, 1))
    model.env = None
    return model


def site_ppo(seed: int, steps: int, make_env: Callable[..., gymnasium.Env]) -> PPO:
    """The recipe of docs/site-agents.md: one total for a whole episode, so that no single draw sets the peak."""

    def holding() -> gymnasium.Env:
        return MaxAndSkipObservation(make_env(action_form="total", observation_form="compact"), WHOLE_EPISODE)

    with own_generators(seed, threads=1):
        model = PPO(
            "MlpPolicy",
            DummyVecEnv([holding] * EPISODES_AN_UPDATE),
            n_steps=1,
            batch_size=EPISODES_AN_UPDATE,
            learning_rate=lambda share_left: 2e-3 * share_left,
            vf_coef=0,
            policy_kwargs={"log_std_init": -1.7},
            device="cpu",
        )
        episodes = steps // MOST_SLOTS
        return model.learn(max(episodes - episodes % EPISODES_AN_UPDATE, 1))
