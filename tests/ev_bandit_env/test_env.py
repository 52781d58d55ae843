import copy
import hashlib
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from lots_for_tests import random_scenario, reference
from scipy.stats import chisquare

from ev_bandit_env import InputError, Scenario, decode_observation

EDGE_CASES = [
    Scenario.build(n_chargers=1, max_active=1),
    Scenario.build(max_active=0),
    Scenario.build(max_active=10),
    Scenario.build(arrival_probability=0),
    Scenario.build(cost=[-2, 0.5, 30]),
    Scenario.build(n_chargers=27, max_active=9),
    random_scenario(1, n_chargers=7, max_active=2, periods=5, states=3, distributions=3),
]


def make(scenario="caiso-2016", **arguments):
    return gym.make("EVCharging-v0", scenario=scenario, **arguments)


def started(lead_time, demand, max_active, **arguments):
    scenario = Scenario.build(n_chargers=len(demand), max_active=max_active, cost=[0.25, 1.5], arrival_probability=0)
    env = make(scenario, **arguments)
    env.reset(seed=0, options={"state": {"lead_time": lead_time, "demand": demand}})
    return env


def test_a_trace_worked_out_step_by_step():
    env = started([2, 1, 3, 0], [3, 2, 1, 0], max_active=2)
    steps = [
        # Laxities -1, -1 and 2: the first two charge at a margin of 0.75, and the second leaves 1 short.
        ([1, 1, 1, 1], [1, 1, 0, 0], 1.5, 0.2, 1, [1, 0, 2, 0], [2, 0, 1, 0]),
        # The third charges at a loss of 0.5, and the first leaves 2 short.
        ([0, 1, 1, 0], [0, 0, 1, 0], -0.5, 0.8, 2, [0, 0, 1, 0], [0, 0, 0, 0]),
        # The third is full, so nothing goes on.
        ([1, 1, 1, 1], [0, 0, 0, 0], 0, 0, 0, [0, 0, 0, 0], [0, 0, 0, 0]),
    ]
    for action, active, margin, penalty, unmet, lead_time, demand in steps:
        _, reward, terminated, truncated, info = env.step(action)
        state = env.unwrapped.state
        assert (info["active"].tolist(), state.lead_time.tolist(), state.demand.tolist()) == (active, lead_time, demand)
        assert (info["margin"], info["penalty"], info["unmet_demand"]) == pytest.approx((margin, penalty, unmet))
        assert reward == pytest.approx(margin - penalty)
        assert (type(reward), terminated, truncated) == (float, False, False)


@pytest.mark.parametrize("scenario", ["caiso-2016", "constant-cost", "jpl-2019", *EDGE_CASES])
def test_gymnasiums_checker_has_nothing_to_say(scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(scenario).unwrapped)


@given(st.sampled_from(EDGE_CASES), st.sampled_from(["llf", "random"]), st.integers(0, 2**40), st.floats(0, 1))
def test_every_step_follows_the_rules(scenario, projection, seed, eagerness):
    env = make(scenario, projection=projection)
    random = np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    for _ in range(30):
        assert observation in env.observation_space
        lead_time, demand, price_state, period = state = env.unwrapped.state
        np.testing.assert_equal(decode_observation(scenario, observation), state)
        action = (random.random(scenario.n_chargers) < eagerness).astype(np.int8)
        asked = [i for i in np.flatnonzero(action) if demand[i] > 0]
        observation, reward, _, _, info = env.step(action)
        on = np.flatnonzero(info["active"]).tolist()
        assert set(on) <= set(asked)
        assert len(on) == min(len(asked), scenario.max_active)
        if projection == "llf":
            assert on == sorted(sorted(asked, key=lambda i: (lead_time[i] - demand[i], -demand[i], i))[: len(on)])
        left = demand - info["active"]
        stays = lead_time > 1
        after = env.unwrapped.state
        penalty = scenario.penalty[left[lead_time == 1]].sum()
        assert reward == pytest.approx(len(on) * (1 - scenario.cost[period, price_state]) - penalty)
        np.testing.assert_equal((after.lead_time[stays], after.demand[stays]), (lead_time[stays] - 1, left[stays]))
        assert after.period == (period + 1) % scenario.n_periods


def test_draws_follow_each_chargers_distribution_and_the_price_chain():
    scenario = random_scenario(3, n_chargers=3, periods=3, states=3, lead_time=2, demand=2, distributions=2)
    envs = gym.make_vec("EVCharging-v0", 20_000, scenario=scenario)

    def check(state, ended, price_distribution):
        for charger in range(3):
            distribution = scenario.arrivals[charger % 2]
            expected = distribution.probability[ended] * distribution.pmf[ended].ravel()
            expected[0] = 1 - distribution.probability[ended]
            seen = np.bincount(state.lead_time[:, charger] * 3 + state.demand[:, charger], minlength=9)
            assert chisquare(seen[expected > 0], expected[expected > 0] * 20_000).pvalue > 1e-3
        assert chisquare(np.bincount(state.price_state), price_distribution * 20_000).pvalue > 1e-3

    envs.reset(seed=0)
    check(envs.state, 2, scenario.prices.initial)
    envs.reset(options={"state": {"lead_time": [0, 1, 0], "demand": [0, 1, 0], "period": 1, "price_state": 2}})
    envs.step(np.zeros((20_000, 3)))
    check(envs.state, 1, scenario.transition[1, 2])


