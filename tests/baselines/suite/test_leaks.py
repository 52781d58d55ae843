"""A learner must meet no test day, and every step that it takes must count."""

import copy
import os
import pickle

import gymnasium as gym
import numpy as np
import pytest

from baselines import benchmark
from baselines.suite.tasks import FIRST_TEST_SEED, FIRST_VALIDATION_SEED
from ev_bandit_env import InputError

pytestmark = pytest.mark.slow


class FullPower:
    def decide(self, now):
        return now.layout.wiring.kw


def run(make, task="office-stated", steps=500, **options):
    return benchmark({"mine": make}, [task], steps=steps, seeds=1, jobs=1, **options).runs


def test_a_maker_is_called_once_with_the_training_env_and_its_object_is_scored():
    last_arrivals = []
    decisions = []

    class Counting(FullPower):
        def decide(self, now):
            decisions.append(self)
            return super().decide(now)

    def make(env):
        last_arrivals.append(str(env.unwrapped.site.sessions["arrival"].max())[:7])
        return Counting()

    run(make)
    assert last_arrivals == ["2025-04"] and len(set(decisions)) == 1


def test_a_policy_that_does_not_learn_may_read_the_env_that_it_was_made_with():
    class Reader:
        def __init__(self, env):
            self.env = env

        def predict(self, observation):
            return self.env.unwrapped.knowledge.takes_more * 1.0

    assert run(Reader)["return"].item() == pytest.approx(run(lambda env: FullPower())["return"].item())


@pytest.mark.parametrize("task", ["office-stated", "caiso-2016"])
@pytest.mark.parametrize("copier", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_count_their_steps_and_draw_episodes_of_their_own(task, copier):
    episodes = []

    def make(env):
        for _ in range(2):
            mine = copier(env)
            episodes.append([mine.reset()[0].tobytes() for _ in range(5)])
            for _ in range(100):
                mine.step(mine.action_space.sample())

    with pytest.raises(InputError, match="passed the budget of 150"):
        run(make, task, steps=150)
    assert episodes[0] != episodes[1]


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_steps_in_other_processes_count_and_their_envs_differ():
    from stable_baselines3.common.vec_env import SubprocVecEnv

    firsts = []

    def make(env, make_env):
        env.step(env.action_space.sample())  # compiles the kernel before the fork
        envs = SubprocVecEnv([make_env, make_env, lambda: env, lambda: env], "fork")
        firsts.extend(np.hstack([envs.reset() for _ in range(4)]))
        for _ in range(10):
            envs.step(np.zeros((4, *env.action_space.shape), np.float32))
        envs.close()
        return FullPower()

    assert run(make)["steps"].item() == 41
    assert len({observations.tobytes() for observations in firsts}) == 4
    with pytest.raises(InputError, match="passed the budget of 30"):
        run(make, steps=30)


def test_gymnasiums_own_vector_envs_count_each_lane():
    def make(env, make_vec):
        envs = make_vec(2, vectorization_mode=gym.VectorizeMode.SYNC)
        envs.step(envs.action_space.sample())
        return FullPower()

    assert run(make)["steps"].item() == 2


@pytest.mark.parametrize(
    ("task", "suite", "options"),
    [
        ("office-nothing", "ev-bandit-1", {"knows": "truth"}),
        ("office-nothing", "ev-bandit-1", {"limit_kw": 500}),
        ("office-nothing", "ev-bandit-1", {"site": "office"}),
        ("caiso-2016", "ev-bandit-1", {"max_active": 9}),
        ("campus-stated", "ev-bandit-2", {"end": "2025-05"}),
        ("campus-stated", "ev-bandit-2", {"sessions": "log"}),
    ],
)
def test_an_option_that_changes_the_task_is_refused(task, suite, options):
    with pytest.raises(InputError, match="another task"):
        run(lambda env, make_env: make_env(**options), task, suite=suite)


@pytest.mark.parametrize("seed", [FIRST_TEST_SEED - 1, FIRST_VALIDATION_SEED])
def test_a_training_env_refuses_the_seeds_of_the_test(seed):
    with pytest.raises(InputError, match="test or validation"):
        run(lambda env, make_vec: make_vec(2).reset(seed=seed), "caiso-2016")


def test_a_learner_that_steps_none_of_the_suites_envs_draws_a_warning():
    with pytest.warns(UserWarning, match="simulator of its own"):
        run(lambda env, seed: FullPower())
