"""Each command's runs keep the settings that they were released with, so that old stores resume."""

import json
from dataclasses import dataclass

import pytest
from sites_for_tests import small_site

from baselines.calling.specs import PolicySpec
from baselines.site.decision.runs import BacktestRun
from baselines.suite.runs import BenchmarkRun
from baselines.sweeps.cells import Cell
from baselines.workers.runs import Run, Runner
from ev_bandit_env import InputError, Scenario, __version__

LLF = PolicySpec("any label", "llf")


def test_the_settings_of_each_kind_of_run_are_those_of_format_1():
    lot = Scenario.load()
    site = small_site((8, 10, 5, "a"))
    dates = ("2025-06-02", "2025-06-03")
    expected = {
        Cell(LLF, lot, training=None, episodes=32, seed=0): {
            "scenario_sha256": lot.digest,
            "policy": "llf",
            "agent_sha256": None,
            "training": None,
            "projection": "llf",
            "episodes": 32,
            "seed": 0,
        },
        BacktestRun(LLF, site, dates): {
            "site_sha256": site.digest,
            "dates": dates,
            "policy": "llf",
            "projection": "scale",
        },
        BenchmarkRun(LLF, "large", seed=1, steps=9): {
            "suite": "ev-bandit-1",
            "task": "large",
            "policy": "llf",
            "seed": 1,
            "steps": 9,
        },
    }
    assert [run.file_prefix for run in expected] == ["cell", "backtest", "benchmark"]
    for run, settings in expected.items():
        assert json.dumps(run.settings) == json.dumps({"release": __version__, **settings})


@dataclass(frozen=True, eq=False)
class Root(Run):
    file_prefix = "root"

    of: float

    def problem(self):
        return {"of": self.of}

    def method(self):
        return {}

    def perform(self):
        return {"root": self.of**0.5} if self.of >= 0 else "It is negative."

    @staticmethod
    def is_whole(row):
        return "root" in row


def test_only_our_own_policies_sound_results_are_stored(tmp_path):
    runs = [Root(LLF, 4), Root(LLF, -4), Root(PolicySpec("mine", "mine:Mine"), 9)]
    for reused in (0, 1):
        runner = Runner(Root, tmp_path, jobs=1, scheduler=None, progress=False)
        runner.complete(runs)
        assert [runner.results[run.key] for run in runs] == [{"root": 2}, "It is negative.", {"root": 3}]
        assert runner.reused == reused


def test_a_worker_whose_settings_differ_is_reported(monkeypatch):
    run = Root(LLF, 4)
    assert run.key
    monkeypatch.setattr(Root, "method", lambda self: {"agent_sha256": "another"})
    with pytest.raises(InputError, match="another build"):
        Runner(Root, None, jobs=1, scheduler=None, progress=False).complete([run])
