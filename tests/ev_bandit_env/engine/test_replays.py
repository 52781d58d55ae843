import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import chisquare

from ev_bandit_env import InputError, Replay, Scenario

# Three periods a day, starting in the last. Each slot's cost is its number / 100, so an observation shows the slot.
ARGUMENTS = {
    "id": "EVCharging-v0",
    "scenario": Scenario.build(n_chargers=1, max_active=1, cost=[0.5] * 3),
    "replay": Replay((np.arange(14) + 2) % 3, np.arange(14) / 100),
}


def slot(observation):
    return np.rint(100 * observation[..., 2]).astype(int)


@pytest.mark.parametrize(("start", "slots"), [("random", [0, 1, 4, 7, 10, 13]), (range(2, 9, 3), [2, 5, 8])])
def test_each_lane_and_each_reset_draws_its_start_evenly_and_independently(start, slots):
    envs = gym.make_vec(**ARGUMENTS, num_envs=3000, replay_start=start)
    pairs, counts = np.unique([slot(envs.reset(seed=seed)[0]) for seed in (0, None)], axis=1, return_counts=True)
    assert pairs.T.tolist() == [[first, second] for first in slots for second in slots]
    assert chisquare(counts).pvalue > 1e-3


def test_a_fixed_start_holds_for_every_episode_unless_an_option_overrides_it():
    env = gym.make(**ARGUMENTS, replay_start=11)
    assert [slot(env.reset(options=options)[0]) for options in (None, {"start": 3}, {})] == [11, 3, 11]
    assert [env.step([0])[3] for _ in range(3)] == [False, False, True]


def test_drawn_starts_are_those_of_single_envs_through_autoresets():
    arguments = ARGUMENTS | {"num_envs": 4, "replay_start": "random", "max_episode_steps": 5}
    ours = gym.make_vec(**arguments)
    theirs = gym.make_vec(**arguments, vectorization_mode="sync")
    np.testing.assert_equal(ours.reset(seed=5), theirs.reset(seed=5))
    for _ in range(40):
        np.testing.assert_equal(ours.step(np.ones((4, 1))), theirs.step(np.ones((4, 1))))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replay_start": [3, 14]}, "from 0 to 13"),
        ({"replay_start": True}, "whole number"),
        ({"replay_start": []}, "some slots"),
        ({"replay_start": "any"}, '"random"'),
        ({"replay_start": "random", "replay": None}, "for replays"),
        ({"replay": {"period": [0], "costs": [1]}}, "Did you mean 'cost'"),
    ],
)
def test_a_bad_start_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        gym.make(**ARGUMENTS | change)
