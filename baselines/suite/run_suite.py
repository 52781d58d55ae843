"""`benchmark`: train and test policies by the suite's protocol."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from baselines.calling.entrants import labelled
from baselines.calling.importing import find_maker, is_import_name
from baselines.suite.entries import KEYWORDS, STOCK_PPO, Entry, perform
from baselines.suite.results import Benchmark, load_benchmark
from baselines.suite.tasks import SEEDS, STEPS, all_tasks
from baselines.sweeps.resuming import Resumer
from baselines.sweeps.store import Row, Store
from ev_bandit_env.support.errors import InputError, unknown, whole_number
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.version import __version__

SHORTEN = "To shorten it, choose fewer --tasks, or try a policy out with fewer --steps and --seeds."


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
        policies: Names of baselines, "stock-ppo" or "module:Name"; or a dict from a label to one of those, to a class
            or function that is called with the training env, or to a finished policy. "all" runs every baseline and
            stock PPO, and measures the scores' anchors afresh.
        tasks: Names of tasks, or "scenarios" or "sites". By default all. A baseline runs on those that it suits.
        steps: The budget of env steps for each task and seed. Another than the default is off the protocol.
        seeds: The number of training seeds, likewise.
        store: A folder that keeps the baselines' runs as they end, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.
    """
    steps, seeds, names = whole_number("steps", steps, 1), whole_number("seeds", seeds, 1, 1000), _task_names(tasks)
    known = list(dict.fromkeys([*(name for task in all_tasks().values() for name in task.baselines), STOCK_PPO]))
    entrants = labelled(policies)
    if not entrants:
        raise InputError('Give names of policies, or a label for each in a dict: {"mine": make_policy, "llf": "llf"}.')
    afresh = entrants == {"all": "all"}
    firsts = [
        Entry(task, label, entrant, 0, steps)
        for label, entrant in ({name: name for name in known} if afresh else entrants).items()
        for task in _suited(entrant, names, known, required=not afresh)
    ]
    shelf = None if store is None else Store(store, "benchmark", _is_whole)
    runner = Resumer(perform, shelf, jobs, scheduler, progress, SHORTEN)
    runner.run(firsts)
    learns = {entry.key: runner.rows[entry.key]["steps"] is not None for entry in firsts}
    entries = [replace(first, seed=seed) for first in firsts for seed in range(seeds if learns[first.key] else 1)]
    runner.run(entries)
    rows = [
        {"policy": entry.label, "task": entry.task, "seed": entry.seed, **runner.rows[entry.key]} for entry in entries
    ]
    for doubt in dict.fromkeys(
        f"{row['policy']} on {row['task']}: {doubt}" for row in rows for doubt in row["warnings"]
    ):
        warnings.warn(doubt, stacklevel=2)
    runs = pd.DataFrame(rows)
    runs["seed"] = runs["seed"].where(runs["steps"].notna())
    anchors = _measured_anchors(runs) if afresh else load_benchmark().anchors
    return Benchmark(runs, {name: anchors[name] for name in names}, steps, seeds, __version__)


def _task_names(tasks: Iterable[str] | None) -> list[str]:
    every = all_tasks()
    wanted = list(every) if tasks is None else [tasks] if isinstance(tasks, str) else list(tasks)
    for name in wanted or [""]:
        if name not in (choices := [*every, "scenarios", "sites"]):
            raise unknown("task", name, choices)
    return [name for name, task in every.items() if name in wanted or task.kind in wanted]


def _suited(entrant: Any, names: list[str], known: list[str], required: bool) -> list[str]:
    if is_import_name(entrant):
        find_maker(entrant, KEYWORDS)
    if is_import_name(entrant) or not isinstance(entrant, str) or entrant == STOCK_PPO:
        return names
    if entrant not in known:
        raise unknown("policy", entrant, known)
    suited = [name for name in names if entrant in all_tasks()[name].baselines]
    if required and not suited:
        raise InputError(f"{entrant} suits none of the tasks {', '.join(names)}. Choose other tasks.")
    return suited


def _is_whole(row: Row) -> bool:
    numbers = all(isinstance(row.get(name), float) for name in ("return", "plain_return"))
    return numbers and {"steps", "projection"} <= set(row) and isinstance(row.get("warnings"), list)


def _measured_anchors(runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    llf, tasks = runs[runs["policy"] == "llf"].set_index("task")["return"].to_dict(), all_tasks()
    return {
        name: {"digest": tasks[name].digest, "llf": value, "bound": tasks[name].bound()} for name, value in llf.items()
    }
