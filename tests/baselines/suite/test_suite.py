import json
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from baselines import backtest, benchmark, compare, load_benchmark, make_policy
from baselines.cli import main
from baselines.suite.budget import TrainingEnvs
from baselines.suite.ledger import Allowance, new_ledger
from baselines.suite.statistics import iqm_with_interval
from baselines.suite.suites import SUITES
from baselines.suite.tasks import FIRST_TEST_SEED, seeds_of
from ev_bandit_env import InputError

pytestmark = pytest.mark.slow

FIRST = SUITES["ev-bandit-1"].tasks
SECOND = SUITES["ev-bandit-2"].tasks
TEST_SEEDS = seeds_of(100)
LEARNERS = ("stock-ppo", "site-ppo", "site-agent", "capped-llf", "bids-ppo", "bids-a2c")


def test_the_validation_reference_has_the_same_runs_as_the_tests():
    test, validation = (load_benchmark(suite="ev-bandit-2", split=split).runs for split in ("test", "validation"))
    assert test[["policy", "task", "seed"]].equals(validation[["policy", "task", "seed"]])
    assert (test["return"] != validation["return"]).all()


@pytest.mark.parametrize("suite", SUITES)
def test_the_reference_covers_every_baseline_on_todays_tasks(suite):
    reference = load_benchmark(suite=suite)
    tasks = SUITES[suite].tasks
    counts = reference.runs.groupby(["task", "policy"]).size()
    assert reference.follows_protocol and reference.runs["steps"].max() == reference.steps
    for name, task in tasks.items():
        assert counts[name].to_dict() == {policy: 5 if policy in LEARNERS else 1 for policy in task.baselines}
        assert reference.anchors[name]["digest"] == task.digest
    assert (reference.table.loc["llf", "score"] == 0).all() and reference.runs["score"].max() < 100


@pytest.mark.thorough
@pytest.mark.usefixtures("shared_cache")
@pytest.mark.parametrize(
    ("policy", "task"), [("edf", "congested"), ("llf", "workplace-nothing"), ("congestion", "office-stated")]
)
def test_a_sample_of_the_reference_is_reproduced(policy, task):
    reference = load_benchmark()
    found = benchmark([policy], [task], jobs=1).table.loc[policy, task]
    assert found.tolist() == pytest.approx(reference.table.loc[policy, task].tolist(), rel=5e-3, abs=0.05)
    assert FIRST[task].bound() == pytest.approx(reference.anchors[task]["bound"], rel=1e-3)


@pytest.mark.usefixtures("shared_cache")
def test_the_plain_return_is_what_a_gymnasium_loop_logs():
    scenario = FIRST["caiso-2016"].scenario
    env = gym.make("EVCharging-v0")
    policy = make_policy("llf", scenario)
    total = 0.0
    for seed in TEST_SEEDS:
        observation, _ = env.reset(seed=seed)
        done = False
        while not done:
            observation, reward, _, done, _ = env.step(policy.predict(observation)[0])
            total += reward / len(TEST_SEEDS)
    assert load_benchmark().table.loc[("llf", "caiso-2016"), "plain_return"] == pytest.approx(total)


@pytest.mark.parametrize("name", ["workplace-stated", "office-truth"])
def test_a_sites_training_env_holds_no_test_day_and_has_the_same_spaces(name):
    task = FIRST[name]
    with new_ledger(Allowance(0, 10)) as ledger:
        env = TrainingEnvs("ev-bandit-1", name, ledger.folder).make_env().unwrapped
    first = pd.Timestamp(task.test_month, tz=task.site.zone)
    assert env.site.sessions["arrival"].max() < first and (
        env.site.prices is None or env.site.prices.index.max() < first
    )
    assert list(env.site.connectors.index) == list(task.site.connectors.index)


class Learner:
    """It learns one number, which depends on its seed: the share of power to ask for."""

    def __init__(self, env, seed):
        self.env = env
        self.share = 0.5 + seed / 4

    def learn(self, steps):
        for _ in range(steps):
            self.env.step(self.env.action_space.sample())

    def decide(self, now):
        return now.layout.wiring.kw * self.share


@pytest.mark.thorough
@pytest.mark.usefixtures("shared_cache")
def test_a_learner_is_trained_for_each_seed_and_scored_between_llf_and_the_bound(tmp_path):
    result = benchmark({"mine": Learner}, ["office-nothing"], steps=20, seeds=2, jobs=1)
    site = FIRST["office-nothing"].site
    weeks = [(f"2025-05-{day:02}", f"2025-05-{day + 6:02}") for day in (1, 8, 15, 22)]
    profit = sum(backtest(site, {"mine": Learner(None, 1), "llf": "llf"}, *week).table["profit"] for week in weeks) / 4
    assert result.runs[["seed", "steps"]].to_numpy().tolist() == [[0, 20], [1, 20]] and not result.follows_protocol
    score = 100 * (profit["mine"] - profit["llf"]) / (profit["hindsight"] - profit["llf"])
    assert result.runs.loc[1, ["return", "score"]].tolist() == pytest.approx([profit["mine"], score])
    result.to_json(tmp_path / "mine.json")
    assert load_benchmark(tmp_path / "mine.json").to_json() == result.to_json()


def test_the_budget_counts_every_lane_and_a_trained_policy_cannot_read_its_training_env():
    def greedy(env, make_vec):
        lanes = make_vec(8)
        for _ in range(3):
            lanes.step(lanes.action_space.sample())

    class Stale(Learner):
        def decide(self, now):
            return self.env.unwrapped.knowledge.layout.wiring.kw

    for maker, message in ((greedy, "passed the budget of 20"), (Stale, "uses its training env")):
        with pytest.raises(InputError, match=message):
            benchmark({"mine": maker}, ["office-truth"], steps=20, jobs=1)


