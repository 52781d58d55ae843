from itertools import product

import numpy as np
import pytest
from lots_for_tests import random_scenario, reference

from baselines import compare, congestion_bound, information_bound, optimum
from baselines.bounds import information
from baselines.bounds.paths import unroll
from baselines.bounds.penalties import _stays, fitted_penalties, reference_paths
from baselines.bounds.planner import least_regret
from baselines.bounds.regret import estimate, ledger, slot_regret
from ev_bandit_env import Scenario
from ev_bandit_env.engine.lots import Lots


@pytest.mark.parametrize("seed", range(5))
def test_the_floor_is_just_under_the_least_regret_of_every_possible_plan(seed):
    scenario, slots = random_scenario(seed, n_chargers=2), 6
    window = fitted_penalties(scenario)._window(reference_paths(Lots.started(scenario, [seed]), slots)[0], False)
    plans = np.array(list(product([(0, 0), (0, 1), (1, 0)], repeat=slots)))
    lots, totals = Lots.started(scenario, [seed] * len(plans)), np.zeros(len(plans))
    for slot in range(slots):
        before = lots.state
        lots.step(plans[:, slot])
        penalties = window.penalty[slot, lots.state.lead_time, lots.state.demand] * (before.lead_time > 1)
        totals += scenario.discount**slot * (
            slot_regret(ledger(scenario), before, lots.batch.active) + penalties.sum(axis=1)
        )
    floor = least_regret(ledger(scenario), window, 300, np.zeros((0, 0, 0)))
    assert totals.min() - 0.02 <= floor <= totals.min() + 1e-9


def test_fines_cost_a_causal_policy_nothing_on_average():
    scenario = random_scenario(1, n_chargers=5, max_active=2, periods=3, distributions=2)
    penalties, seeds = fitted_penalties(scenario), range(3000)
    idle = unroll(Lots.started(scenario, seeds), 12, lambda: np.zeros((3000, 5)))
    pairs = zip(reference_paths(Lots.started(scenario, seeds), 12), idle, strict=True)
    paid = estimate(np.array([penalties._window(path, False).penalty[_stays(own)].sum() for path, own in pairs]))
    assert 0 < abs(paid.mean) < 1.5 * paid.ci95


def test_it_closes_most_of_the_distance_to_the_optimum():
    scenario = reference("tiny")[0]
    bound, best = information_bound(scenario, episodes=3000), optimum(scenario)
    assert best - bound.ci95 < bound.mean < best + 0.25 * (congestion_bound(scenario) - best)


def test_cutting_paths_into_windows_only_loosens_it(monkeypatch):
    scenario = reference("tiny")[0].replace(discount=0.98)
    whole = information_bound(scenario, episodes=400)
    monkeypatch.setattr(information, "WINDOW", 12)
    cut = information_bound(scenario, episodes=400)
    assert whole.mean < cut.mean < congestion_bound(scenario)


def test_it_is_exact_where_nothing_is_contested():
    for scenario in (Scenario.build(max_active=0), Scenario.build(max_active=10)):
        assert information_bound(scenario) == pytest.approx((congestion_bound(scenario), 0), abs=1e-6)


def test_the_best_policy_is_within_1_percent_at_100_chargers():
    scenario = Scenario.load().replace(n_chargers=100, max_active=50)
    assert compare(scenario, ["congestion"], 16).table.loc["congestion", "gap_share"] < 0.01
