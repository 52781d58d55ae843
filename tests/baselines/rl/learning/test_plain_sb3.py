"""Stable-Baselines3 on the plain env, with no help from baselines.rl."""

import warnings

import gymnasium
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

from baselines import EVChargingVecEnv, compare, make_policy

pytestmark = pytest.mark.slow


def test_the_checker_has_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert check_env(gymnasium.make("EVCharging-v0"), skip_render_check=False) is None


@pytest.mark.parametrize(
    "make", [lambda: gymnasium.make("EVCharging-v0"), lambda: make_vec_env("EVCharging-v0", n_envs=2)]
)
def test_ppo_trains_through_a_truncation(make):
    model = PPO("MlpPolicy", make(), n_steps=192, n_epochs=1, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(192)
    assert {episode["l"] for episode in model.ep_info_buffer} == {168}
    assert not np.array_equal(before, model.policy.parameters_to_vector())


@pytest.mark.parametrize("name", ["llf", "whittle-lllp", "ppo"])
def test_evaluate_policy_scores_our_policies_as_a_plain_loop_does(name):
    policy = make_policy(name, "caiso-2016")
    env = gymnasium.make("EVCharging-v0")
    observation = env.reset(seed=3)[0]
    total = 0.0
    for _ in range(168):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total += reward
    mean, _ = evaluate_policy(policy, make_vec_env("EVCharging-v0", seed=3), n_eval_episodes=1)
    assert mean == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("make", [lambda: gymnasium.make("EVCharging-v0"), lambda: EVChargingVecEnv(4)])
def test_maskable_ppo_never_asks_for_a_charger_without_demand(make):
    contrib = pytest.importorskip("sb3_contrib")
    buffer = contrib.MaskablePPO("MlpPolicy", make(), n_steps=64, n_epochs=1, seed=0).learn(64).rollout_buffer
    idle = buffer.observations.reshape(-1, 25)[:, 10:20] == 0
    actions = buffer.actions.reshape(-1, 10)
    assert idle.any() and actions[~idle].any() and not actions[idle].any()


def test_a_users_own_model_is_compared(tiny):
    model = PPO("MlpPolicy", gymnasium.make("EVCharging-v0", scenario=tiny), seed=0)
    model.policy.action_net.bias.data.fill_(10)  # asks for everything, which is LLF
    returns = compare(tiny, {"mine": model, "llf": "llf"}, episodes=20, bounds=["congestion"]).returns
    np.testing.assert_allclose(returns["mine"], returns["llf"])
