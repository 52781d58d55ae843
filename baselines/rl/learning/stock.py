"""The suites' reference learners that use Stable-Baselines3's algorithms and its net as they come."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
from gymnasium.wrappers import MaxAndSkipObservation
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from baselines.rl.bids import lot_settings, site_settings_for_bids
from baselines.rl.learning.bidding_learner import bidding_ppo, model_options
from baselines.rl.learning.bidding_vec_env import BiddingVecEnv
from baselines.rl.learning.generators import own_generators
from baselines.rl.learning.staged import actor_weights
from baselines.rl.nets import bid_actions
from baselines.rl.settings import TrainSettings
from ev_bandit_env.scenario import Scenario

LANES = 64
SETTINGS: dict[str, Any] = {"n_steps": 64, "batch_size": 512, "n_epochs": 4}  # the rest are the library's defaults

WHOLE_EPISODE = 10**6  # slots
EPISODES_AN_UPDATE = 16
MOST_SLOTS = 720  # of a week and its last EVs, on average

A2C_SLOTS = 8  # between updates. It takes one gradient step on each rollout, so those must be short.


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
    """One total for a whole episode, so that no single draw sets the peak."""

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


def by_bids(algorithm: str, scenario: Scenario | None, seed: int, steps: int, make_vec: Callable[..., Any]) -> Any:
    """The policy of "ppo" or "a2c", with the settings of `train`'s net "bids". With no `scenario`, it is for a site."""
    given = TrainSettings(net="bids", rollout_slots=A2C_SLOTS if algorithm == "a2c" else None)
    if scenario is None:
        kind = "site"
        settings = site_settings_for_bids(given)
        lanes = BiddingVecEnv(make_vec(settings.lanes, observation_form="compact"))
    else:
        kind = "scenario"
        settings = lot_settings(given, scenario)
        lanes = BiddingVecEnv(make_vec(settings.lanes, max_episode_steps=-1))
    with own_generators(seed, threads=1):
        model: PPO | A2C
        if algorithm == "ppo":
            model = bidding_ppo(lanes, settings, kind)
        else:
            model = A2C(
                "MlpPolicy", lanes, normalize_advantage=True, use_rms_prop=False, **model_options(settings, kind)
            )
        timesteps = lanes.timesteps_within(min(steps, settings.steps))
        model.learn(max(timesteps - timesteps % (model.n_steps * lanes.num_envs), 1))
    return lanes.policy(partial(bid_actions, actor_weights(model)))
