import gymnasium as gym
import numpy as np
import pytest
from lots_for_tests import observe, random_scenario

from baselines import compare, optimum
from ev_bandit_env import BiddingVectorEnv, InputError, State

LOTS = 6


def lanes_of(scenario, **options):
    return BiddingVectorEnv(gym.make_vec("EVCharging-v0", LOTS, scenario=scenario, **options))


def action_for(margin):
    """That bids so much over the cost, by the docstring."""
    return np.arcsinh(4 * np.asarray(margin)) / 3


def random_steps(lanes, slots, seed=0):
    """Each step's state before it, its actions, and what it returned."""
    lanes.reset(seed=seed)
    lanes.action_space.seed(seed)
    for _ in range(slots):
        state = lanes.envs.unwrapped.state
        actions = lanes.action_space.sample()
        yield state, actions, *lanes.step(actions)


def test_the_highest_bids_above_the_cost_are_served_and_pay_the_first_losing_bid():
    scenario = random_scenario(1, n_chargers=5, max_active=2)
    crowded = 0
    for state, actions, _, _, _, _, info in random_steps(lanes_of(scenario), 30):
        for lot in range(LOTS):
            cost = scenario.cost[state.period[lot], state.price_state[lot]]
            own = slice(5 * lot, 5 * lot + 5)
            bids = cost + np.sinh(3 * actions[own, 0].astype(float)) / 4
            ranked = sorted((i for i in range(5) if state.demand[lot, i] and bids[i] > cost), key=lambda i: -bids[i])
            price = bids[ranked[2]] if len(ranked) > 2 else cost
            served = np.isin(range(5), ranked[:2])
            penalty = scenario.penalty[state.demand[lot] - served] * (state.lead_time[lot] == 1)
            assert info["price"][own] == pytest.approx(price)
            assert info["plain_reward"][own] == pytest.approx(served * (1 - price) - penalty)
            crowded += len(ranked) > 2
    assert crowded > 5


def test_the_evs_rewards_with_their_tolls_refunded_add_up_to_the_joint_envs():
    scenario = random_scenario(2, n_chargers=6, max_active=2)
    joint = gym.make_vec("EVCharging-v0", LOTS, scenario=scenario)
    observations, _ = joint.reset(seed=0)
    lanes = lanes_of(scenario)
    seen, _ = lanes.reset(seed=0)

    def bidder(rows):
        return np.sin(7 * rows.sum(axis=1)) / 2 + 0.3

    policy = lanes.policy(bidder)
    tolls = 0.0
    for _ in range(40):
        cost = scenario.cost[joint.unwrapped.state.period, joint.unwrapped.state.price_state]
        served, _ = policy.predict(observations)
        observations, rewards, *_ = joint.step(served)
        seen, _, _, _, info = lanes.step(bidder(seen))
        refunds = served.sum(axis=1) * (info["price"][::6] - cost)
        assert info["plain_reward"].reshape(LOTS, 6).sum(axis=1) + refunds == pytest.approx(rewards, abs=1e-5)
        tolls += refunds.sum()
    assert tolls > 1


def test_the_shaped_and_plain_returns_of_a_stay_differ_by_what_its_arrival_fixes():
    scenario = random_scenario(3, n_chargers=4, max_active=2)
    gaps = {}
    arrival = [None] * 4 * LOTS
    total = np.zeros(4 * LOTS)
    for state, _, _, rewards, ended, _, info in random_steps(lanes_of(scenario), 100):
        total += rewards - info["plain_reward"]
        for lane, ev in enumerate(zip(state.lead_time.ravel(), state.demand.ravel(), strict=True)):
            arrival[lane] = arrival[lane] or ev
            if ended[lane]:
                gaps.setdefault(arrival[lane], []).append(total[lane])
                arrival[lane] = None
                total[lane] = 0
    assert all(np.ptp(same_ev) < 1e-9 for same_ev in gaps.values())
    assert len(gaps[4, 2]) > 5 and gaps[4, 2][0] != pytest.approx(0)


