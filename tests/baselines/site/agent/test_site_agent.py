import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites_for_tests import episode, random_real_site, random_site, under

from baselines import backtest
from baselines.site.agent import population
from baselines.site.agent.expectations import EXPECTATION, _fill, mean_kwh
from baselines.site.agent.records import LANES
from baselines.site.agent.trained import bundled_agent
from baselines.site.agent.weights import as_named, as_vector, first_weights
from baselines.site.forecasting.outcomes import KNOWN_CAR, Outcomes
from baselines.site.policies.controller import Controller
from ev_bandit_env import Site
from ev_bandit_env.site.span import Span

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]


def test_weights_keep_their_names_through_the_kernels_layout():
    named = first_weights(5, np.random.default_rng(0))
    np.testing.assert_equal(as_named(as_vector(named), 5), named)


def test_the_table_of_expectations_keeps_the_means_of_its_samples():
    random = np.random.default_rng(0)
    kwh = random.gamma(3, 5, 200)
    hours = 2 + kwh / 4 + random.random(200)
    table = np.zeros(1, EXPECTATION)
    _fill(Outcomes(np.zeros(1, KNOWN_CAR), np.array([0, 200]), hours, kwh, np.full(200, 1 / 200)), table)
    assert mean_kwh(table) == pytest.approx(kwh.mean(), rel=1e-5)
    assert table["chance"][0] @ table["hours"][0].mean(axis=1) == pytest.approx(hours.mean(), rel=0.01)


@pytest.mark.parametrize(("name", "knows"), [("office", "truth"), ("garage", "stated"), ("campus", "nothing")])
def test_a_lane_in_training_earns_what_the_agent_earns_from_its_knowledge(name, knows, monkeypatch):
    """One day, so that both have the same past. The other lanes have other weights, and must not matter."""
    monkeypatch.setattr(population, "PAST_SESSIONS", 10_000)
    site = Site.load(name).replace(knows=knows)
    day = ("2025-05-13", "2025-05-13")
    agent = bundled_agent()
    vectors = as_vector(agent._weights)[:, None] + np.random.default_rng(0).normal(0, 0.1, (1, LANES)) * (
        np.arange(LANES) > 0
    )
    profits, _ = population.Population(Span(site, *day), 1, agent.settings.width, is_recorded=True).play(0, vectors)
    alone = backtest(site, {"agent": agent}, *day, hindsight=False).table.loc["agent", "profit"]
    assert profits[0] == pytest.approx(alone, abs=0.15) and profits.std() > 0.5


@pytest.mark.parametrize("site", [random_site(0), random_site(2), random_real_site(3), random_real_site(6)])
def test_it_runs_at_odd_sites_with_no_past_and_serves_drivers(site):
    table = backtest(site, ["agent", "llf"]).table
    assert table.loc["agent", "demand_met"] > 0.6 * table.loc["llf", "demand_met"]


def test_it_knows_nothing_of_later_sessions():
    site = Site.load("office")
    cut = pd.Timestamp("2025-03-05 10:00", tz=site.zone)
    log = site.sessions
    changed = site.replace(sessions=log.assign(energy_kwh=log["energy_kwh"].where(log["arrival"] < cut, 1.0)))
    dates = {"start": "2025-03-04", "end": "2025-03-05"}
    before, after = (episode(own, under("agent"), **dates)[1] for own in (site, changed))
    assert 96 + 40 <= np.flatnonzero((before != after).any(axis=1))[0] < 96 + 60


def test_each_lane_of_a_vector_env_and_each_copy_has_its_own_memory():
    options = {"site": "office", "start": "2025-03-10", "end": "2025-03-14", "days": 1}
    envs = gym.make_vec("EVChargingSite-v0", 2, **options)
    single = gym.make("EVChargingSite-v0", **options)
    envs.reset(seed=0)
    single.reset(seed=1)
    used = bundled_agent()
    used.decide(single.unwrapped.knowledge)
    alone = Controller(bundled_agent(), single)
    together = Controller(copy.deepcopy(used), envs)
    actions = []
    for _ in range(90):
        both, own = together.predict()[0], alone.predict()[0]
        envs.step(both), single.step(own)
        actions.append((both[1], own))
    np.testing.assert_array_equal(*zip(*actions, strict=True))
    assert np.sum(actions) > 100


@pytest.mark.slow
@pytest.mark.parametrize("name", ["workplace", "campus"])
def test_the_bundled_agent_beats_llf_at_sites_that_it_never_saw(name):
    profit = backtest(name, ["agent", "llf"], "2025-05-05", "2025-05-18").table["profit"]
    assert profit["agent"] - profit["llf"] > 0.3 * (profit["hindsight"] - profit["llf"])
