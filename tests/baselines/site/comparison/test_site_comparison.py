import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student
from sites_for_tests import small_site

from baselines import compare, make_site_policy
from baselines.site.comparison import playing
from baselines.site.comparison.episodes import Episode, Setting
from ev_bandit_env import InputError, Site
from ev_bandit_env.data import DataWarning

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning", "error::UserWarning:baselines"),
]
DATES = {"start": "2025-03", "end": "2025-04", "days": 2}


@pytest.fixture(scope="module")
def result():
    return compare("office", ["llf", "congestion"], episodes=6, seed=3, jobs=1, **DATES)


def test_the_policies_and_the_bounds_come_in_order_with_paired_intervals(result):
    profit = result.table["profit"]
    assert (
        profit["uncontrolled"]
        < profit["llf"]
        < profit["congestion"]
        < result.bounds["causal"]
        < result.bounds["hindsight"]
    )
    assert result.tightest == "causal" and list(result.returns.index) == list(range(3, 9))
    gaps = result.bound_returns["causal"] - result.returns["congestion"]
    row = result.table.loc["congestion"]
    assert [row["gap"], row["gap_ci95"]] == pytest.approx([gaps.mean(), student.ppf(0.975, 5) * gaps.sem()])
    assert row["hindsight_gap_share"] == pytest.approx(1 - row["profit"] / result.bounds["hindsight"])
    assert result.difference("congestion", "llf").mean == pytest.approx(profit["congestion"] - profit["llf"])


def test_its_files_say_that_the_episodes_are_generated(result):
    stored = json.loads(result.to_json())
    assert (stored["format"], stored["generated"], stored["days"], stored["bounds"]) == (1, True, 2, result.bounds)
    assert stored["policies"]["llf"]["profit"] == result.table.loc["llf", "profit"]
    assert any("statistical" in note for note in stored["notes"]) and "statistical" in repr(result)
    assert "generated" in result.to_csv() and "generated" in repr(result)
    assert "generated" in result.plot().axes[0].get_title()


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "knows"), [("office", "stated"), ("garage", "truth"), ("campus", "nothing")])
def test_an_episode_is_the_one_that_the_env_plays_with_that_seed(name, knows):
    site = Site.load(name).replace(knows=knows, cap_hours=9)
    options = {"start": "2025-04", "end": "2025-04", "days": 2, "growth": 1.2}
    env = gym.make("EVChargingSite-v0", site=site, sessions="generated", **options)
    policy = make_site_policy("llf", env)
    env.reset(seed=5)
    profit = 0
    done = False
    while not done:
        _, reward, done, _, _ = env.step(policy.predict()[0])
        profit += reward
    row = compare(site, ["llf"], 1, seed=5, bounds=["hindsight"], **options).table.loc["llf"]
    assert (profit, env.unwrapped.turned_away) == pytest.approx((row["profit"], row["turned_away"]))

    span = Episode(Setting(site, "2025-04-01", "2025-04-30", 2, 1.2), 5).span
    in_the_site = span.timeline.stays.shifted(-span.stop)
    in_the_env = env.unwrapped.knowledge.past_sessions()
    assert in_the_env.arrives.min() < -80 * 96
    expected = pd.DataFrame(in_the_site._asdict()).assign(full=True)
    pd.testing.assert_frame_equal(pd.DataFrame(in_the_env._asdict()), expected)


@pytest.mark.thorough
def test_workers_and_a_cluster_give_the_same_numbers(result, cluster, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    address = cluster.scheduler()
    cluster.worker()
    for where in ({"jobs": 2}, {"scheduler": address}):
        other = compare("office", ["llf"], episodes=2, seed=3, **DATES, **where)
        assert other.returns["llf"].equals(result.returns["llf"][:2])
        assert other.bound_returns.equals(result.bound_returns[:2])


def test_a_users_object_that_cannot_be_pickled_is_scored_in_this_process(result):
    class Everything:
        source = (number for number in range(3))

        def decide(self, now):
            return now.max_kw

    site = Site.load("office").replace(limit_kw=None, circuits=[])
    returns = compare(site, {"mine": Everything()}, 2, bounds="hindsight", **DATES).returns
    np.testing.assert_allclose(returns["mine"], returns["uncontrolled"])


def test_a_policy_that_passes_the_causal_bound_is_reported(monkeypatch):
    """This bound is 30 below the profit of LLF in every episode."""

    def too_low(span, *_):
        stays = span.stays
        entries = playing.checked_entries(span, False)
        profit = playing.score(playing.PolicySpec("llf", "llf"), span, entries, print).accounts["profit"].sum()
        return type("Estimate", (), {"value": profit - 30 + len(stays.kwh) % 2})

    monkeypatch.setattr(playing, "episode_bound", too_low)
    with pytest.warns(UserWarning, match="'llf' passes the causal bound by"):
        result = compare("office", ["llf"], 6, bounds=["causal"], jobs=1, **DATES)
    assert result.table.loc["llf", "gap"] < -29 and "passes the causal bound" in result.notes[-1]


def test_a_stay_of_weeks_has_room_and_many_turned_away_draw_a_warning():
    rows = [(24 * day + 8, 24 * day + 16, 20, name) for day in range(28) for name in "abcdef"]
    site = small_site(*rows, (0, 14 * 24, 20, "g"))
    with pytest.warns(DataWarning, match="found no free connector"):
        result = compare(site, ["llf"], 2, days=1, growth=3, jobs=1)
    assert result.tightest == "hindsight" and np.isfinite(result.bounds["causal"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "office", "bounds": ["lp"]}, "Unknown bound for a site"),
        ({"scenario": "office", "projection": "llf"}, "projection is for a scenario"),
        ({"scenario": "office", "policies": ["whittle"]}, "Unknown policy for a site"),
        ({"scenario": "office", "days": 500}, "days must be"),
        ({"scenario": "office", "start": "2026-01", "end": "2026-01"}, r"\[prices\] lacks"),
        ({"scenario": "caiso-2016", "growth": 2}, "growth is for a site"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(**arguments)
