"""The result of `benchmark`, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.output.export import Exported, records
from baselines.suite.statistics import iqm_with_interval
from baselines.suite.tasks import SEEDS, STEPS, SUITE, all_tasks
from ev_bandit_env.support.errors import InputError, check_format, check_keys
from ev_bandit_env.support.files import PathLike, read_json

FORMAT = 1
REFERENCE = Path(__file__).with_name("reference.json")
COLUMNS = ["policy", "task", "seed", "steps", "return", "plain_return", "projection"]


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark(Exported):
    """Scores are 0 for least laxity first (LLF) and 100 for the task's bound.

    Attributes:
        runs: A row for each policy, task and training seed, with `return`, `plain_return`, `steps` and `score`.
        anchors: For each task, its `digest` and the returns `llf` and `bound`.
        steps: The budget of env steps for each run.
        seeds: The number of training seeds.
    """

    _runs: pd.DataFrame
    anchors: Mapping[str, Mapping[str, Any]]
    steps: int
    seeds: int
    version: str

    @cached_property
    def runs(self) -> pd.DataFrame:
        llf, bound = (
            self._runs["task"].map({task: own[name] for task, own in self.anchors.items()}) for name in ("llf", "bound")
        )
        typed = self._runs[COLUMNS].astype({"seed": "Int64", "steps": "Int64"})
        return typed.assign(score=100 * (typed["return"] - llf) / (bound - llf))

    @property
    def follows_protocol(self) -> bool:
        """Whether the budget and the number of seeds are the suite's."""
        return (self.steps, self.seeds) == (STEPS, SEEDS)

    @cached_property
    def table(self) -> pd.DataFrame:
        """By policy and task, the mean over seeds of `score`, `return` and `plain_return`."""
        return self.runs.groupby(["policy", "task"], sort=False)[["score", "return", "plain_return"]].mean()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By policy and group of tasks, the interquartile mean `iqm` and its 95% interval, `low` to `high`.

        The groups are "scenarios", "sites" and "all". A policy has a row only for those in which it ran every task.
        """
        rows, tasks = {}, all_tasks()
        for policy, runs in self.runs.groupby("policy", sort=False):
            scores = {task: np.resize(own.to_numpy(), self.seeds) for task, own in runs.groupby("task")["score"]}
            for group in ("scenarios", "sites", "all"):
                names = [name for name, task in tasks.items() if group in (task.kind, "all")]
                if scores.keys() >= set(names):
                    rows[policy, group] = iqm_with_interval(np.array([scores[name] for name in names]))
        index = pd.MultiIndex.from_tuples(list(rows), names=["policy", "group"])
        return pd.DataFrame(list(rows.values()), index, ["iqm", "low", "high"])

    def to_dict(self) -> dict[str, Any]:
        """Plain values, which `load_benchmark` reads back from JSON."""
        protocol = {"suite": SUITE, "steps": self.steps, "seeds": self.seeds, "follows_protocol": self.follows_protocol}
        tables = {"summary": records(self.summary), "runs": records(self.runs.set_index("policy"))}
        return {"format": FORMAT, "version": self.version, **protocol, "anchors": dict(self.anchors), **tables}

    def flat(self) -> pd.DataFrame:
        """`runs`, with columns that say what was run."""
        digest = self.runs["task"].map({task: own["digest"] for task, own in self.anchors.items()})
        return self.runs.assign(task_digest=digest, suite=SUITE, version=self.version)

    def __repr__(self) -> str:
        scores = self.table["score"].unstack("policy", sort=False).round(1).to_string()
        return scores if self.summary.empty else f"{scores}\n\n{self.summary.round(1).to_string()}"


def load_benchmark(path: PathLike | None = None) -> Benchmark:
    """A result that `to_json` wrote. By default the reference results, of every baseline and of stock PPO."""
    data = read_json(REFERENCE if path is None else path)
    check_format("benchmark result", data, FORMAT)
    required = ["format", "version", "suite", "steps", "seeds", "anchors", "runs"]
    check_keys("benchmark result", data, required, ["follows_protocol", "summary"])
    if data["suite"] != SUITE:
        raise InputError(f"{path} is a result of the suite {data['suite']!r}, and this release has {SUITE!r}. Upgrade.")
    return Benchmark(
        pd.DataFrame(data["runs"], columns=COLUMNS), data["anchors"], data["steps"], data["seeds"], data["version"]
    )
