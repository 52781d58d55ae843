"""The result of `benchmark`, and its file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.output.export import Exported, records
from baselines.suite.statistics import Iqm, iqm_with_interval, paired_difference
from baselines.suite.suites import BUDGET, DEFAULT_SUITE, SEEDS, STEPS, SUITES, TEST, suite_named
from baselines.suite.tasks import KINDS
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_format, check_keys, finite_number, unknown, whole_number
from ev_bandit_env.support.files import PathLike, read_json

FORMAT = 3  # format 2 added a track, a split and processor seconds, and this one each episode's return
COLUMNS = ["policy", "task", "seed", "steps", "return", "plain_return", "projection"]


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark(Exported):
    """The result of `benchmark`. Scores are 0 for least laxity first (LLF) and 100 for the task's bound.

    Attributes:
        runs: A row for each policy, task and training seed, with `return`, `plain_return`, `steps` and `score`. A
            run of the open track has `seconds` of processor time in place of `steps`.
        anchors: For each task, its `digest` and the returns `llf` and `bound`.
        steps: The budget of env steps for each run.
        seeds: The number of training seeds.
        version: That of the package which made the runs.
        suite: Its name.
        track: "budget" or "open". Reference results hold runs of both.
        split: "test", or "validation".
    """

    _runs: pd.DataFrame
    anchors: Mapping[str, Mapping[str, Any]]
    steps: int
    seeds: int
    version: str
    suite: str = DEFAULT_SUITE
    track: str = BUDGET
    split: str = TEST

    @cached_property
    def runs(self) -> pd.DataFrame:
        llf = self._anchor_of_each_run("llf")
        bound = self._anchor_of_each_run("bound")
        typed = self._runs[COLUMNS].astype({"seed": "Int64", "steps": "Int64"})
        if "seconds" in self._runs and self._runs["seconds"].notna().any():
            typed["seconds"] = self._runs["seconds"].astype(float)
        # Validation episodes have their own zero, but no bound of their own.
        zero = llf if self.split == TEST else self._anchor_of_each_run("validation_llf")
        return typed.assign(score=100 * (typed["return"] - zero) / (bound - llf))

    def _anchor_of_each_run(self, name: str) -> pd.Series:
        by_task = {task: anchors[name] for task, anchors in self.anchors.items()}
        return self._runs["task"].map(by_task)

    @property
    def follows_protocol(self) -> bool:
        """Whether these are test scores, with the suite's number of seeds and, in that track, its budget."""
        return self.split == TEST and self.seeds == SEEDS and (self.steps == STEPS or self.track != BUDGET)

    @cached_property
    def table(self) -> pd.DataFrame:
        """By policy and task, the mean over seeds of `score`, `return` and `plain_return`."""
        return self.runs.groupby(["policy", "task"], sort=False)[["score", "return", "plain_return"]].mean()

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By policy and group of tasks, the interquartile mean `iqm` and its 95% interval, `low` to `high`.

        The groups are "scenarios", "sites" and "all". A policy has a row only for those in which it ran every task.
        """
        groups = {kind: self._group(kind) for kind in KINDS}
        groups["all"] = list(suite_named(self.suite).tasks)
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

    def episodes(self, policy: str, task: str) -> Array:
        """[training seed, episode]: the returns behind `runs`. Every policy meets the same episodes, in this order.

        Args:
            policy: A policy's label.
            task: A task that it ran on.
        """
        if task not in self._tasks_of(policy):
            raise unknown(f"task of {policy}", task, self._tasks_of(policy))
        returns = self._runs["episodes"][(self._runs["policy"] == policy) & (self._runs["task"] == task)]
        if not all(isinstance(run, list) for run in returns):
            raise InputError(f"The runs of {policy} on {task} were stored without their episodes. Run it again.")
        return np.array(returns.tolist())

    def _tasks_of(self, policy: str) -> list[str]:
        by_policy = self._runs.groupby("policy", sort=False)["task"].unique()
        if policy not in by_policy.index:
            raise unknown("policy", policy, by_policy.index)
        return list(by_policy[policy])

    def difference(self, first: str, second: str) -> pd.DataFrame:
        """By how many points one policy's score is above another's, in the same episodes.

        Args:
            first: A policy's label.
            second: The label of the policy whose score is subtracted. If it was not run here, it is taken from the
                suite's reference results for this split.

        Returns:
            The `mean` difference and `ci95`, the half-width of its 95% interval over episodes and training seeds. There
            is a row for each task that both ran, and one for the mean of "scenarios" or "sites" if both ran all those.
        """
        other = self if second in set(self._runs["policy"]) else load_benchmark(suite=self.suite, split=self.split)
        firsts_tasks = self._tasks_of(first)
        seconds_tasks = other._tasks_of(second)
        names = [name for name in firsts_tasks if name in seconds_tasks]
        if not names:
            raise InputError(f"{first} and {second} ran on no task in common. Name two that did.")
        points = {}
        for name in names:
            per_return = 100 / (self.anchors[name]["bound"] - self.anchors[name]["llf"])
            points[name] = (self.episodes(first, name) * per_return, other.episodes(second, name) * per_return)
        for kind in KINDS:
            group = self._group(kind)
            if set(group) <= set(names):
                firsts, seconds = zip(*(points[name] for name in group), strict=True)
                points[kind] = (_mean_over_tasks(firsts), _mean_over_tasks(seconds))
        rows = [paired_difference(*pair) for pair in points.values()]
        return pd.DataFrame(rows, pd.Index(points, name="task"))

    def _group(self, kind: str) -> list[str]:
        return [name for name, task in suite_named(self.suite).tasks.items() if task.kind == kind]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, which `load_benchmark` reads back from JSON."""
        runs = records(self.runs.set_index("policy"))
        for run, returns in zip(runs, self._runs["episodes"], strict=True):
            if isinstance(returns, list):
                run["episodes"] = returns
        return {
            "format": FORMAT,
            "version": self.version,
            "suite": self.suite,
            "track": self.track,
            "split": self.split,
            "steps": self.steps,
            "seeds": self.seeds,
            "follows_protocol": self.follows_protocol,
            "anchors": dict(self.anchors),
            "summary": records(self.summary),
            "runs": runs,
        }

    def flat(self) -> pd.DataFrame:
        """`runs`, with columns that say what was run."""
        rows = self.runs.assign(task_digest=self._anchor_of_each_run("digest"), suite=self.suite, version=self.version)
        return rows if self.split == TEST else rows.assign(split=self.split)

    def __repr__(self) -> str:
        scores = self.table["score"].unstack("policy", sort=False).round(1).to_string()
        return scores if self.summary.empty else f"{scores}\n\n{self.summary.round(1).to_string()}"