@pytest.mark.thorough
def test_stock_ppo_depends_on_its_seed_alone():
    one, two = (benchmark(["stock-ppo"], ["office-truth"], steps=4096, seeds=seeds, jobs=1).runs for seeds in (1, 2))
    assert one.equals(two[:1]) and two["return"].nunique() == 2 and (two["steps"] == 4096).all()


def test_the_command_scores_a_policy_from_the_working_folder_once_if_it_does_not_learn(tmp_path, monkeypatch, capsys):
    (tmp_path / "suite_policy.py").write_text(
        "from baselines import make_site_policy\ndef llf(env):\n    return make_site_policy('llf', env)\n"
    )
    monkeypatch.chdir(tmp_path)
    for line in ("benchmark -p suite_policy:llf -t office-stated --jobs 1 --json mine.json", "benchmark"):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
    (run,) = json.loads((tmp_path / "mine.json").read_text())["runs"]
    assert (run["seed"], run["projection"], run["score"]) == (None, "scale", pytest.approx(0, abs=1e-6))
    printed = capsys.readouterr().out
    assert "stock-ppo" in printed and "--suite ev-bandit-2" in printed


@pytest.mark.thorough
def test_the_interquartile_mean_drops_the_outer_quarters_and_its_interval_covers():
    assert iqm_with_interval(np.array([[-900.0, 1, 2, 3], [4, 5, 6, 900]]))[0] == 3.5
    random = np.random.default_rng(0)
    new_tasks = (random.normal(50, 20, (5, 1)) + random.normal(0, 3, (5, 5)) for _ in range(300))
    covered = [low <= 50 <= high for _, low, high in map(iqm_with_interval, new_tasks)]
    assert 0.93 <= np.mean(covered) < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["lff"],), "Did you mean 'llf'"),
        ((["llf"], ["offices"]), "Unknown task"),
        ((["whittle"], "sites"), "suits none"),
        (([],), "Give names"),
    ],
)
def test_a_bad_call_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        benchmark(*arguments)


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("llf", {"suite": "ev-bandit-3"}, "Unknown suite"),
        ("llf", {"track": "open"}, "ev-bandit-1 has no track 'open'"),
        ("llf", {"suite": "ev-bandit-2", "split": "train"}, "Unknown split"),
        ("site-agent", {"suite": "ev-bandit-2"}, "beyond the budget"),
    ],
)
def test_a_protocol_that_the_suite_lacks_is_refused(policy, options, message):
    with pytest.raises(InputError, match=message):
        benchmark([policy], "sites", **options)


@pytest.mark.parametrize(("version", "suite"), [(1, "ev-bandit-1"), (2, "ev-bandit-2")])
def test_a_result_of_an_earlier_format_opens_whole(version, suite):
    path = Path(__file__).parents[2] / "stored" / f"benchmark-format-{version}.json"
    stored = json.loads(path.read_text())
    result = load_benchmark(path)
    assert stored["format"] == version and (result.suite, result.track, result.split) == (suite, "budget", "test")
    assert result.to_dict()["runs"] == stored["runs"] and result.anchors == stored["anchors"]


def test_the_second_suite_scores_generated_weeks_as_compare_does_and_reproduces_its_reference():
    task = SECOND["campus-stated"]
    reference = load_benchmark(suite="ev-bandit-2")
    profits = task.profits("llf", validating=False)
    start, end = task.test_dates
    first = compare(task.site, ["llf"], 2, FIRST_TEST_SEED, bounds=["hindsight"], start=start, end=end, jobs=1)
    assert profits[:2] == pytest.approx(first.returns["llf"])
    assert profits.mean() == pytest.approx(reference.anchors["campus-stated"]["llf"], rel=1e-3)
    assert task.training_options["site"].prices.index.max() < pd.Timestamp(start, tz=task.site.zone)
    assert reference.anchors["caiso-2016"]["bound"] < load_benchmark().anchors["caiso-2016"]["bound"]


class Steady:
    action_form = "total"
    observation_form = "compact"
    batched = True

    def __init__(self, level=1.0):
        self.level = level

    def predict(self, observations):
        return np.full((len(observations), 1), self.level)


def test_validation_has_other_weeks_on_which_llf_scores_zero():
    result = benchmark({"all": Steady()}, ["workplace-truth"], suite="ev-bandit-2", split="validation", jobs=1)
    (run,) = result.runs.to_dict("records")
    assert run["score"] == pytest.approx(0, abs=0.5) and not result.follows_protocol
    assert abs(run["return"] - result.anchors["workplace-truth"]["llf"]) > 1


def test_the_open_track_allows_any_steps_and_reports_processor_time(tmp_path):
    def make(env, seed, make_vec):
        lanes = make_vec(8, action_form="total")
        lanes.step(np.zeros((8, 1)))
        end = time.process_time() + 0.2
        while time.process_time() < end:
            pass
        return Steady(0.5 + seed / 10)

    result = benchmark({"mine": make}, ["workplace-truth"], suite="ev-bandit-2", track="open", steps=1, seeds=2, jobs=1)
    assert result.runs["steps"].isna().all() and (result.runs["seconds"] >= 0.2).all()
    assert result.runs["seed"].tolist() == [0, 1]
    result.to_json(tmp_path / "open.json")
    assert load_benchmark(tmp_path / "open.json").to_json() == result.to_json()


@pytest.mark.thorough
def test_capped_llf_finds_a_cap_that_beats_llf():
    result = benchmark(["capped-llf"], ["workplace-stated"], suite="ev-bandit-2", split="validation", seeds=1, jobs=1)
    assert result.runs["score"].item() > 40 and result.runs["steps"].item() <= result.steps
