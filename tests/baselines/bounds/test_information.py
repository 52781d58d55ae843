from itertools import product

import numpy as np
import pytest
from lots_for_tests import random_scenario, reference

from baselines import compare, congestion_bound, information_bound, optimum
from baselines.bounds import information
from baselines.bounds.paths import unroll
from baselines.bounds.penalties import _stays, fitted_penalties, reference_paths
from baselines.bounds.planner import Window, least_regret
from baselines.bounds.regret import estimate, ledger
from ev_bandit_env import Scenario
from ev_bandit_env.engine.lots import Lots

pytestmark = pytest.mark.slow


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(5))
def test_the_floor_is_just_under_the_least_regret_of_every_possible_plan(seed):
    scenario = random_scenario(seed, n_chargers=2)
    slots = 6
    path = reference_paths(Lots.started(scenario, [seed]), slots)[0]
    books = ledger(scenario)
    window = Window(path.period, path.price_state, path.evs(), fitted_penalties(scenario).along(path)[0], False, 2, 0.9)
    plans = np.array(list(product([(0, 0), (0, 1), (1, 0)], repeat=slots)))
    lots = Lots.started(scenario, [seed] * len(plans))
    totals = np.zeros(len(plans))
    for slot in range(slots):
        before = lots.state
        lots.step(plans[:, slot])
        penalties = window.penalty[slot, lots.state.lead_time, lots.state.demand] * (before.lead_time > 1)
        where = (path.period[slot], path.price_state[slot])
        on = lots.batch.active
        excess = books.excess[where][before.lead_time, before.demand]
        regret = (excess.clip(0) - on * excess).sum(axis=1) + (1 - on.sum(axis=1)) * books.tolls[where]
        totals += scenario.discount**slot * (regret + penalties.sum(axis=1))
    floor = least_regret(ledger(scenario), window, 300, np.zeros((0, 0, 0)))
    assert totals.min() - 0.02 <= floor <= totals.min() + 1e-9


@pytest.mark.thorough
def test_penalties_cost_a_causal_policy_nothing_on_average():
    scenario = random_scenario(1, n_chargers=5, max_active=2, periods=3, distributions=2)
    penalties = fitted_penalties(scenario)
    seeds = range(3000)
    idle = unroll(Lots.started(scenario, seeds), 12, lambda: np.zeros((3000, 5)))
    pairs = zip(reference_paths(Lots.started(scenario, seeds), 12), idle, strict=True)
    paid = estimate(np.array([penalties.along(path)[0][_stays(own)].sum() for path, own in pairs]))
    assert 0 < abs(paid.mean) < 1.5 * paid.ci95


@pytest.mark.thorough
def test_it_closes_most_of_the_distance_to_the_optimum():
    scenario = reference("tiny")[0]
    bound = information_bound(scenario, episodes=3000)
    best = optimum(scenario)
    assert best - bound.ci95 < bound.mean < best + 0.25 * (congestion_bound(scenario) - best)


@pytest.mark.thorough
def test_cutting_paths_into_windows_only_loosens_it(monkeypatch):
    scenario = reference("tiny")[0].replace(discount=0.98)
    whole = information_bound(scenario, episodes=400)
    monkeypatch.setattr(information, "WINDOW", 12)
    cut = information_bound(scenario, episodes=400)
    assert whole.mean < cut.mean < congestion_bound(scenario)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(8))
def test_it_stays_above_the_optimum_of_random_lots_with_short_windows(seed, monkeypatch):
    scenario = random_scenario(seed, n_chargers=2 + seed % 2, lead_time=3, demand=2, discount=0.6)
    monkeypatch.setattr(information, "WINDOW", 1 + seed % 4)
    mean, ci95 = information_bound(scenario, episodes=150, seed=1000 * seed)
    assert mean + 1.5 * ci95 >= optimum(scenario)


@pytest.mark.thorough
def test_an_ev_may_keep_its_demand_for_the_next_window(monkeypatch):
    """The congestion policy serves the first EV before the edge. The best policy may not, and then has more to sell."""
    cost = np.ones((10, 1))
    cost[3] = 0.6
    cost[4] = 0.0

    def one_ev(slot, chance, stay):
        probability = np.zeros(len(cost))
        pmf = np.zeros((1, 3, 2))
        probability[slot - 1] = chance
        pmf[0, stay, 1] = 1
        return {"probability": probability, "pmf": pmf}

    prices = {"cost": cost, "transition": [[[1]]], "initial": [1]}
    lot = Scenario(2, 1, 0.7, [0, 0], prices, [one_ev(3, 1, 2), one_ev(4, 0.5, 1)])
    monkeypatch.setattr(information, "WINDOW", 4)
    mean, ci95 = information_bound(lot, episodes=300)
    assert mean + ci95 >= optimum(lot)


@pytest.mark.thorough
def test_a_window_takes_over_each_ev_with_the_demand_that_it_arrived_with():
    scenario = random_scenario(2, n_chargers=5, lead_time=9)
    lots = Lots.started(scenario, [0])
    idle = Lots.started(scenario, [0])
    wanted = lots.state.demand[0]
    served = 0
    for _ in range(20):
        wanted = reference_paths(lots, 3)[0].wanted_at_end(wanted)
        unroll(idle, 3, lambda: np.zeros((1, 5)))
        assert wanted.tolist() == idle.state.demand[0].tolist()
        served += (wanted > lots.state.demand[0]).sum()
    assert served


def test_it_is_exact_where_nothing_is_contested():
    for scenario in (Scenario.build(max_active=0), Scenario.build(max_active=10)):
        assert information_bound(scenario) == pytest.approx((congestion_bound(scenario), 0), abs=1e-6)


@pytest.mark.thorough
def test_the_best_policy_is_within_1_percent_at_100_chargers():
    scenario = Scenario.load().replace(n_chargers=100, max_active=50)
    assert compare(scenario, ["congestion"], 16).table.loc["congestion", "gap_share"] < 0.01
