"""Every interval that `compare` prints covers its true value about 95% of the time."""

import numpy as np
import pandas as pd
import pytest
from lots_for_tests import random_scenario, reference
from scipy.stats import skew

from baselines import compare, congestion_bound, information_bound, make_policy, optimum
from baselines.bounds import information
from baselines.bounds.sampled import Sampled
from baselines.evaluation.control_variates import controls_of, with_control_variates
from baselines.evaluation.rollout import Trial, _Player
from baselines.training import scenario_course
from ev_bandit_env import Replay, Scenario

pytestmark = pytest.mark.slow

TINY = reference("tiny")[0].replace(discount=0.5)


def spiky(chance):
    moves = [[0.7 - chance, 0.3, chance], [0.3, 0.7 - chance, chance], [0.5, 0.5, 0]]
    lot = Scenario.build(n_chargers=4, max_active=2, max_lead_time=4, max_demand=3, discount=0.9)
    return lot.replace(prices={"cost": [[0.3, 0.7, 5.0]], "transition": [moves], "initial": [0.5, 0.5, 0]})


def assert_covers(pairs, truth=None):
    """Of 120 or more runs. With no exact value at hand, the mean of them all stands in for it."""
    mean, ci95 = np.array(pairs, float).T
    assert 0.89 < (np.abs(mean - (mean.mean() if truth is None else truth)) <= ci95).mean() < 0.995


def figures(result, policy):
    row = result.table.loc[policy]
    pairs = {name[:-5]: (row[name[:-5]], row[name]) for name in row.index if name.endswith("_ci95")}
    return pairs | {
        "score": (row.iloc[0], row["ci95"]),
        "bound": (result.bounds[result.tightest], result.bounds_ci95[result.tightest]),
        "difference": result.difference(*result.returns.columns[:2]),
    }


@pytest.mark.thorough
@pytest.mark.parametrize("episodes", [12, (32)])
def test_the_intervals_of_a_comparison_cover(episodes, monkeypatch):
    monkeypatch.setattr(information, "ITERATIONS", 10)
    policies = {"edf": "edf", "best": make_policy("optimal", TINY)}
    runs = [compare(TINY, policies, episodes, 100 * run, bounds=["information"]) for run in range(120)]
    seen = pd.DataFrame([figures(result, "edf") for result in runs])
    assert set(seen) == {"score", "gap", "vs_best", "plain_return", "bound", "difference"}
    for name in seen:
        assert_covers(seen[name].tolist())
    for name in ("score", "plain_return"):
        assert_covers([figures(result, "best")[name] for result in runs], optimum(TINY))


@pytest.mark.thorough
def test_the_intervals_of_a_replay_cover():
    replay = Replay([0] * 30, np.random.default_rng(0).uniform(0.1, 1.2, 30))
    lot = Scenario.build(n_chargers=4, max_active=2, max_lead_time=4, max_demand=3)
    runs = [compare(lot, ["random", "whittle"], 4, 10 * run, replay=replay) for run in range(120)]
    seen = pd.DataFrame([figures(result, "random") for result in runs])
    assert set(seen) == {"score", "gap", "vs_best", "vs_uncontrolled", "bound", "difference"}
    for name in seen:
        assert_covers(seen[name].tolist())


@pytest.mark.thorough
@pytest.mark.parametrize("window", [1024, 3])
def test_the_information_bounds_interval_covers_on_a_large_lot_where_few_paths_are_planned(window, monkeypatch):
    monkeypatch.setattr(information, "WINDOW", window)
    lot = Scenario.build(n_chargers=400, max_active=180, max_lead_time=2, max_demand=2, discount=0.2)
    assert max(information.path_counts(lot, 100)) == 4
    assert_covers([information_bound(lot, seed=100 * run) for run in range(150)])


