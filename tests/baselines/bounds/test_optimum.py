from functools import reduce
from itertools import product

import numpy as np
import pytest
from cases import first_few
from lots_for_tests import random_scenario, reference
from one_charger import charger_mdp

from baselines import compare, congestion_bound, information_bound, lp_bound, optimum
from baselines.registry import PAPER_POLICIES
from ev_bandit_env import InputError, Scenario


def brute_force(scenario):
    """Value iteration over every charger's own cell, with no use of symmetry."""
    periods = scenario.n_periods
    states = scenario.n_price_states
    n = scenario.n_chargers
    chargers = [charger_mdp(scenario, i % len(scenario.arrivals)) for i in range(n)]
    cells = len(chargers[0][0]) // periods // states
    moves = [mdp[1].reshape(2, periods, states, cells, -1, cells).sum(axis=4)[:, :, 0] for mdp in chargers]
    rewards = chargers[0][2].reshape(2, periods, states, cells)
    actions = [action for action in product((0, 1), repeat=n) if sum(action) <= scenario.max_active]
    options = [
        [
            (
                np.array([reduce(np.add.outer, [rewards[a, h, k] for a in action]).ravel() for k in range(states)]),
                reduce(np.kron, [moves[i][a, h] for i, a in enumerate(action)]),
            )
            for action in actions
        ]
        for h in range(periods)
    ]
    value = np.zeros((states, cells**n))
    for _, h in product(range(250), reversed(range(periods))):
        later = scenario.discount * scenario.transition[h] @ value
        value = np.max([reward + later @ move.T for reward, move in options[h]], axis=0)
    return (
        scenario.prices.initial @ value @ reduce(np.kron, [mdp[3].reshape(-1, cells).sum(axis=0) for mdp in chargers])
    )


def test_the_reference_optimum():
    scenario, expected = reference("tiny")
    assert optimum(scenario) == pytest.approx(expected["optimum"], abs=1e-6)


@pytest.mark.parametrize("seed", first_few(range(6), 3))
def test_the_optimum_equals_value_iteration_without_symmetry(seed):
    scenario = random_scenario(
        seed, max_active=seed % 4, periods=1 + seed % 2, lead_time=2, demand=2, distributions=1 + seed % 3
    )
    assert optimum(scenario) == pytest.approx(brute_force(scenario), abs=1e-7)


@pytest.mark.parametrize("seed", first_few(range(6), 1))
def test_policies_the_optimum_and_the_bounds_stand_in_order(seed):
    scenario = random_scenario(seed, max_active=1 + seed % 2, distributions=1 + seed // 3)
    best = optimum(scenario)
    information = information_bound(scenario, episodes=1000)
    table = compare(scenario, [*PAPER_POLICIES, "random", "congestion", "optimal"], 2000, bounds=["optimum"]).table
    assert (table["discounted_return"] <= best + 1.5 * table["ci95"] + 1e-3).all()
    assert table.loc["optimal", "gap"] <= 1.5 * table.loc["optimal", "ci95"] + 1e-3
    assert best <= information.mean + 1.5 * information.ci95
    assert information.mean <= congestion_bound(scenario) <= lp_bound(scenario)


def test_whittle_is_strictly_suboptimal_on_two_chargers():
    scenario = Scenario.build(n_chargers=2, max_active=1, cost=[0.6, 0.1], max_lead_time=2, max_demand=1, discount=0.9)
    result = compare(scenario, ["whittle-lllp", "whittle", "optimal"], 2000, bounds=["optimum"])
    assert (result.table["gap"].iloc[:2] > 5 * result.table["gap_ci95"].iloc[:2]).all()
    assert result.bounds["optimum"] == pytest.approx(brute_force(scenario))


def test_a_large_lot_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"it has [\d,]{20,} states and 638 actions"):
        optimum("caiso-2016")
    with pytest.raises(InputError, match="this lot has 100,000"):
        optimum(Scenario.build(n_chargers=100_000))
