import io
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from lots_for_tests import random_scenario, reference

from baselines import compare, make_policy, optimum
from baselines.bounds.sampled import Sampled
from baselines.evaluation import bounds
from ev_bandit_env import InputError, Replay, Scenario, __version__, decode_observation

TINY = reference("tiny")[0]
FIVE = ["edf", "llf", "whittle", "whittle-lllp", "congestion"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "changes", "returns", "congestion_bound", "lp_bound"),
    [
        ("constant-cost", {"max_active": 3}, [-50, 728, 651, 730, 804], 840.0, 840.0),
        ("constant-cost", {}, [2280, 2372, 2364, 2372, 2373], 2451.4, 2451.4),
        ("caiso-2016", {}, [879, 952, 1353, 1353, 1563], 1650, 1941),
        ("caiso-2016", {"mean_cost": 0.5}, [2290, 2382, 2345, 2346, 2620], 2726, 2969),
        ("caiso-2024", {}, [875, 948, 1286, 1286, 1439], 1530, 2123),
    ],
)
def test_the_reference_returns(name, changes, returns, congestion_bound, lp_bound):
    result = compare(Scenario.load(name).replace(**changes), FIVE, 40, bounds=["lp", "congestion"])
    assert ((result.table["discounted_return"] - returns).abs() < result.table["ci95"] + 0.01 * lp_bound).all()
    assert result.bounds == pytest.approx({"lp": lp_bound, "congestion": congestion_bound}, rel=0.005)


@pytest.mark.thorough
@pytest.mark.usefixtures("shared_cache")
def test_the_headline_holds_at_default_settings():
    table = (result := compare("caiso-2016", ["random", *FIVE])).table
    assert result.tightest == "information"
    assert 0 < table.loc["congestion", "gap_share"] < 0.03
    assert table.loc["congestion", "discounted_return"] > 1.14 * table.loc["whittle-lllp", "discounted_return"]
    assert table["gap_ci95"].max() < 0.005 * result.bounds["information"]


def test_plain_figures_equal_a_gymnasium_loop():
    policy = make_policy("whittle", TINY)
    returns = []
    slots = []
    for seed in (7, 8, 9):
        env = gym.make("EVCharging-v0", scenario=TINY)
        observation = env.reset(seed=seed)[0]
        rewards = []
        for _ in range(88):  # 0.9^88 <= 1e-4 < 0.9^87
            state = env.unwrapped.state
            observation, reward, _, _, info = env.step(policy.predict(observation)[0])
            left = (state.demand - info["active"])[state.lead_time == 1]
            slots.append([reward, info["penalty"], info["active"].sum(), left.sum(), len(left), (left == 0).sum()])
            rewards.append(reward)
        returns.append(rewards @ 0.9 ** np.arange(88))
    profit, penalty, load, unmet, departed, finished = np.mean(slots, axis=0)
    expected = {
        "plain_return": np.mean(returns),
        "plain_return_ci95": 4.302653 * np.std(returns, ddof=1) / 3**0.5,
        "profit_per_slot": profit,
        "penalty_per_slot": penalty,
        "demand_met": load / (load + unmet),
        "evs_finished": finished / departed,
        "peak_load": 1,
    }
    assert compare(TINY, ["whittle"], 3, 7).table.loc["whittle", list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.thorough
def test_the_estimate_is_unbiased_and_its_interval_covers():
    scenario = TINY.replace(discount=0.7)
    policy = make_policy("optimal", TINY.replace(discount=0.7))
    runs = pd.concat([compare(scenario, {"best": policy}, 40, 40 * run, bounds=["lp"]).table for run in range(300)])
    errors = runs["discounted_return"] - optimum(scenario)
    assert abs(errors.mean()) < 3 * errors.sem()
    assert 0.9 < (errors.abs() < runs["ci95"]).mean() < 0.99
    assert runs["discounted_return"].std() < 0.5 * runs["plain_return"].std()


@pytest.mark.thorough
def test_the_estimate_agrees_with_plain_rewards_for_poor_policies_too():
    table = compare(random_scenario(3, distributions=2), ["random", "edf"], 20_000, bounds=["lp"]).table
    assert ((table["discounted_return"] - table["plain_return"]).abs() < 1.5 * table["plain_return_ci95"]).all()


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(0, 80, 8))
def test_noise_never_puts_a_policy_above_the_bound(seed):
    result = compare(Scenario.build(max_active=6, discount=0.9), ["llf", "congestion"], 8, seed)
    assert (result.table["gap"] >= 0).all()
    assert result.table["discounted_return"].max() <= min(result.bounds.values()) + 1e-9


def test_gaps_read_sensibly_at_a_bound_near_or_below_zero():
    losing, even, empty = (
        compare(Scenario.build(discount=0.9, **changes), ["edf"], 30, bounds=["lp"])
        for changes in ({"max_active": 1}, {"cost": 1}, {"arrival_probability": 0})
    )
    assert losing.bounds["lp"] < 0 < losing.table.loc["edf", "gap_share"]
    assert even.table.loc["edf", "gap"] > 0
    assert [result.to_dict()["policies"]["edf"]["gap_share"] for result in (even, empty)] == [None, None]


def test_the_same_seed_gives_the_same_numbers_whoever_else_is_compared():
    first, again, other = (compare(TINY, ["random", "llf"], 30, seed) for seed in (0, 0, 50))
    assert first.to_dict() == again.to_dict() != other.to_dict()
    assert compare(TINY, "llf", 30).returns["llf"].equals(first.returns["llf"])
    assert first.difference("random", "llf") == pytest.approx(
        tuple(first.table.loc["random", ["vs_best", "vs_best_ci95"]])
    )


