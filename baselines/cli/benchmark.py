"""`ev-bandit benchmark`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.cli.options import WorkerFlags, check_outputs, name_list, with_flag_groups
from baselines.cli.printing import deliver, number, show, show_table

if TYPE_CHECKING:
    from baselines.suite.results import Benchmark


@with_flag_groups
def benchmark(
    *,
    policies: Annotated[
        list[str] | None,
        Option("--policies", "-p", metavar="NAME...", help="Your own as module:Name, baselines, stock-ppo, or all."),
    ] = None,
    tasks: Annotated[
        list[str] | None, Option("--tasks", "-t", metavar="NAME...", help="Tasks, scenarios or sites; by default all.")
    ] = None,
    steps: Annotated[int | None, Option(help="Env steps of training; the protocol's 524,288 by default.")] = None,
    seeds: Annotated[int | None, Option(help="Training seeds; the protocol's 5 by default.")] = None,
    json_file: Annotated[Path | None, Option("--json", help="Write the result as JSON; - prints it instead.")] = None,
    csv_file: Annotated[Path | None, Option("--csv", help="Write each run as CSV; - prints them instead.")] = None,
    workers: WorkerFlags,
) -> None:
    """Train and score policies on the benchmark suite. With no policy, show its reference results.

    \b
    ev-bandit benchmark
    ev-bandit benchmark -p mine:make_agent --tasks sites --json mine.json
    """
    from baselines.suite import run_suite
    from baselines.suite.results import load_benchmark
    from ev_bandit_env.support.errors import InputError

    check_outputs(json_file, csv_file)
    protocol: Any = {name: value for name, value in (("steps", steps), ("seeds", seeds)) if value is not None}
    if names := name_list(policies):
        result = run_suite.benchmark(names, name_list(tasks), **protocol, **asdict(workers), progress=True)
    elif protocol or tasks:
        raise InputError("--tasks, --steps and --seeds are for a run. Name its policies with -p.")
    else:
        result = load_benchmark()
    deliver(result.to_json(), json_file)
    deliver(result.to_csv(), csv_file)
    if "-" not in (str(json_file), str(csv_file)):
        _show(result)


def _show(result: "Benchmark") -> None:
    from baselines.suite.tasks import SUITE, all_tasks

    protocol = "" if result.follows_protocol else " This is off the protocol, so do not report it as the suite's."
    show(f"{SUITE}: learners get {result.steps:,} steps and {result.seeds} seeds.{protocol}")
    show("Each cell is the score, 0 for llf and 100 for the bound, and (the plain return of an ordinary episode).")
    cells = {
        key: f"{number(row['score'], ',.1f')} ({number(row['plain_return'], ',.0f')})"
        for key, row in result.table.iterrows()
    }
    for kind in ("scenarios", "sites"):
        tasks = [name for name in result.anchors if all_tasks()[name].kind == kind]
        rows = [
            [policy, *(cells.get((policy, task), "") for task in tasks)]
            for policy in result.table.index.unique("policy")
        ]
        if rows := [row for row in rows if any(row[1:])]:
            show("")
            show_table([kind, *(task.replace("-", "-\n") if kind == "sites" else task for task in tasks)], rows)
    summary = result.summary.reset_index().sort_values(["group", "iqm"], ascending=[True, False])
    if len(summary):
        show("")
        rows = [
            [row.group, row.policy, number(row.iqm, ",.1f"), f"{number(row.low, ',.1f')} to {number(row.high, ',.1f')}"]
            for row in summary.itertuples()
        ]
        show_table(["tasks", "policy", "interquartile mean", "95% interval"], rows, labels=2)
