import copy

import gymnasium as gym
import joblib
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from vector_results import same

from ev_bandit_env import InputError


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(("lanes", "threads"), [(1, None), (5, 1), (5, 3)])
def test_lanes_equal_single_envs_under_gymnasiums_own_vectoriser(mode, lanes, threads):
    arguments = {"max_episode_steps": 7, "projection": "random"}
    ours = gym.make_vec("EVCharging-v0", lanes, autoreset_mode=mode, threads=threads, **arguments)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make("EVCharging-v0", **arguments)] * lanes, autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    same(ours.reset(seed=11), theirs.reset(seed=11))
    ours.action_space.seed(0)
    for step in range(40):
        actions = ours.action_space.sample()
        same(result := ours.step(actions), theirs.step(actions))
        mask = np.arange(lanes) % 2 == 0 if step == 2 else result[3] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            same(ours.reset(options={"reset_mask": mask}), theirs.reset(options={"reset_mask": mask}))


def test_a_lane_does_not_depend_on_the_size_of_the_batch():
    many = gym.make_vec("EVCharging-v0", 9000)
    one = gym.make("EVCharging-v0")
    many.reset(seed=0)
    one.reset(seed=8765)
    for _ in range(30):
        np.testing.assert_equal(many.step(np.ones((9000, 10), np.int8))[0][8765], one.step(np.ones(10))[0])


@pytest.mark.filterwarnings("ignore:max_episode_steps=None")
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
@pytest.mark.parametrize(("limit", "ends"), [(None, [168]), (-1, []), (90, [90, 181])])
def test_the_time_limit_means_what_it_does_in_gymnasium(mode, limit, ends):
    envs = gym.make_vec("EVCharging-v0", 2, mode, max_episode_steps=limit)
    envs.reset(seed=[4, None])
    assert [step for step in range(1, 200) if envs.step(np.ones((2, 10)))[3].any()] == ends


def test_whoever_gives_none_for_no_time_limit_is_told():
    with pytest.warns(UserWarning, match="Give -1 for no limit"):
        gym.make_vec("EVCharging-v0", 2, max_episode_steps=None)


def test_results_outlast_the_next_step_and_a_copy_carries_on():
    envs = gym.make_vec("EVCharging-v0", 3)
    envs.reset(seed=0)
    first = envs.step(np.ones((3, 10)))
    kept = copy.deepcopy(first)
    twin = copy.deepcopy(envs)
    np.testing.assert_equal(envs.step(np.ones((3, 10))), twin.step(np.ones((3, 10))))
    np.testing.assert_equal(first, kept)


def test_actions_of_any_memory_layout_mean_the_same():
    def active(actions):
        envs = gym.make_vec("EVCharging-v0", 4)
        envs.reset(seed=0)
        return envs.step(actions)[4]["active"]

    actions = np.random.default_rng(0).integers(2, size=(4, 10), dtype=np.int8)
    others = np.asfortranarray(actions), np.repeat(actions, 2, axis=1)[:, ::2], np.broadcast_to(actions, (4, 10))
    np.testing.assert_equal([active(each) for each in (actions, *others)], [active(actions.tolist())] * 4)


def test_misuse_is_refused():
    envs = gym.make_vec("EVCharging-v0", 500, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    with pytest.raises(InputError, match="holds -3"):
        envs.step(np.full((500, 10), -3, np.int8))
    with pytest.raises(InputError, match="one for each"):
        envs.reset(seed=[1, 2])
    envs.step(np.ones((500, 10)))
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.ones((500, 10)))
    with pytest.raises(InputError, match="fewer lanes"):
        gym.make_vec("EVCharging-v0", 100_000, n_chargers=100_000)


@pytest.mark.thorough
def test_an_env_carries_on_in_a_joblib_worker_which_gets_its_arrays_read_only():
    def play(envs):
        return [envs.step(np.ones((16_384, 10), np.int8))[:4] for _ in range(4)]

    envs = gym.make_vec("EVCharging-v0", 16_384, max_episode_steps=2)
    envs.reset(seed=0)
    (theirs,) = joblib.Parallel(2, max_nbytes=1)([joblib.delayed(play)(envs)])
    np.testing.assert_equal(theirs, play(envs))