class Batched:
    batched = True

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert (state is None) == episode_start.all()
        observation[:] = 9  # which must harm nobody
        return np.ones((len(observation), 3)), "memory"


class OneAtATime:
    def predict(self, observation):
        return [int(demand > 0) for demand in decode_observation(TINY, observation).demand]


class Masked:
    def predict(self, observation, action_masks):
        return action_masks[:, 1::2], None


def test_a_users_own_policies_that_ask_for_everything_equal_llf():
    returns = compare(TINY, {"llf": "llf", "a": Batched(), "b": OneAtATime(), "c": Masked()}, 5).returns
    assert returns.eq(returns["llf"], axis=0).all(axis=None)


class AboveTheMean:
    """Written for one observation. On a batch it runs without error, and takes its mean across the episodes."""

    def predict(self, observation):
        return observation[..., 3:6] > observation[..., 3:6].mean()


def test_a_policy_that_would_mix_up_a_batch_is_asked_one_observation_at_a_time():
    declared = AboveTheMean()
    declared.batched = False
    with pytest.warns(UserWarning, match="one at a time"):
        returns = compare(TINY, {"found out": AboveTheMean(), "declared": declared}, 5).returns
    assert returns["found out"].equals(returns["declared"])


def test_a_replay_is_scored_against_hindsight_and_uncontrolled_charging():
    site = {"charger_kw": 10, "sell_price": 0.3, "currency": "EUR"}
    replay = Replay([0] * 3, [0.9, 0.1, 5], [[2, 0], [0, 2], [0, 0]], [[2, 0], [0, 2], [0, 0]])
    result = compare(Scenario.build(n_chargers=2, max_active=1).replace(site=site), ["llf"], replay=replay)
    assert result.bounds == pytest.approx({"hindsight": 0.1 + 0.9 - 0.2 - 0.2})
    assert result.table["total_reward"].to_dict() == pytest.approx(
        {"llf": 0.1 + 0.9 - 0.2 - 4, "uncontrolled": 1.9 - 4}
    )
    columns = ["profit", "peak_kw", "kwh_per_day", "gap"]
    assert result.table.loc["uncontrolled", columns].tolist() == pytest.approx([-6.3, 20, 320, 2.7])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["witle"]}, "Did you mean 'whittle'"),
        ({"policies": []}, "at least one"),
        ({"policies": [OneAtATime()]}, "in a dict"),
        ({"policies": {"mine": OneAtATime}}, r"called as OneAtATime\(env\)"),
        ({"policies": {"mine": len}}, "needs a method predict"),
        ({"policies": {"other": make_policy("llf", "caiso-2016")}}, "env.unwrapped.scenario"),
        ({"episodes": 0}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"bounds": ["hindsight"]}, "Unknown bound"),
        ({"scenario": TINY.replace(discount=1 - 1e-12), "policies": ["llf"]}, "over the limit"),
    ],
)
def test_a_bad_comparison_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(**{"scenario": TINY, "episodes": 2, **arguments})


@pytest.mark.thorough
def test_a_label_stays_text_in_every_output(tmp_path):
    label = "=1+$\\frac$"
    result = compare(TINY.replace(name="$\\bad{$"), {label: "llf"}, 1)
    result.plot().savefig(tmp_path / "plot.png")
    assert result.to_csv(tmp_path / "table.csv").splitlines()[1].startswith(f"'{label},")
    result.to_json(tmp_path / "table.json")
    assert json.loads((tmp_path / "table.json").read_text())["policies"][label]["ci95"] is None


def test_a_bound_that_is_passed_beyond_noise_is_reported_and_left_as_it_is(monkeypatch):
    monkeypatch.setattr(bounds, "sampled_bound", lambda *_: Sampled(-5, [np.arange(20) / 100]))
    with pytest.warns(UserWarning, match="'llf' passes the information bound"):
        result = compare(TINY, ["llf"], 20)
    assert result.bounds["information"] == pytest.approx(-5 + 0.095)
    assert result.table.loc["llf", "gap"] < 0


def test_a_statistical_bound_is_raised_only_within_noise_and_says_so(monkeypatch):
    scores = compare(TINY, ["llf"], 20, bounds=["lp"]).returns["llf"].to_numpy()
    monkeypatch.setattr(bounds, "sampled_bound", lambda *_: Sampled(-0.01, [scores + np.tile([1, -1], 10)]))
    result = compare(TINY, ["llf"], 20)
    assert result.bounds["information"] == pytest.approx(scores.mean())
    assert "0.01 below the best policy" in repr(result)


def test_the_hindsight_optimum_is_never_raised(monkeypatch):
    monkeypatch.setattr(bounds, "hindsight_optimum", lambda *_, seed: 0.25)
    with pytest.warns(UserWarning, match="passes the hindsight bound by 0.25"):
        result = compare(Scenario.build(n_chargers=1, max_active=1), ["llf"], replay=Replay([0], [0.5], [[1]], [[1]]))
    assert result.bounds == {"hindsight": 0.25}


def test_result_files_record_the_version_the_projection_and_the_task():
    result = compare(TINY, ["llf"], 2, bounds=["lp"], projection="random")
    stored = result.to_dict()
    row = pd.read_csv(io.StringIO(result.to_csv())).iloc[0]
    assert (stored["format"], stored["version"], stored["projection"]) == (1, __version__, {"llf": "random"})
    assert stored["task"] == {"name": TINY.name, "digest": TINY.digest}
    expected = [__version__, "random", TINY.name, TINY.digest]
    assert row[["version", "projection", "task", "task_digest"]].tolist() == expected
