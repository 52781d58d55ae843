"""`ev-bandit benchmark`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from baselines.cli.display.printing import deliver, is_printed, number, show, show_table
from baselines.cli.flags.options import WorkerFlags, check_outputs, given, name_list, policies_flag, with_flag_groups

if TYPE_CHECKING:
    from baselines.suite.results import Benchmark


@with_flag_groups
def benchmark(
    *,
    policies: Annotated[list[str] | None, policies_flag("Your own as module:Name, baselines, or all.")] = None,
    tasks: Annotated[
        list[str] | None, Option("--tasks", "-t", metavar="NAME...", help="Tasks, scenarios or sites; by default all.")
    ] = None,
    suite: Annotated[str | None, Option(help="ev-bandit-2, or ev-bandit-1, which is the default.")] = None,
    track: Annotated[
        str | None,
        Option(help="budget (the default), or in ev-bandit-2 open: any steps, with processor time reported."),
    ] = None,
    split: Annotated[
        str | None, Option(help="test (the default), or in ev-bandit-2 validation: for choosing settings.")
    ] = None,
    steps: Annotated[int | None, Option(help="Env steps of training; the protocol's 524,288 by default.")] = None,
    seeds: Annotated[int | None, Option(help="Training seeds; the protocol's 5 by default.")] = None,
    against: Annotated[
        str | None,
        Option(
            metavar="POLICY", help="Also show each policy's paired difference from this one, or from this baseline."
        ),
    ] = None,
    json_file: Annotated[Path | None, Option("--json", help="Write the result as JSON; - prints it instead.")] = None,
    csv_file: Annotated[Path | None, Option("--csv", help="Write each run as CSV; - prints them instead.")] = None,
    workers: WorkerFlags,
) -> None:
    """Train and score policies on the benchmark suite. With no policy, show its reference results.

    \b
    ev-bandit benchmark --suite ev-bandit-2
    ev-bandit benchmark --suite ev-bandit-2 -p mine:make_agent --tasks sites --json mine.json
    """
    from baselines.suite import run_suite
    from baselines.suite.results import load_benchmark
    from baselines.suite.suites import NEWEST_SUITE
    from ev_bandit_env.support.errors import InputError

    check_outputs(json_file, csv_file)
    protocol = given({"steps": steps, "seeds": seeds, "track": track, "split": split})
    named = given({"suite": suite})
    if names := name_list(policies):
        result = run_suite.benchmark(names, name_list(tasks), **named, **protocol, **asdict(workers), progress=True)
    elif protocol.keys() - {"split"} or tasks:
        raise InputError("--tasks, --track, --steps and --seeds are for a run. Name its policies with -p.")
    else:
        result = load_benchmark(suite=suite, split=split)
    deliver(result.to_json(), json_file)
    deliver(result.to_csv(), csv_file)
    if not is_printed(json_file, csv_file):
        _show(result)
        if against is not None:
            _show_differences(result, against)
        if suite is None:
            show("")
            show(f"This is the older suite. For new work, use --suite {NEWEST_SUITE}.")


def _show(result: "Benchmark") -> None:
    caveat = (
        ""
        if result.follows_protocol or result.split != "test"
        else " This is off the protocol, so do not report it as the suite's."
    )
    budget = f"{result.steps:,} steps" if result.track == "budget" else "any number of steps"
    split = "" if result.split == "test" else f" These are {result.split} scores, for choosing settings."
    show(f"{result.suite}: learners get {budget} and {result.seeds} seeds.{split}{caveat}")
    show("Each cell is the score, 0 for llf and 100 for the bound, and (the plain return of an ordinary episode).")
    _show_tasks(result, "scenarios")
    _show_tasks(result, "sites")
    _show_summary(result)
    _show_seconds(result)


def _show_tasks(result: "Benchmark", kind: str) -> None:
    """A column for each task of this kind, and a row for each policy that ran on any of them."""
    from baselines.suite.suites import suite_named

    tasks = [name for name in result.anchors if suite_named(result.suite).tasks[name].kind == kind]
    cells = {
        policy_and_task: f"{number(row['score'], ',.1f')} ({number(row['plain_return'], ',.0f')})"
        for policy_and_task, row in result.table.iterrows()
    }
    rows = []
    for policy in result.table.index.unique("policy"):
        scores = [cells.get((policy, task), "") for task in tasks]
        if any(scores):
            rows.append([policy, *scores])
    if not rows:
        return
    headers = tasks
    if kind == "sites":  # their names are long
        headers = [task.replace("-", "-\n") for task in tasks]
    show("")
    show_table([kind, *headers], rows)


def _show_summary(result: "Benchmark") -> None:
    summary = result.summary.reset_index().sort_values(["group", "iqm"], ascending=[True, False])
    rows = [
        [row.group, row.policy, number(row.iqm, ",.1f"), f"{number(row.low, ',.1f')} to {number(row.high, ',.1f')}"]
        for row in summary.itertuples()
    ]
    if rows:
        show("")
        show_table(["tasks", "policy", "interquartile mean", "95% interval"], rows, labels=2)


def _show_differences(result: "Benchmark", against: str) -> None:
    from ev_bandit_env.support.errors import InputError

    show("")
    show(f"Points above {against} in the same episodes, with 95% intervals over episodes and seeds:")
    rows = []
    faults = []
    for policy in result.table.index.unique("policy").drop(against, errors="ignore"):
        try:
            found = result.difference(policy, against)
        except InputError as error:
            faults.append(str(error))
            continue
        rows += [[policy, task, number(mean, ",.1f"), number(ci95, ",.1f")] for task, mean, ci95 in found.itertuples()]
    if not rows:
        raise InputError(faults[0] if faults else f"Only {against} was run. Give --against another policy.")
    show_table(["policy", "task", "difference", "±"], rows, labels=2)
    for fault in faults:
        show(fault)


def _show_seconds(result: "Benchmark") -> None:
    if "seconds" not in result.runs:
        return
    show("")
    for policy, seconds in result.runs.dropna(subset="seconds").groupby("policy", sort=False)["seconds"]:
        show(f"{policy}, open track: {seconds.mean():,.0f} s of processor time a run, {seconds.max():,.0f} at most.")
