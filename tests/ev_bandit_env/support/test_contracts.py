import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from ev_bandit_env import InputError, Replay, Scenario

BOTH = pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=3)], ids=["single", "vector"])


def play(env, steps=5, **arguments):
    first, _ = env.reset(**arguments)
    return np.array([first, *(env.step(np.ones(env.action_space.shape))[0] for _ in range(steps))]).tolist()


@BOTH
def test_np_random_seed_replays_unseeded_episodes(make):
    env = make("EVCharging-v0")
    unseeded = [play(env), play(env)]
    assert [play(env, seed=env.np_random_seed), play(env)] == unseeded
    assert unseeded[0] not in (unseeded[1], play(make("EVCharging-v0")))


@BOTH
def test_setting_np_random_decides_the_next_episodes_at_any_time(make):
    def after(seed):
        env.np_random = np.random.default_rng(seed)
        return [play(env), play(env)]

    env = make("EVCharging-v0")
    first = after(1)
    other = after(2)
    again = after(1)
    assert first == again != other
    assert first[0] != first[1]
    env.np_random = np.random.default_rng(1)
    assert play(env, seed=9) == play(make("EVCharging-v0"), seed=9)


def test_setting_np_random_reaches_episodes_that_start_by_autoreset():
    def second_episode(seed):
        envs = gym.make_vec("EVCharging-v0", 2, max_episode_steps=1)
        play(envs, 1, seed=seed)
        envs.np_random = np.random.default_rng(0)
        return envs.step(np.ones((2, 10)))[0].tolist()

    assert second_episode(1) == second_episode(50)


@pytest.mark.parametrize("seed", [-1, 0.5, [3], "3"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(InputError, match="seed"):
        gym.make("EVCharging-v0").reset(seed=seed)


@pytest.mark.parametrize("mode", ["single", "vector_entry_point", "sync"])
def test_a_spec_with_any_arguments_survives_json(mode, tmp_path):
    scenario = Scenario.build(cost=[0.2, 0.9], name="mine")
    scenario.save(tmp_path / "lot.json")
    replay = Replay(np.arange(40) % 2, np.linspace(0, 1, 40), notes=("made up",))
    make = gym.make if mode == "single" else partial(gym.make_vec, num_envs=2, vectorization_mode=mode)
    for arguments in [
        {"scenario": scenario, "max_active": np.int64(2)},
        {"scenario": tmp_path / "lot.json", "replay": replay, "replay_start": range(0, 30, 2)},
        {"autoreset_mode": AutoresetMode.SAME_STEP} if mode == "vector_entry_point" else {},
    ]:
        env = make("EVCharging-v0", **arguments)
        stored = EnvSpec.from_json(env.spec.to_json())
        assert stored == env.spec == pickle.loads(pickle.dumps(env.spec)) != make("EVCharging-v0", max_active=1).spec
        assert all(env.unwrapped.spec.kwargs[name] is value for name, value in arguments.items())
        assert play(make(stored), seed=3) == play(env, seed=3)
