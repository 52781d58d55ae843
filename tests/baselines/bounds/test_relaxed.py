import pytest
from cases import first_few
from lots_for_tests import random_scenario, reference
from one_charger import occupation_lp

from baselines import compare, congestion_bound, lp_bound
from ev_bandit_env import Scenario


@pytest.mark.parametrize("name", ["tiny", "small"])
def test_the_reference_bounds(name):
    scenario, expected = reference(name)
    assert lp_bound(scenario) == pytest.approx(expected["lp_bound"], abs=1e-6)
    assert expected["congestion_bound"] - 1e-6 <= congestion_bound(scenario) <= expected["congestion_bound"] * 1.0001


def test_the_reference_bounds_at_constant_cost():
    scenario, expected = reference("constant-cost")
    for max_active, bound in expected["lp_bound_by_max_active"].items():
        limited = scenario.replace(max_active=int(max_active))
        assert lp_bound(limited) == congestion_bound(limited) == pytest.approx(bound, abs=1e-5)


@pytest.mark.parametrize("seed", first_few(range(15), 5))
def test_both_bounds_equal_explicit_lps(seed):
    sizes = {"periods": 1 + seed % 3, "states": 1 + seed % 4, "distributions": 1 + seed % 2, "max_active": seed % 5}
    scenario = random_scenario(seed, n_chargers=5, **sizes, discount=0.99 if seed > 10 else 0.9)
    assert lp_bound(scenario) == pytest.approx(occupation_lp(scenario, by_price_state=False), abs=1e-6)
    exact = occupation_lp(scenario, by_price_state=True)
    assert exact - 1e-6 <= congestion_bound(scenario) <= exact + 1e-3 * abs(exact)


def test_a_closed_form_when_every_ev_wants_one_slot_and_leaves():
    scenario = Scenario.build(cost=0.25, arrival_probability=1, max_lead_time=1, max_demand=1, discount=0.9)
    assert lp_bound(scenario) == pytest.approx((5 * 0.75 - 5 * 0.2) / 0.1)
    assert lp_bound(Scenario.build(arrival_probability=0)) == 0


def test_distributions_that_no_charger_follows_change_nothing():
    scenario = random_scenario(0, n_chargers=2, distributions=3)
    assert lp_bound(scenario) == lp_bound(scenario.replace(arrivals=scenario.arrivals[:2]))


@pytest.mark.parametrize("scenario", [Scenario.load().replace(discount=0.95), random_scenario(4, distributions=2)])
def test_whittle_meets_the_bound_with_no_limit(scenario):
    scenario = scenario.replace(max_active=scenario.n_chargers)
    table = compare(scenario, ["whittle", "congestion"], 3000).table
    assert (table["plain_return"] - lp_bound(scenario)).abs().max() < 2 * table["plain_return_ci95"].min()
    assert table["gap"].between(0, 1e-7).all()