def worth_of_a_slot(scenario):
    """[lead time, demand, period, price state]: what one EV gains by being served, by backward induction."""
    periods, states = scenario.cost.shape
    gain = np.zeros((scenario.max_lead_time + 1, scenario.max_demand + 1, periods, states))
    later = -scenario.penalty[:, None, None] * np.ones((periods, states))
    for lead_time in range(1, len(gain)):
        gain[lead_time, 1:] = 1 - scenario.cost + later[:-1] - later[1:]
        value = later + np.maximum(gain[lead_time], 0)
        later = scenario.discount * np.einsum("pst,bpt->bps", scenario.transition, np.roll(value, -1, axis=1))
    return gain


@pytest.mark.slow
@pytest.mark.usefixtures("shared_cache")
def test_with_room_for_all_the_exact_bid_is_optimal_and_a_timid_one_is_not():
    scenario = random_scenario(4, n_chargers=2, max_active=2)
    gain = worth_of_a_slot(scenario)

    def margin(rows):
        lead_time, demand, price_state = np.rint([rows[:, 0] * 2, rows[:, 1] * 2, rows[:, 8] + 1]).astype(int)
        return gain[lead_time, demand, (rows[:, 12] < 0).astype(int), price_state]

    lanes = lanes_of(scenario)
    exact = lanes.policy(lambda rows: action_for(margin(rows)))
    timid = lanes.policy(lambda rows: action_for(margin(rows) - 1))
    table = compare(scenario, {"exact": exact, "timid": timid}, episodes=400, bounds=["lp"]).table
    gaps = optimum(scenario) - table["discounted_return"]
    assert abs(gaps["exact"]) <= 2 * table.loc["exact", "ci95"] + 1e-3
    assert gaps["timid"] > 3 * table.loc["timid", "ci95"] + 1e-2


def test_it_is_seeded_and_keeps_to_its_spaces_and_gymnasiums_conventions():
    lanes = lanes_of(random_scenario(5), max_episode_steps=7)
    first, again, other = ([step[2:] for step in random_steps(lanes, 20, seed)] for seed in (0, 0, 1))
    for slot, (observations, rewards, terminated, truncated, info) in enumerate(first, 1):
        assert observations in lanes.observation_space and rewards.shape == (lanes.num_envs,)
        assert truncated.any() == (slot % 7 == 0) and not (terminated & truncated).any()
        assert (info["_final_obs"] == terminated | truncated).all()
        assert all(last.any() for last in info["final_obs"][truncated])
    assert all((one[0] == two[0]).all() and (one[1] == two[1]).all() for one, two in zip(first, again, strict=True))
    assert (first[5][0] != other[5][0]).any()


def test_a_policy_runs_on_a_lot_of_another_size():
    larger = random_scenario(6, n_chargers=5, max_active=2)
    policy = lanes_of(random_scenario(6)).policy(lambda rows: 0.5 - rows[:, 2] / 4, larger)
    state = State(np.array([4, 2, 0, 3, 4]), np.array([1, 2, 0, 2, 1]), 0, 0)
    assert policy.predict(observe(larger, state)[0])[0].tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lanes: BiddingVectorEnv(gym.make("EVCharging-v0")), "Give a native vector env"),
        (lambda lanes: BiddingVectorEnv(lanes.envs, cap=10), "for a site"),
        (lambda lanes: lanes_of("caiso-2016", action_form="priority"), "without action_form"),
        (lambda lanes: lanes.step(np.zeros(3)), "must have shape"),
        (lambda lanes: lanes.step(np.full(lanes.num_envs, 1.5)), "A bid is 1.5"),
        (lambda lanes: lanes.step(np.full(lanes.num_envs, np.nan)), "A bid is nan"),
        (lambda lanes: lanes.reset(options={"reset_mask": True}), "no reset options"),
        (lambda lanes: lanes.policy("model.zip"), "must be a function"),
        (lambda lanes: lanes.timesteps_within(5), "take 6 env steps"),
        (lambda lanes: BiddingVectorEnv(gym.wrappers.vector.NormalizeReward(lanes.envs)), "Wrappers go around"),
    ],
)
def test_bad_input_is_refused(call, message):
    lanes = lanes_of(random_scenario(7))
    lanes.reset(seed=0)
    with pytest.raises(InputError, match=message):
        call(lanes)
