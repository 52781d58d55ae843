"""Seconds and peak memory of whole jobs, each in a process of its own, with no kept results. POSIX only."""

import os
import subprocess
import sys
import tempfile
import time

RSS_UNITS_IN_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024  # macOS counts bytes, and Linux KiB
COMMAND = ["-m", "baselines.cli"]
FIRST_STEP = "import gymnasium as g; e = g.make('ev_bandit_env:EVCharging-v0'); e.reset(); e.step([1] * 10)"
QUARTER_HOURS = """
import numpy as np
from baselines import whittle_table
from ev_bandit_env import Scenario
random = np.random.default_rng(0)
cost = np.sort(random.lognormal(-0.4, 0.6, (96, 8)))
moves = random.dirichlet(np.ones(8), (96, 8))
lot = Scenario.build(max_lead_time=48, max_demand=32, penalty=0.05, discount=0.99975)
whittle_table(lot.replace(prices={"cost": cost, "transition": moves, "initial": moves[0, 0]}))
"""
CONGESTION = """
import time
from baselines import make_policy
make_policy("congestion", "constant-cost")  # loads the kernels
start = time.perf_counter()
make_policy("congestion", "caiso-2016")
print(f"{'congestion table with its bound, less start-up':<56}{time.perf_counter() - start:>7.2f} s")
"""
JOBS = [
    ("first env step, compiling", ["-c", FIRST_STEP]),
    ("first env step, compiled", ["-c", FIRST_STEP]),
    ("compare, compiling the rest", [*COMMAND, "compare"]),
    ("compare, compiled", [*COMMAND, "compare"]),
    ("compare -p llf, 9,206 slots", [*COMMAND, "compare", "-p", "llf"]),
    ("compare -p llf, 92,099 slots", [*COMMAND, "compare", "-p", "llf", "--discount", "0.9999"]),
    ("Whittle table: 96 periods, 8 prices, T <= 48, B <= 32", ["-c", QUARTER_HOURS]),
    ("--help", [*COMMAND, "--help"]),
]


def main() -> None:
    with tempfile.TemporaryDirectory() as empty_cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": empty_cache, "EV_BANDIT_CACHE": "off"}
        for label, arguments in JOBS:
            start = time.perf_counter()
            process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=environment)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"{label} failed")
            megabytes = usage.ru_maxrss / RSS_UNITS_IN_MB
            print(f"{label:<56}{time.perf_counter() - start:>7.2f} s{megabytes:>7.0f} MB", flush=True)
        subprocess.run([sys.executable, "-c", CONGESTION], env=environment, check=True)


if __name__ == "__main__":
    main()
