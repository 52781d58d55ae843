import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from lots_for_tests import random_states

from ev_bandit_env import InputError, Scenario
from ev_bandit_env.engine.actions import ACTION_FORMS, form_of, to_requests


@pytest.mark.parametrize(
    ("form", "space"),
    [
        ("binary", spaces.MultiBinary(10)),
        ("discrete", spaces.MultiDiscrete([2] * 10)),
        ("priority", spaces.Box(-1, 1, [10])),
    ],
)
def test_each_form_has_its_space_and_passes_gymnasiums_checker(form, space):
    env = gym.make("EVCharging-v0", action_form=form)
    assert (env.action_space, form_of(space, 10), form_of(space, 9)) == (space, form, None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)


def test_priorities_worked_out_step_by_step():
    env = gym.make("EVCharging-v0", n_chargers=5, max_active=2, action_form="priority", projection="raise")
    for priorities, served in [
        ([1, 0.2, 0.9, 0.3, 0.1], [0, 0, 1, 1, 0]),  # the first has no demand, and takes no place
        ([1, 0, -1, -np.inf, 1e-300], [0, 0, 0, 0, 1]),  # zero is not above zero
        ([0, 1, 1, 1, 1], [0, 0, 0, 1, 1]),  # laxities 3, 2, 2 and 0, and the fourth wants more than the third
        ([0, 7, 2, 2, 1.5], [0, 1, 0, 1, 0]),  # outside the Box, the order still counts
    ]:
        env.reset(options={"state": {"lead_time": [4, 4, 4, 5, 1], "demand": [0, 1, 2, 3, 1]}})
        assert env.step(priorities)[4]["active"].tolist() == served


@given(st.integers(1, 40), st.floats(0, 1), st.sampled_from([2, 5, 10**6]), st.integers(0, 2**32))
def test_priorities_are_served_as_a_sort_would_serve_them(n, share, levels, seed):
    state = random_states(Scenario.build(n_chargers=n, max_active=0), 6, seed)
    m = round(share * n)
    priority = np.random.default_rng(seed).integers(-levels // 2, levels, (6, n)) / levels
    for on, p, t, b in zip(to_requests(priority, "priority", state, m), priority, *state[:2], strict=True):
        queue = sorted((i for i in range(n) if p[i] > 0 and b[i]), key=lambda i: (-p[i], t[i] - b[i], -b[i], i))
        assert np.flatnonzero(on).tolist() == sorted(queue[:m])


def test_zeros_and_ones_mean_the_same_in_every_form():
    def play(form):
        env = gym.make("EVCharging-v0", action_form=form)
        env.reset(seed=3)
        return [env.step(action.astype(env.action_space.dtype)) for action in actions]

    actions = np.random.default_rng(0).random((60, 10)) < 0.8
    np.testing.assert_equal([play("discrete"), play("priority")], [play("binary")] * 2)


@pytest.mark.parametrize("form", ACTION_FORMS)
def test_the_vector_env_equals_single_envs_in_every_form(form):
    ours, theirs = (
        gym.make_vec("EVCharging-v0", 3, mode, action_form=form, max_active=2, max_episode_steps=5)
        for mode in (None, "sync")
    )
    assert ours.action_space == theirs.action_space
    ours.reset(seed=1)
    theirs.reset(seed=1)
    ours.action_space.seed(1)
    for _ in range(14):
        actions = ours.action_space.sample()
        np.testing.assert_equal(ours.step(actions)[:4], theirs.step(actions)[:4])


@pytest.mark.parametrize(
    ("form", "action", "message"),
    [
        ("priority", [0.5, np.nan], "holds nan"),
        ("priority", ["high", "low"], "must be a number"),
        ("priority", [0.5], "a priority for each charger"),
        ("discrete", [2, 0], "holds 2"),
        ("binary", [0.5, 0], 'action_form="priority"'),
        ("priorities", [0, 0], "Did you mean 'priority'"),
    ],
)
def test_a_bad_action_or_form_is_refused(form, action, message):
    with pytest.raises(InputError, match=message):
        env = gym.make("EVCharging-v0", n_chargers=2, max_active=1, action_form=form)
        env.reset()
        env.step(action)
