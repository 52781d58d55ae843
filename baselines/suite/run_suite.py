"""`benchmark`: train and test policies by the suite's protocol."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from baselines.calling.specs import DECIDE, PREDICT, PolicySpec, Resolver, labelled
from baselines.site.registry import MAKERS
from baselines.suite.learners import LEARNERS, NEEDS_OPEN_TRACK
from baselines.suite.results import Benchmark, load_benchmark
from baselines.suite.runs import KEYWORDS, BenchmarkRun, learns
from baselines.suite.suites import BUDGET, DEFAULT_SUITE, OPEN, SEEDS, STEPS, TEST, Suite, suite_named
from baselines.suite.tasks import KINDS, GeneratedTask, Task
from baselines.workers.runs import Runner
from baselines.workers.store import Row
from ev_bandit_env.support.errors import InputError, unknown, warn_caller, whole_number
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.version import __version__

MAX_SEEDS = 1000
_SAME_WEEKS = 1e-4  # the share by which their energy may differ from the reference's, through rounding


def benchmark(
    policies: Iterable[str] | Mapping[str, Any],
    tasks: Iterable[str] | None = None,
    *,
    suite: str = DEFAULT_SUITE,
    track: str = BUDGET,
    split: str = TEST,
    steps: int = STEPS,
    seeds: int = SEEDS,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Benchmark:
    """Score policies on the suite's test days. One that learns is first trained for each task and seed.

    Args:
        policies: Names of baselines, or "module:Name". Or a dict from a label to one of those, to a class
            or function that is called with the training env, or to a finished `ObservationPolicy` or
            `KnowledgePolicy`. "all" remakes the reference results, and on the test split the scores' anchors too.
        tasks: Names of tasks, or "scenarios" or "sites". By default all. A baseline runs on those that it suits.
        suite: "ev-bandit-2", or "ev-bandit-1", which is the default.
        track: "budget", or in ev-bandit-2 "open", which allows any steps or simulator and reports processor time.
        split: "test", or in ev-bandit-2 "validation": other episodes, on which to choose settings.
        steps: The budget of env steps for each task and seed. Any but the default departs from the suite's protocol.
            In the open track it is only passed on to the learner.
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
    chosen = suite_named(suite)
    chosen.check_has("track", track)
    chosen.check_has("split", split)
    task_names = _task_names(chosen, tasks)
    given = labelled(policies)
    if not given:
        raise InputError('Give names of policies, or a label for each in a dict: {"mine": make_policy, "llf": "llf"}.')
    runs_all = given == {"all": "all"}
    if runs_all and track != BUDGET:
        raise InputError('"all" tests each baseline in its own track. Leave out track.')
    resolver = Resolver(_baseline_names(chosen), methods=(DECIDE, PREDICT), keywords=KEYWORDS)
    specs = resolver.resolve(resolver.names if runs_all else given)

    first_runs = []
    for spec in specs.values():
        suited = [name for name in task_names if _suits(spec, chosen.tasks[name], runs_all)]
        if not suited and not runs_all:
            raise InputError(f"{spec.name} suits none of the tasks {', '.join(task_names)}. Choose other tasks.")
        own_track = OPEN if runs_all and spec.name in NEEDS_OPEN_TRACK else track
        if suited and spec.name in NEEDS_OPEN_TRACK and own_track != OPEN:
            raise InputError(
                f"{spec.name} trains beyond the budget. Choose the open track of ev-bandit-2 (--track, --suite)."
            )
        first_runs += [BenchmarkRun(spec, name, 0, steps, chosen.name, own_track, split) for name in suited]
    rows = _rows(first_runs, seeds, Runner(BenchmarkRun, store, jobs, scheduler, progress))

    table = pd.DataFrame(rows)
    table["seed"] = table["seed"].where(list(map(learns, rows)))  # a policy that does not learn has none
    is_measured = runs_all and split == TEST
    every_anchor = _measured_anchors(chosen, table) if is_measured else load_benchmark(suite=chosen.name).anchors
    anchors = {name: every_anchor[name] for name in task_names}
    messages = [f"{row['policy']} on {row['task']}: {message}" for row in rows for message in row["warnings"]]
    for message in dict.fromkeys([*messages, *_other_weeks(chosen, anchors)]):
        warn_caller(message)
    return Benchmark(table, anchors, steps, seeds, __version__, chosen.name, track, split)


def _task_names(suite: Suite, tasks: Iterable[str] | None) -> list[str]:
    """In the suite's order."""
    if tasks is None:
        return list(suite.tasks)
    wanted = [tasks] if isinstance(tasks, str) else list(tasks)
    choices = [*suite.tasks, *KINDS]
    if not wanted:
        raise unknown("task", "", choices)
    for name in wanted:
        if name not in choices:
            raise unknown("task", name, choices)
    return [name for name, task in suite.tasks.items() if name in wanted or task.kind in wanted]


def _baseline_names(suite: Suite) -> list[str]:
    of_the_reference = [name for task in suite.tasks.values() for name in task.baselines]
    return list(dict.fromkeys([*of_the_reference, *MAKERS, *LEARNERS]))


def _suits(spec: PolicySpec, task: Task, only_reference: bool) -> bool:
    """A user's policy runs on every task, and any of a site's baselines on every site."""
    if spec.name is None or spec.name in task.baselines:
        return True
    return task.kind == "sites" and not only_reference and spec.name in (*MAKERS, *LEARNERS)


def _rows(first_runs: list[BenchmarkRun], seeds: int, runner: Runner) -> list[Row]:
    """The first seed shows whether a policy learns. Only then do the other seeds run."""
    runner.complete(first_runs)
    runs = []
    for first in first_runs:
        own_seeds = seeds if learns(runner.results[first.key]) else 1
        runs += [replace(first, seed=seed) for seed in range(own_seeds)]
    runner.complete(runs)
    return [{"policy": run.policy.label, "task": run.task, "seed": run.seed, **runner.results[run.key]} for run in runs]


def _measured_anchors(suite: Suite, runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    llf_returns = runs[runs["policy"] == "llf"].set_index("task")["return"].to_dict()
    return {name: anchors_of(suite, name, llf, suite.tasks[name].bound()) for name, llf in llf_returns.items()}


def anchors_of(suite: Suite, name: str, llf_return: float, bound: float) -> dict[str, Any]:
    """The returns that score 0 and 100 on a task, and what tells whether it is still the same task."""
    task = suite.tasks[name]
    anchors = {"digest": task.digest, "llf": llf_return, "bound": bound}
    if len(suite.splits) > 1:
        anchors["validation_llf"] = task.test("llf", validating=True, show=lambda env: None)["return"]
    if isinstance(task, GeneratedTask):
        anchors["kwh"] = task.test_kwh()
    return anchors


def _other_weeks(suite: Suite, anchors: Mapping[str, Any]) -> Iterator[str]:
    """The model of drivers is fitted on this machine, and another release of a library might fit another."""
    for name, own in anchors.items():
        task = suite.tasks[name]
        if isinstance(task, GeneratedTask) and abs(task.test_kwh() / own["kwh"] - 1) > _SAME_WEEKS:
            yield (
                f"{name}: this machine draws other test weeks than the reference's, so the scores may be off by "
                "several points. Install the versions in constraints.txt."
            )