def _mean_over_tasks(tasks: tuple[Array, ...]) -> Array:
    """[seed, episode]. Tasks of one kind share their episodes' seeds, so they are not independent."""
    return np.mean(np.broadcast_arrays(*tasks), axis=0)


def load_benchmark(path: PathLike | None = None, *, suite: str | None = None, split: str | None = None) -> Benchmark:
    """Read a result of `benchmark` back.

    Args:
        path: A file that its `to_json` wrote. By default a suite's reference results, of all its baselines.
        suite: Whose reference results to read: "ev-bandit-1", the default, or "ev-bandit-2".
        split: Which of them: "test", the default, or in ev-bandit-2 "validation".
    """
    data = read_json(suite_named(suite or DEFAULT_SUITE).reference_file(split or TEST) if path is None else path)
    check_format("benchmark result", data, FORMAT)
    required = ["format", "version", "suite", "steps", "seeds", "anchors", "runs"]
    check_keys("benchmark result", data, required, optional=["follows_protocol", "summary", "track", "split"])
    own = data["suite"]
    if not isinstance(own, str) or own not in SUITES:
        raise InputError(f"{path} is a result of the suite {own!r}, and this release has {', '.join(SUITES)}. Upgrade.")
    if suite not in (None, own):
        raise InputError(f"{path} is a result of the suite {own!r}, not of {suite!r}. Leave suite out.")
    if split not in (None, data.get("split", TEST)):
        raise InputError(f"{path} is not a result of the split {split!r}. Leave split out.")
    runs = pd.DataFrame(data["runs"], columns=[*COLUMNS, "seconds", "episodes"])
    _check_episodes(runs.dropna(subset="episodes"), own)
    protocol = {key: data[key] for key in ("version", "suite", "track", "split") if key in data}
    protocol |= {key: whole_number(key, data[key], 1) for key in ("steps", "seeds")}
    _check_anchors(data["anchors"])
    return Benchmark(runs, data["anchors"], **protocol)


def _check_anchors(by_task: Mapping[str, Mapping[str, Any]]) -> None:
    for task, anchors in by_task.items():
        for name in anchors.keys() - {"digest"}:
            finite_number(f"The anchor {name} of {task}", anchors[name])


def _check_episodes(runs: pd.DataFrame, suite: str) -> None:
    tasks = suite_named(suite).tasks
    for policy, task, returns in runs[["policy", "task", "episodes"]].itertuples(index=False):
        is_whole = isinstance(returns, list) and task in tasks and len(returns) == tasks[task].episodes
        if not is_whole or not all(type(value) in (int, float) and math.isfinite(value) for value in returns):
            raise InputError(f"The episodes of {policy} on {task} are damaged. Give a file that to_json wrote.")