@pytest.mark.parametrize("shared", [0, 0.7, 1])
def test_a_sum_of_means_over_different_numbers_of_episodes_covers(shared):
    random = np.random.default_rng(0)
    pairs = []
    for _ in range(2000):
        noise = shared * random.normal(size=40) + np.sqrt(1 - shared**2) * random.normal(size=(3, 40))
        pairs.append(Sampled(1, [noise[0], 0.5 * noise[1, :10], 0.3 * noise[2, :3]]).estimate())
    assert_covers(pairs, 1)


@pytest.mark.parametrize("slots", [3, 50])
def test_the_controls_have_the_moments_claimed_at_any_length(slots):
    class Short(Trial):
        slots = property(lambda self: slots)

    lot = random_scenario(4, n_chargers=4, periods=3, states=3, distributions=2, discount=0.8)
    controls = Short(lot, range(8000)).run(make_policy("edf", lot)).controls
    assert np.abs(controls.mean(axis=0)).max() < 4 / 8000**0.5
    assert slots == 3 or np.cov(controls.T) == pytest.approx(np.eye(4), abs=0.06)


def test_the_skewness_of_the_cost_is_that_of_a_simulation():
    lot = spiky(0.02)
    random = np.random.default_rng(0)
    state = random.integers(0, 2, 40_000)
    total = 0
    for slot in range(60):
        total += 0.9**slot * lot.cost[0, state]
        state = (lot.transition[0].cumsum(axis=1)[state] < random.random((len(state), 1))).sum(axis=1)
    assert controls_of(lot).cost_skewness == pytest.approx(skew(total), rel=0.06)


@pytest.mark.thorough
@pytest.mark.parametrize("policy", ["llf", "whittle"])
@pytest.mark.parametrize("chance", [1e-4, 1e-3, 1e-2])
def test_control_variates_add_no_noise_where_prices_spike_rarely(policy, chance):
    lot = spiky(chance)
    raw = _Player(Trial(lot, range(32 * 200)), make_policy(policy, lot), policy, lambda share: None).together()
    runs = raw.score.reshape(200, 32)
    ours = np.array(list(map(with_control_variates, runs, raw.controls.reshape(200, 32, -1))))
    assert ours.mean(axis=1).std() < 1.02 * runs.mean(axis=1).std() < raw.plain.reshape(200, 32).mean(axis=1).std()


def test_useless_controls_add_no_noise_and_good_ones_remove_it():
    random = np.random.default_rng(0)
    controls = random.normal(size=(1500, 32, 4))
    noise = random.normal(size=(1500, 32))
    for slope, most in ((0, 1.02), (10, 1.6)):
        means = [with_control_variates(n + slope * c[:, 0], c).mean() for c, n in zip(controls, noise, strict=True)]
        assert np.std(means) < most * noise.mean(axis=1).std()


@pytest.mark.thorough
def test_too_few_episodes_for_rare_prices_draw_a_warning_and_enough_of_them_cover():
    lot = spiky(0.01)
    with pytest.warns(UserWarning, match="Rare prices") as caught:
        compare(lot, ["llf"], 32, bounds=["lp"])
    enough = int(str(caught[0].message).split()[-2])
    runs = [compare(lot, ["llf"], enough, 1000 * run, bounds=["congestion"]) for run in range(120)]
    assert not any("Rare prices" in note for result in runs for note in result.notes)
    assert max(result.table["discounted_return"].max() for result in runs) < congestion_bound(lot)
    assert_covers([result.table.loc["llf", ["discounted_return", "ci95"]] for result in runs])


@pytest.mark.thorough
def test_the_interval_of_a_learning_curve_covers(monkeypatch):
    policy = make_policy("optimal", TINY)
    pairs = []
    for run in range(150):
        monkeypatch.setattr(scenario_course, "validation_seeds", lambda n, run=run: range(run * n, (run + 1) * n))
        pairs.append(scenario_course.validation_score(TINY, policy))
    assert_covers(pairs, optimum(TINY))
