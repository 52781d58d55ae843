"""The result of `benchmark`, and its file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.output.export import Exported, records
from baselines.suite.statistics import Iqm, iqm_with_interval
from baselines.suite.tasks import KINDS, SEEDS, STEPS, SUITE, all_tasks
from ev_bandit_env.support.errors import InputError, check_format, check_keys
from ev_bandit_env.support.files import PathLike, read_json

FORMAT = 1
REFERENCE = Path(__file__).with_name("reference.json")
COLUMNS = ["policy", "task", "seed", "steps", "return", "plain_return", "projection"]


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark(Exported):
    """The result of `benchmark`. Scores are 0 for least laxity first (LLF) and 100 for the task's bound.

    Attributes:
        runs: A row for each policy, task and training seed, with `return`, `plain_return`, `steps` and `score`.
        anchors: For each task, its `digest` and the returns `llf` and `bound`.
        steps: The budget of env steps for each run.
        seeds: The number of training seeds.
        version: That of the package which made the runs.
    """

    _runs: pd.DataFrame
    anchors: Mapping[str, Mapping[str, Any]]
    steps: int
    seeds: int
    version: str

    @cached_property
    def runs(self) -> pd.DataFrame:
        llf = self._anchor_of_each_run("llf")
        bound = self._anchor_of_each_run("bound")
        typed = self._runs[COLUMNS].astype({"seed": "Int64", "steps": "Int64"})
        return typed.assign(score=100 * (typed["return"] - llf) / (bound - llf))

    def _anchor_of_each_run(self, name: str) -> pd.Series:
        by_task = {task: anchors[name] for task, anchors in self.anchors.items()}
        return self._runs["task"].map(by_task)

    @property
    def follows_protocol(self) -> bool:
        """Whether the budget and the number of seeds are the suite's."""
        return self.steps == STEPS and self.seeds == SEEDS

    @cached_property
    def table(self) -> pd.DataFrame:
        """By policy and task, the mean over seeds of `score`, `return` and `plain_return`."""
        return self.runs.groupby(["policy", "task"], sort=False)[["score", "return", "plain_return"]].mean()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By policy and group of tasks, the interquartile mean `iqm` and its 95% interval, `low` to `high`.

        The groups are "scenarios", "sites" and "all". A policy has a row only for those in which it ran every task.
        """
        tasks = all_tasks()
        groups = {kind: [name for name, task in tasks.items() if task.kind == kind] for kind in KINDS}
        groups["all"] = list(tasks)
        rows = {}
        for policy, runs in self.runs.groupby("policy", sort=False):
            # A policy that does not learn has one run on a task, which then stands for every seed.
            by_task = runs.groupby("task")["score"]
            scores = {task: np.resize(by_seed.to_numpy(), self.seeds) for task, by_seed in by_task}
            for group, names in groups.items():
                if all(name in scores for name in names):
                    rows[policy, group] = iqm_with_interval(np.array([scores[name] for name in names]))
        index = pd.MultiIndex.from_tuples(list(rows), names=["policy", "group"])
        return pd.DataFrame(list(rows.values()), index, columns=list(Iqm._fields))

    def to_dict(self) -> dict[str, Any]:
        """Plain values, which `load_benchmark` reads back from JSON."""
        return {
            "format": FORMAT,
            "version": self.version,
            "suite": SUITE,
            "steps": self.steps,
            "seeds": self.seeds,
            "follows_protocol": self.follows_protocol,
            "anchors": dict(self.anchors),
            "summary": records(self.summary),
            "runs": records(self.runs.set_index("policy")),
        }

    def flat(self) -> pd.DataFrame:
        """`runs`, with columns that say what was run."""
        return self.runs.assign(task_digest=self._anchor_of_each_run("digest"), suite=SUITE, version=self.version)

    def __repr__(self) -> str:
        scores = self.table["score"].unstack("policy", sort=False).round(1).to_string()
        return scores if self.summary.empty else f"{scores}\n\n{self.summary.round(1).to_string()}"


def load_benchmark(path: PathLike | None = None) -> Benchmark:
    """Read a result of `benchmark` back.

    Args:
        path: A file that its `to_json` wrote. By default the reference results, of every baseline and of stock PPO.
    """
    data = read_json(REFERENCE if path is None else path)
    check_format("benchmark result", data, FORMAT)
    required = ["format", "version", "suite", "steps", "seeds", "anchors", "runs"]
    check_keys("benchmark result", data, required, optional=["follows_protocol", "summary"])
    if data["suite"] != SUITE:
        raise InputError(f"{path} is a result of the suite {data['suite']!r}, and this release has {SUITE!r}. Upgrade.")
    runs = pd.DataFrame(data["runs"], columns=COLUMNS)
    return Benchmark(runs, data["anchors"], data["steps"], data["seeds"], data["version"])
