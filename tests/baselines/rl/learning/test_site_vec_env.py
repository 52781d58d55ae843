import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from baselines import EVChargingSiteVecEnv, backtest

pytestmark = pytest.mark.slow

DAY = {"site": "office", "start": "2025-03-04", "end": "2025-03-04"}


@pytest.mark.parametrize("forms", [{}, {"action_form": "priority", "observation_form": "dict"}])
def test_it_gives_what_separate_envs_give(forms):
    options = {"site": "office", "days": 1, **forms}
    ours = EVChargingSiteVecEnv(3, **options)
    theirs = DummyVecEnv([lambda: gym.make("EVChargingSite-v0", **options)] * 3)
    ours.seed(4)
    theirs.seed(4)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    ends = 0
    for _ in range(130):
        actions = np.array([ours.action_space.sample() for _ in range(3)])
        step = ours.step(actions)
        np.testing.assert_equal(step, theirs.step(actions))
        ends += step[2].sum()
    assert ends >= 3 and ours.get_attr("knowledge", 1)[0].time == theirs.get_attr("knowledge", 1)[0].time


@pytest.mark.parametrize(
    ("action_form", "observation_form", "is_normalised"),
    [("total", "compact", True), ("total", "flat", False), ("priority", "dict", False), ("share", "dict", True)],
)
def test_a_model_is_scored_in_the_forms_that_it_was_trained_in(action_form, observation_form, is_normalised, tmp_path):
    forms = {"action_form": action_form, "observation_form": observation_form}
    envs = EVChargingSiteVecEnv(2, **DAY, **forms)
    envs = VecNormalize(envs) if is_normalised else envs
    net = "MultiInputPolicy" if observation_form == "dict" else "MlpPolicy"
    model = PPO(net, envs, n_steps=48, batch_size=96, n_epochs=1, seed=0).learn(96)
    if not is_normalised:
        model.save(tmp_path / "model")
        model = PPO.load(tmp_path / "model")

    env = gym.make("EVChargingSite-v0", **DAY, **forms)
    observation, _ = env.reset()
    profit = 0.0
    done = False
    while not done:
        seen = envs.normalize_obs(observation) if is_normalised else observation
        observation, reward, done, _, _ = env.step(model.predict(seen, deterministic=True)[0])
        profit += reward
    assert backtest(**DAY, policies={"mine": model}, hindsight=False).table["profit"].iloc[0] == pytest.approx(profit)
