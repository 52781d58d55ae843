"""`benchmark`: train and test policies by the suite's protocol."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from baselines.calling.specs import DECIDE, PREDICT, PolicySpec, Resolver, labelled
from baselines.suite.results import Benchmark, load_benchmark
from baselines.suite.runs import KEYWORDS, STOCK_PPO, BenchmarkRun
from baselines.suite.tasks import KINDS, SEEDS, STEPS, all_tasks
from baselines.workers.runs import Runner
from baselines.workers.store import Row
from ev_bandit_env.support.errors import InputError, unknown, whole_number
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.version import __version__

MAX_SEEDS = 1000


def benchmark(
    policies: Iterable[str] | Mapping[str, Any],
    tasks: Iterable[str] | None = None,
    *,
    steps: int = STEPS,
    seeds: int = SEEDS,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Benchmark:
    """Score policies on the suite's test days. One that learns is first trained for each task and seed.

    Args:
        policies: Names of baselines, "stock-ppo" or "module:Name". Or a dict from a label to one of those, to a class
            or function that is called with the training env, or to a finished `ObservationPolicy` or
            `KnowledgePolicy`. "all" runs every baseline and stock PPO, and measures the scores' anchors afresh.
        tasks: Names of tasks, or "scenarios" or "sites". By default all. A baseline runs on those that it suits.
        steps: The budget of env steps for each task and seed. Any but the default departs from the suite's protocol.
        seeds: The number of training seeds. Any but the default departs from the protocol too.
        store: A folder that keeps the baselines' runs as they end, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        Each run's return and score. A score is 0 for least laxity first, and 100 for the task's bound.

    Example:
        >>> from baselines import benchmark
        >>> result = benchmark(["equal-share"], ["workplace-truth"], jobs=1)
        >>> result.table["score"].round().to_dict()
        {('equal-share', 'workplace-truth'): -25.0}
    """
    steps = whole_number("steps", steps, 1)
    seeds = whole_number("seeds", seeds, 1, MAX_SEEDS)
    task_names = _task_names(tasks)
    given = labelled(policies)
    if not given:
        raise InputError('Give names of policies, or a label for each in a dict: {"mine": make_policy, "llf": "llf"}.')
    runs_all = given == {"all": "all"}
    resolver = Resolver(_baseline_names(), methods=(DECIDE, PREDICT), keywords=KEYWORDS)
    specs = resolver.resolve(resolver.names if runs_all else given)

    first_runs = []
    for spec in specs.values():
        suited = [task for task in task_names if _suits(spec, task)]
        if not suited and not runs_all:
            raise InputError(f"{spec.name} suits none of the tasks {', '.join(task_names)}. Choose other tasks.")
        first_runs += [BenchmarkRun(spec, task, seed=0, steps=steps) for task in suited]
    rows = _rows(first_runs, seeds, Runner(BenchmarkRun, store, jobs, scheduler, progress))

    messages = [f"{row['policy']} on {row['task']}: {message}" for row in rows for message in row["warnings"]]
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=2)
    table = pd.DataFrame(rows)
    table["seed"] = table["seed"].where(table["steps"].notna())  # a policy that does not learn has none
    anchors = _measured_anchors(table) if runs_all else load_benchmark().anchors
    return Benchmark(table, {name: anchors[name] for name in task_names}, steps, seeds, __version__)


def _task_names(tasks: Iterable[str] | None) -> list[str]:
    """In the suite's order."""
    every = all_tasks()
    if tasks is None:
        return list(every)
    wanted = [tasks] if isinstance(tasks, str) else list(tasks)
    choices = [*every, *KINDS]
    if not wanted:
        raise unknown("task", "", choices)
    for name in wanted:
        if name not in choices:
            raise unknown("task", name, choices)
    return [name for name, task in every.items() if name in wanted or task.kind in wanted]


def _baseline_names() -> list[str]:
    names = [name for task in all_tasks().values() for name in task.baselines]
    return [*dict.fromkeys(names), STOCK_PPO]


def _suits(spec: PolicySpec, task: str) -> bool:
    """A user's policy and stock PPO run on every task."""
    return spec.name in (None, STOCK_PPO) or spec.name in all_tasks()[task].baselines


def _rows(first_runs: list[BenchmarkRun], seeds: int, runner: Runner) -> list[Row]:
    """The first seed shows whether a policy learns. Only then do the other seeds run."""
    runner.complete(first_runs)
    runs = []
    for first in first_runs:
        learns = runner.results[first.key]["steps"] is not None
        runs += [replace(first, seed=seed) for seed in range(seeds if learns else 1)]
    runner.complete(runs)
    return [{"policy": run.policy.label, "task": run.task, "seed": run.seed, **runner.results[run.key]} for run in runs]


def _measured_anchors(runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """For each task, the returns that score 0 and 100."""
    llf_runs = runs[runs["policy"] == "llf"].set_index("task")
    anchors = {}
    for name, llf_return in llf_runs["return"].to_dict().items():
        task = all_tasks()[name]
        anchors[name] = {"digest": task.digest, "llf": llf_return, "bound": task.bound()}
    return anchors