def test_the_days_depend_on_the_seed_alone():
    def days(action, projection, first_episode):
        env = make(projection=projection)
        env.reset(seed=5)
        for _ in range(first_episode):
            env.step(action)
        env.reset()
        return [(env.step(action)[0][[*range(10), 20]].tolist()) for _ in range(100)]

    assert days(np.zeros(10), "raise", 3) == days(np.ones(10), "llf", 40) == days(np.ones(10), "random", 0)


def test_the_seeded_trajectory_of_v0_never_changes():
    env = make(reference("small")[0], projection="random")
    digest = hashlib.sha256()
    for seed in (0, None):
        env.reset(seed=seed)
        for _ in range(168):
            observation, *_ = env.step(np.ones(env.action_space.shape))
            digest.update(np.rint(observation.astype(float) * 4099).astype("<i8").tobytes())
    assert digest.hexdigest()[:16] == "f26a3d2ebc7a9b6a"


def test_the_random_projection_favours_nobody():
    envs = gym.make_vec("EVCharging-v0", 8000, n_chargers=4, max_active=1, projection="random")
    envs.reset(seed=0, options={"state": {"lead_time": [2, 9, 5, 5], "demand": [2, 1, 3, 3]}})
    assert chisquare(envs.step(np.ones((8000, 4)))[4]["active"].sum(axis=0)).pvalue > 1e-3


def test_the_raising_projection_counts_only_evs_with_demand_and_changes_nothing():
    env = started([3, 3, 3], [1, 0, 1], max_active=1, projection="raise")
    with pytest.raises(InputError, match="2 chargers, but max_active is 1"):
        env.step([1, 1, 1])
    assert env.unwrapped.state.lead_time.tolist() == [3, 3, 3]
    assert env.step([1, 1, 0])[4]["active"].tolist() == [1, 0, 0]


@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.int64, bool])
def test_the_callers_action_is_never_changed(dtype):
    action = np.ones(6, dtype)[::2]
    assert started([3, 3, 3], [1, 0, 1], max_active=1).step(action)[4]["active"].tolist() == [1, 0, 0]
    assert action.all()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.ones(2, np.int8), r"shape \(3,\)"),
        (np.ones((1, 3), np.int8), r"shape \(3,\)"),
        (None, "shape"),
        (np.array([0, 2, 0], np.int8), "holds 2"),
        (np.array([0, -1, 0], np.int8), "holds -1"),
        ([0, 256, 0], "holds 256"),
        ([0, 0.5, 1], "holds 0.5"),
        ([0, np.nan, 1], "holds nan"),
        (["1", "0", "1"], "0 or 1"),
        ((np.ones(3), None), "predict"),
    ],
)
def test_a_bad_action_is_refused(action, message):
    with pytest.raises(InputError, match=message):
        started([3, 3, 3], [1, 0, 1], max_active=1).step(action)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stat": {}}, "Did you mean 'state'"),
        ({"state": {"period": 24}}, "from 0 to 23"),
        ({"state": {"price_state": 0.5}}, "whole number"),
        ({"state": {"demand": [0] * 10}}, "together"),
        ({"state": {"lead_time": [13] * 10, "demand": [0] * 10}}, "from 0 to 12"),
        ({"state": {"lead_time": [0] * 10, "demand": [1] * 10}}, "empty"),
        ({"start": 3}, "replays"),
    ],
)
def test_a_bad_start_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make().reset(options=options)


def test_bad_arguments_are_refused():
    cases = [({"projection": "lf"}, "Did you mean 'llf'"), ({"n_chargers": 4}, "exceeds"), ({"replay": 3}, "Replay")]
    for arguments, message in cases:
        with pytest.raises(InputError, match=message):
            make(**arguments)
    with pytest.raises(gym.error.ResetNeeded):
        make().step(np.zeros(10))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_identically_and_apart(clone):
    env = make(projection="random")
    env.reset(seed=1)
    for _ in range(160):
        env.step(np.ones(10))
    twin = clone(env)
    runs = [[each.step(np.ones(10)) for _ in range(8)] + [each.reset()] for each in (env, twin)]
    np.testing.assert_equal(*runs)
    assert [step[3] for step in runs[1][:8]] == [False] * 7 + [True]


def test_masks_forbid_switching_on_a_charger_with_no_demand():
    masks = started([3, 3, 0], [1, 0, 0], max_active=1).unwrapped.action_masks()
    assert masks.tolist() == [True, True, True, False, True, False]


def test_the_spec_survives_json():
    env = gym.make(gym.envs.registration.EnvSpec.from_json(make("constant-cost", max_active=2).spec.to_json()))
    assert env.unwrapped.scenario == Scenario.load("constant-cost").replace(max_active=2)


@pytest.mark.thorough
def test_the_largest_sizes_still_decode_exactly():
    for scenario, state in [
        (Scenario.build(n_chargers=5, max_lead_time=1000, max_demand=1000), {"lead_time": [1, 333, 997, 999, 1000]}),
        (Scenario.build(n_chargers=5, cost=[0.5] * 2016), {"lead_time": [1] * 5, "period": 2015}),
    ]:
        observation, _ = make(scenario).reset(options={"state": {**state, "demand": state["lead_time"]}})
        decoded = decode_observation(scenario, observation)
        assert (decoded.demand.tolist(), decoded.period) == (state["lead_time"], state.get("period", 0))


def test_a_reset_gives_the_info_of_a_step_with_nothing_in_it():
    env = started([1, 1], [2, 2], max_active=1)
    stepped = env.step([1, 1])[4]
    fresh = env.reset()[1]
    assert all(np.any(value) for value in stepped.values())
    assert repr(fresh) == repr({key: 0 * value for key, value in stepped.items()})
