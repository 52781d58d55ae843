import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from baselines import backtest, benchmark, load_benchmark, make_policy
from baselines.cli import main
from baselines.suite.statistics import iqm_with_interval
from baselines.suite.tasks import TEST_SEEDS, all_tasks
from ev_bandit_env import InputError


def test_the_reference_covers_every_baseline_and_stock_ppo_on_todays_tasks():
    reference = load_benchmark()
    tasks = all_tasks()
    counts = reference.runs.groupby(["task", "policy"]).size()
    assert reference.follows_protocol and reference.runs["steps"].max() == reference.steps
    for name, task in tasks.items():
        assert counts[name].to_dict() == {**dict.fromkeys(task.baselines, 1), "stock-ppo": 5}
        assert reference.anchors[name]["digest"] == task.digest
    assert (reference.table.loc["llf", "score"] == 0).all() and reference.runs["score"].max() < 100


@pytest.mark.parametrize(
    ("policy", "task"), [("edf", "congested"), ("llf", "workplace-nothing"), ("congestion", "office-stated")]
)
def test_a_sample_of_the_reference_is_reproduced(policy, task):
    reference = load_benchmark()
    found = benchmark([policy], [task], jobs=1).table.loc[policy, task]
    assert found.tolist() == pytest.approx(reference.table.loc[policy, task].tolist(), rel=5e-3, abs=0.05)
    assert all_tasks()[task].bound() == pytest.approx(reference.anchors[task]["bound"], rel=1e-3)


def test_the_plain_return_is_what_a_gymnasium_loop_logs():
    scenario = all_tasks()["caiso-2016"].scenario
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
    task = all_tasks()[name]
    env = Budget(task, 0, 10).make_env().unwrapped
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


def test_a_learner_is_trained_for_each_seed_and_scored_between_llf_and_the_bound(tmp_path):
    result = benchmark({"mine": Learner}, ["office-nothing"], steps=20, seeds=2, jobs=1)
    site = all_tasks()["office-nothing"].site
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


def test_stock_ppo_depends_on_its_seed_alone():
    first, second = (benchmark(["stock-ppo"], ["office-truth"], steps=4096, seeds=2, jobs=1).runs for _ in range(2))
    assert first.equals(second) and first["return"].nunique() == 2 and (first["steps"] == 4096).all()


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
    assert "stock-ppo" in capsys.readouterr().out


def test_the_interquartile_mean_drops_the_outer_quarters_and_its_interval_covers():
    assert iqm_with_interval(np.array([[-900.0, 1, 2, 3], [4, 5, 6, 900]]))[0] == 3.5
    random = np.random.default_rng(0)
    means = np.linspace(20, 80, 6)[:, None]
    intervals = [iqm_with_interval(means + random.normal(0, 25, (6, 5))) for _ in range(100)]
    assert np.mean([low <= 50 <= high for _, low, high in intervals]) >= 0.95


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
