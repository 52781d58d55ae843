"""Other people's libraries on the env, for a few hundred steps each. A test skips where its library is absent."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from baselines import make_policy
from ev_bandit_env import Scenario

pytestmark = pytest.mark.slow


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("library", "algorithm", "policy", "form", "settings"),
    [
        (
            "sb3_contrib",
            "RecurrentPPO",
            "MlpLstmPolicy",
            "discrete",
            {"n_steps": 100, "batch_size": 50, "n_epochs": 1},
        ),
        ("stable_baselines3", "SAC", "MlpPolicy", "priority", {"buffer_size": 200, "batch_size": 16, "train_freq": 10}),
    ],
)
def test_stable_baselines_trains_through_a_truncation(library, algorithm, policy, form, settings):
    env = gym.make("EVCharging-v0", action_form=form)
    model = getattr(pytest.importorskip(library), algorithm)(policy, env, seed=0, **settings)
    before = model.policy.parameters_to_vector()
    model.learn(200)
    assert [episode["l"] for episode in model.ep_info_buffer] == [168]
    assert 0 < np.abs(model.policy.parameters_to_vector() - before).max() < np.inf
    assert model.predict(env.reset()[0])[0] in env.action_space


def test_stable_baselines_checker_has_no_warning_on_priorities(recwarn):
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(
        gym.make("EVCharging-v0", action_form="priority")
    )
    assert not recwarn.list


@pytest.mark.parametrize("form", ["discrete", "priority"])
def test_rllibs_ppo_samples_and_learns(form, monkeypatch):
    """With the algorithm's own env runner and learner in this process, since a test should start no Ray cluster."""
    for switch in ("RAY_ENABLE_AUTO_CONNECT", "RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        monkeypatch.setenv(switch, "0")
    ppo = pytest.importorskip("ray.rllib.algorithms.ppo")
    monkeypatch.setattr("ray.init", lambda *_, **__: pytest.fail("Ray was about to start"))
    from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
    from ray.tune import register_env

    register_env("ev", lambda arguments: gym.make("ev_bandit_env:EVCharging-v0", **arguments))
    config = ppo.PPOConfig().environment("ev", env_config={"action_form": form}).env_runners(num_env_runners=0)
    runner = SingleAgentEnvRunner(config=config)
    learner = config.build_learner(env=runner.env.unwrapped.envs[0])
    episodes = runner.sample(num_timesteps=400)
    assert [len(episode) for episode in episodes] == [168, 168, 64]
    before = copy.deepcopy(learner.module.get_state()["default_policy"])
    learner.update(episodes=episodes, timesteps={"num_env_steps_sampled_lifetime": 400}, minibatch_size=100)
    after = learner.module.get_state()["default_policy"]
    assert 0 < max(np.abs(after[name] - before[name]).max() for name in before) < np.inf


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.parametrize("form", ["binary", "discrete", "priority"])
def test_minari_records_a_baseline_with_infos_and_recovers_the_env(form, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    scenario = Scenario.load().replace(max_active=3)
    env = minari.DataCollector(gym.make("EVCharging-v0", scenario=scenario, action_form=form), record_infos=True)
    policy = make_policy("llf", scenario)
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(policy.predict(observation)[0].astype(env.action_space.dtype))
    env.create_dataset("ev/llf-v0")
    dataset = minari.load_dataset("ev/llf-v0")
    episode = dataset[1]
    again = dataset.recover_environment()
    assert dataset.total_steps == 2 * 168
    np.testing.assert_equal(episode.infos["active"][1:], episode.actions)
    np.testing.assert_equal((episode.infos["margin"] - episode.infos["penalty"])[1:], episode.rewards)
    again.reset(seed=1)
    assert [again.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
