"""What people wait for, here and in an older checkout, in one run. POSIX only.

    git clone . ../old && git -C ../old checkout 21049b7
    python benchmarks/waiting.py ../old [--rows first default llf large whittle]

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
import json, sys
import numpy as np
from baselines import whittle_table
from ev_bandit_env import Scenario
random = np.random.default_rng(0)
cost, moves = np.sort(random.lognormal(-0.4, 0.6, (96, 8))), random.dirichlet(np.ones(8), (96, 8))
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


class Run(NamedTuple):
    wall: float
    cpu: float
    figures: list[float]


def run(checkout: Path, arguments: list[str], kernels: Path, results: Path) -> Run:
    variables = {"PYTHONPATH": checkout, "NUMBA_CACHE_DIR": kernels, "EV_BANDIT_CACHE": results}
    environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([sys.executable, *arguments], cwd=checkout, env=environment, capture_output=True, text=True)
    wall, cpu = time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if done.returncode:
        sys.exit(done.stderr)
    printed = json.loads(done.stdout)
    return Run(wall, cpu, printed.get("indices") or [row["plain_return"] for row in printed["policies"].values()])


def report(label: str, old: Run, new: Run) -> None:
    if not all(math.isclose(a, b, rel_tol=1e-10, abs_tol=1e-9) for a, b in zip(old.figures, new.figures, strict=True)):
        sys.exit(f"{label}: the checkouts disagree")
    cells = (f"{was:>8.1f}{now:>8.1f}{was / now:>6.1f}x" for was, now in zip(old[:2], new[:2], strict=True))
    print(f"{label:<52}", *cells, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", type=Path, help="a checkout of commit 21049b7")
    parser.add_argument("--rows", nargs="+", choices=list(ROWS), default=list(ROWS))
    options = parser.parse_args()
    print(f"{'seconds':<52}", *(f"{f'{clock} old':>8}{'new':>8}{'ratio':>7}" for clock in ("wall", "CPU")))
    with tempfile.TemporaryDirectory() as scratch:
        sides = [(options.old.resolve(), Path(scratch, "old")), (Path(__file__).parents[1], Path(scratch, "new"))]
        if "first" not in options.rows:
            for checkout, kernels in sides:
                run(checkout, [*COMPARE, "--discount", "0.5"], kernels, Path(scratch, "warm-up"))
        for name in (name for name in ROWS if name in options.rows):
            (label, arguments), results = ROWS[name], Path(scratch, f"results-{name}")
            old, new = (run(checkout, arguments, kernels, results) for checkout, kernels in sides)
            report(label, old, new)
            if name != "first":
                report("  again, from the cache", old, run(sides[1][0], arguments, sides[1][1], results))


if __name__ == "__main__":
    main()
