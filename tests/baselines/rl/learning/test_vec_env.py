import gymnasium
import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from baselines import EVChargingVecEnv
from ev_bandit_env import InputError, Scenario


def pair(**options):
    envs = EVChargingVecEnv(3, **options), DummyVecEnv([lambda: gymnasium.make("EVCharging-v0", **options)] * 3)
    for env in envs:
        env.seed(7)
    return envs


@pytest.mark.parametrize("projection", ["llf", "random"])
def test_it_matches_dummy_vec_env_across_truncations(projection):
    ours, theirs = pair(max_episode_steps=5, projection=projection)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    requests = (np.random.default_rng(0).random((17, 3, 10)) < 0.8).astype(np.float32)
    steps = [(ours.step(actions), theirs.step(actions)) for actions in requests]
    assert sum(mine[2].all() for mine, _ in steps) == 3
    for mine, expected in steps:  # compared last, so that memory shared between steps would show
        np.testing.assert_equal(mine, expected)


@pytest.mark.parametrize("action_form", ["binary", "discrete", "priority"])
def test_it_takes_each_action_form_and_keeps_the_infos_of_resets(action_form):
    ours, theirs = pair(action_form=action_form, max_episode_steps=3)
    assert ours.action_space == theirs.action_space and ours.get_attr("action_form") == theirs.get_attr("action_form")
    ours.action_space.seed(0)
    np.testing.assert_equal((ours.reset(), ours.reset_infos), (theirs.reset(), theirs.reset_infos))
    for _ in range(7):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        np.testing.assert_equal((ours.step(actions), ours.reset_infos), (theirs.step(actions), theirs.reset_infos))


def test_each_lane_takes_its_own_reset_options_once():
    ours, theirs = pair()
    for options in ([{"state": {"period": 5}}, {}, {"state": {"period": 9}}], {"state": {"price_state": 2}}, None):
        ours.set_options(options)
        theirs.set_options(options)
        np.testing.assert_equal(ours.reset(), theirs.reset())


def test_ppo_bootstraps_a_truncation():
    deserted = Scenario.build(arrival_probability=0)
    model = PPO("MlpPolicy", EVChargingVecEnv(2, deserted, max_episode_steps=3), n_steps=4, batch_size=8, gamma=0.5)
    torch.nn.init.zeros_(model.policy.value_net.weight)
    torch.nn.init.constant_(model.policy.value_net.bias, 8)
    assert model.learn(8).rollout_buffer.rewards.T.tolist() == [[0, 0, 4, 0]] * 2


def test_vec_monitor_sees_whole_episodes():
    env = VecMonitor(EVChargingVecEnv(2, max_episode_steps=4))
    env.reset()
    steps = [env.step(np.ones((2, 10))) for _ in range(4)]
    totals = [info["episode"]["r"] for info in steps[-1][3]]
    np.testing.assert_allclose(totals, sum(step[1] for step in steps), rtol=1e-6)


def test_it_renders_each_lane():
    env = EVChargingVecEnv(2, render_mode="rgb_array")
    env.reset()
    first, second = env.get_images()
    assert first.shape == second.shape and first.shape[2] == 3


@pytest.mark.parametrize("indices", [None, 1, [-1, 0]])
def test_each_lane_has_the_attributes_and_methods_of_its_own_env(indices):
    ours, theirs = pair(scenario="caiso-2024", max_active=3, max_episode_steps=9, render_mode="ansi")
    for env in (ours, theirs):
        env.reset()
        env.step(np.ones((3, 10)))
    assert ours.metadata == theirs.metadata and "render_fps" in ours.metadata
    for name in ("action_space", "metadata", "observation_space", "render_mode", "scenario", "spec"):
        assert ours.get_attr(name, indices) == theirs.get_attr(name, indices)
    np.testing.assert_equal(ours.get_attr("state", indices), theirs.get_attr("state", indices))
    for name, *arguments in (["action_masks"], ["render"], ["get_wrapper_attr", "state"]):
        expected = theirs.env_method(name, *arguments, indices=indices)
        np.testing.assert_equal(ours.env_method(name, *arguments, indices=indices), expected)
        np.testing.assert_equal([method(*arguments) for method in ours.get_attr(name, indices)], expected)


def test_a_lane_has_nothing_of_the_batchs():
    env = EVChargingVecEnv(2, threads=1)
    assert env.has_attr("spec") and not any(map(env.has_attr, ["num_envs", "step", "reset", "close", "seed"]))
    with pytest.raises(IndexError):
        env.get_attr("scenario", 2)


def test_what_a_batch_cannot_do_is_refused():
    env = EVChargingVecEnv(2)
    with pytest.raises(InputError, match="one batch"):
        env.set_attr("scenario", None)
    with pytest.raises(InputError, match="make_vec_env"):
        env.env_method("reset")
