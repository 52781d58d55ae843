"""How long commands take, here and in another checkout, in one run. POSIX only.

    git clone . ../old && git -C ../old checkout COMMIT
    python benchmarks/command_times.py ../old [--rows first default llf large whittle backtest report]

Each job is a process of its own, with caches in a temporary folder. Both checkouts must give the same plain returns.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

COMPARE = ["-m", "baselines.cli", "compare", "--json", "-"]
WHITTLE = """
import json
import numpy as np
from baselines import whittle_table
from ev_bandit_env import Scenario
random = np.random.default_rng(0)
cost = np.sort(random.lognormal(-0.4, 0.6, (96, 8)))
moves = random.dirichlet(np.ones(8), (96, 8))
lot = Scenario.build(max_lead_time=96, max_demand=32, penalty=0.05, discount=0.99975)
table = whittle_table(lot.replace(prices={"cost": cost, "transition": moves, "initial": moves[0, 0]}))
print(json.dumps({"indices": table.ravel()[::997].tolist()}))
"""
ROWS = {
    "first": ("the first compare, compiling", COMPARE),
    "default": ("compare", COMPARE),
    "llf": ("compare -p llf", [*COMPARE, "-p", "llf"]),
    "large": ("compare -N 100 -M 50", [*COMPARE, "-N", "100", "-M", "50"]),
    "whittle": ("Whittle table, 96 periods, T <= 96, B <= 32", ["-c", WHITTLE]),
}

BACKTEST = ["-m", "baselines.cli", "backtest"]
SAMPLE_SITE = "ev_bandit_env/data/made_up/made-up-site.toml"
SITE_ROWS = ("backtest", "report")


class Checkout(NamedTuple):
    source: Path
    kernel_cache: Path


class Run(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    figures: list[float]  # what it computed, on which the checkouts must agree


def cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(checkout: Checkout, arguments: list[str], result_cache: Path, prints_json: bool = True) -> Run:
    environment = {
        **os.environ,
        "PYTHONPATH": str(checkout.source),
        "NUMBA_CACHE_DIR": str(checkout.kernel_cache),
        "EV_BANDIT_CACHE": str(result_cache),
    }
    command = [sys.executable, *arguments]
    wall_start = time.perf_counter()
    cpu_start = cpu_seconds_of_children()
    done = subprocess.run(command, cwd=checkout.source, env=environment, capture_output=True, text=True)
    wall_seconds = time.perf_counter() - wall_start
    cpu_seconds = cpu_seconds_of_children() - cpu_start
    if done.returncode:
        sys.exit(done.stderr)
    if not prints_json:
        return Run(wall_seconds, cpu_seconds, [])
    printed = json.loads(done.stdout)
    figures = printed.get("indices") or [row["plain_return"] for row in printed["policies"].values()]
    return Run(wall_seconds, cpu_seconds, figures)


def report(label: str, old: Run, new: Run) -> None:
    for old_figure, new_figure in zip(old.figures, new.figures, strict=True):
        if not math.isclose(old_figure, new_figure, rel_tol=1e-10, abs_tol=1e-9):
            sys.exit(f"{label}: the checkouts disagree")
    wall = cells(old.wall_seconds, new.wall_seconds)
    cpu = cells(old.cpu_seconds, new.cpu_seconds)
    print(f"{label:<52} {wall} {cpu}", flush=True)


def cells(old_seconds: float, new_seconds: float) -> str:
    return f"{old_seconds:>8.1f}{new_seconds:>8.1f}{old_seconds / new_seconds:>6.1f}x"


def site_rows(names: list[str], sources: list[Path], scratch: Path) -> None:
    """Each from an empty cache of kernels, and then with them compiled. No run reuses a stored backtest.

    Their figures are not compared, since policies may have changed.
    """
    jobs = {
        "backtest": ("the first backtest, after a compare", BACKTEST),
        "report": ("the first backtest --report", [*BACKTEST, SAMPLE_SITE, "--report", str(scratch / "report.html")]),
    }
    for name in names:
        label, arguments = jobs[name]
        first_runs = []
        later_runs = []
        for side, source in enumerate(sources):
            checkout = Checkout(source, scratch / f"{name}-{side}")
            results = scratch / f"{name}-{side}-results"
            if name == "backtest":
                run(checkout, [*COMPARE, "-p", "llf", "--discount", "0.5", "--bounds", "lp"], results)
            for runs in (first_runs, later_runs):
                store = ["--store", tempfile.mkdtemp(dir=scratch)] if name == "report" else []
                runs.append(run(checkout, [*arguments, *store], results, prints_json=False))
        report(label, *first_runs)
        report("  again, with the kernels compiled", *later_runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path, help="the checkout to time beside this one")
    parser.add_argument("--rows", nargs="+", choices=[*ROWS, *SITE_ROWS], default=[*ROWS, *SITE_ROWS])
    options = parser.parse_args()
    print(f"{'seconds':<52} {'wall old':>8}{'new':>8}{'ratio':>7} {'CPU old':>8}{'new':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as scratch:
        old = Checkout(options.old.resolve(), Path(scratch, "old-kernels"))
        new = Checkout(Path(__file__).resolve().parents[1], Path(scratch, "new-kernels"))
        site_rows([name for name in SITE_ROWS if name in options.rows], [old.source, new.source], Path(scratch))
        if "first" not in options.rows and ROWS.keys() & options.rows:  # otherwise that row compiles the kernels
            for checkout in (old, new):
                run(checkout, [*COMPARE, "--discount", "0.5"], Path(scratch, "warm-up"))
        for name, (label, arguments) in ROWS.items():
            if name not in options.rows:
                continue
            # Each side has results of its own, or two checkouts of the same code would read each other's.
            old_run = run(old, arguments, Path(scratch, f"old-{name}"))
            new_results = Path(scratch, f"new-{name}")
            report(label, old_run, run(new, arguments, new_results))
            if name != "first":
                report("  again, from the cache", old_run, run(new, arguments, new_results))


if __name__ == "__main__":
    main()
