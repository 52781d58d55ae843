import numpy as np
import pytest
from cases import first_few
from lots_for_tests import random_scenario

from baselines import compare
from baselines.index.congestion import congestion_index
from baselines.registry import PAPER_POLICIES
from ev_bandit_env import Scenario
from ev_bandit_env.data import fit_scenario, write_sample_files


def worst_loss(scenario, episodes):
    """How far the best of the paper's policies is ahead, beyond noise, as a share of the bound."""
    result = compare(scenario, [*PAPER_POLICIES, "congestion"], episodes, bounds=["congestion"])
    leads = [result.difference(rival, "congestion") for rival in PAPER_POLICIES]
    return max(lead.mean - lead.ci95 for lead in leads) / abs(result.bounds["congestion"])


@pytest.mark.thorough
def test_the_table_is_the_same_each_time_it_is_built():
    scenario = random_scenario(0, n_chargers=6, max_active=2)
    np.testing.assert_equal(congestion_index(scenario), congestion_index.__wrapped__(scenario))


@pytest.mark.thorough
@pytest.mark.usefixtures("shared_cache")
@pytest.mark.parametrize(("name", "max_active"), [("constant-cost", 5), ("caiso-2016", 2), ("caiso-2024", 8)])
def test_no_policy_of_the_paper_beats_it_on_the_bundled_scenarios(name, max_active):
    assert worst_loss(Scenario.load(name).replace(max_active=max_active, discount=0.98), 40) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("seed", first_few(range(6), 2))
def test_no_policy_of_the_paper_beats_it_on_random_scenarios(seed):
    scenario = random_scenario(seed, n_chargers=8, max_active=1 + seed % 4, periods=4, lead_time=6, discount=0.95)
    assert worst_loss(scenario, 300) < 0.005


@pytest.mark.thorough
def test_it_beats_llf_in_a_morning_rush_where_tolls_are_correlated(tmp_path):
    settings = {"timezone": "Europe/Berlin", "charger_kw": 7.4, "weekdays": True, "sell_price": 0.3, "adder": 0.12}
    fit = fit_scenario(*write_sample_files(tmp_path), **settings, penalty_per_kwh=0.3, power_limit_kw=23)
    lead = compare(fit.scenario, ["llf", "congestion"], 16, bounds=["lp"]).difference("congestion", "llf")
    assert lead.mean > lead.ci95
