import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lots_for_tests import observe, random_scenario, random_states

from baselines import make_policy, whittle_table
from baselines.index.whittle import computed_table
from baselines.policies.table import TablePolicy
from ev_bandit_env import InputError, Replay, Scenario

NAMES = ["edf", "llf", "valley-filling", "whittle", "whittle-lllp", "congestion"]
lots = st.builds(
    lambda seed, n, share: random_scenario(seed, n_chargers=n, max_active=round(n * share), lead_time=6, demand=5),
    st.integers(0, 5),
    st.sampled_from([1, 4, 12, 150]),
    st.floats(0, 1),
)


def decisions(name, scenario, count=8):
    states = random_states(scenario, count)
    actions, _ = make_policy(name, scenario).predict(observe(scenario, states))
    return zip(*states, actions, strict=True)


@pytest.mark.usefixtures("shared_cache")
@given(lots, st.sampled_from(["edf", "llf", "whittle"]))
def test_index_policies_equal_a_plain_sort(scenario, name):
    table = whittle_table(scenario).round(9)
    for lead_time, demand, price_state, period, action in decisions(name, scenario):
        index = table[period, price_state, lead_time, demand]
        keys = {"edf": [lead_time], "llf": [-demand, lead_time - demand], "whittle": [-index]}[name]
        order = [i for i in np.lexsort(keys) if demand[i] > 0 and (name != "whittle" or index[i] > 0)]
        assert np.flatnonzero(action).tolist() == sorted(order[: scenario.max_active])


@given(lots)
def test_after_the_interchange_no_waiting_ev_dominates_a_charging_one(scenario):
    pairs = zip(decisions("whittle-lllp", scenario), decisions("whittle", scenario), strict=True)
    for (lead_time, demand, _, _, action), (*_, plain) in pairs:
        laxity = lead_time - demand
        no_worse = (laxity[:, None] <= laxity) & (demand[:, None] >= demand)
        dominates = no_worse & ~no_worse.T
        assert not dominates[(action == 0) & (demand > 0)][:, action == 1].any()
        assert action.sum() == plain.sum()
        assert not action[demand == 0].any()
        assert dominates[action > plain][:, action < plain].any(axis=0).all()  # whoever lost a place lost it fairly


def test_the_interchange_separates_evs_that_whittle_ties():
    scenario = Scenario.build(n_chargers=3, max_active=1)
    observation = observe(scenario, {"lead_time": [9, 5, 4], "demand": [1, 4, 3]})[0]
    assert make_policy("whittle", scenario).predict(observation)[0].tolist() == [1, 0, 0]
    assert make_policy("whittle-lllp", scenario).predict(observation)[0].tolist() == [0, 1, 0]


def test_rounding_noise_does_not_break_ties():
    scenario = Scenario.load("constant-cost")
    noisy = computed_table(scenario) + np.random.default_rng(0).uniform(-1e-11, 1e-11, (1, 1, 13, 10))
    observations = observe(scenario, random_states(scenario, 200))
    np.testing.assert_equal(
        TablePolicy(scenario, noisy).predict(observations), make_policy("whittle", scenario).predict(observations)
    )


@pytest.mark.usefixtures("shared_cache")
@pytest.mark.parametrize("name", [*NAMES, "random"])
@pytest.mark.parametrize(("n_chargers", "max_active"), [(1, 1), (4, 0), (4, 4), (9, 3)])
def test_every_policy_keeps_the_limit_in_a_plain_loop(name, n_chargers, max_active):
    scenario = random_scenario(2, n_chargers=n_chargers, max_active=max_active)
    env = gym.make("EVCharging-v0", scenario=scenario, projection="raise")
    policy = make_policy(name, scenario)
    observation, _ = env.reset(seed=0)
    for _ in range(50):
        action, memory = policy.predict(observation, deterministic=True)
        assert (action in env.action_space, memory) == (True, None)
        observation, *_, info = env.step(action)
        np.testing.assert_equal(info["active"], action)


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_equals_its_rows_also_after_pickling(name):
    scenario = random_scenario(2, n_chargers=9, max_active=3)
    policy = make_policy(name, scenario)
    observations = observe(scenario, random_states(scenario, 40))
    twin = pickle.loads(pickle.dumps(policy))
    np.testing.assert_equal(policy.predict(observations)[0], [twin.predict(row.tolist())[0] for row in observations])


@pytest.mark.parametrize("name", NAMES)
def test_only_price_aware_policies_heed_a_replayed_cost_that_differs_from_its_states(name):
    scenario = Scenario.build(n_chargers=2, max_active=1, cost=[0.5, 4])
    for cost, pays in ((1.1, True), (1.3, False)):  # the last slot of charge earns 1 and averts 0.2
        env = gym.make("EVCharging-v0", scenario=scenario, replay=Replay([0], [cost], [[1, 0]], [[1, 0]]))
        assert make_policy(name, scenario).predict(env.reset()[0])[0][0] == (pays or name in ("edf", "llf"))


def test_the_random_policy_follows_its_seed():
    observations = observe(Scenario.load(), random_states(Scenario.load(), 20))
    first, again, other = (make_policy("random", "caiso-2016", seed=s).predict(observations)[0] for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    "other",
    [
        Scenario.load("caiso-2024"),
        Scenario.load("constant-cost"),
        Scenario.load().replace(n_chargers=11),
        Scenario.load().replace(arrivals=Scenario.build(max_lead_time=11).arrivals),
    ],
)
def test_another_scenarios_observation_is_refused(other):
    with pytest.raises(InputError, match=r"env\.unwrapped\.scenario"):
        make_policy("llf", "caiso-2016").predict(gym.make("EVCharging-v0", scenario=other).reset(seed=0)[0])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -5, 1e30])
def test_a_damaged_observation_is_refused_wherever_the_damage_is(bad):
    policy = make_policy("whittle", "caiso-2016")
    observation, _ = gym.make("EVCharging-v0").reset(seed=0)
    for place in range(25):
        with pytest.raises(InputError):
            policy.predict(np.where(np.arange(25) == place, bad, observation))


def test_a_misspelt_policy_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'whittle-lllp'"):
        make_policy("whittle_lllp", "caiso-2016")
