"""How long a live controller takes to answer, with its state on disk, at 52 connectors and with 120 days of history."""

import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np

from baselines import LiveController
from baselines.site.congestion.policy import Congestion
from ev_bandit_env import Site

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from snapshots_for_tests import simulated

DAYS = 7
SLOTS_A_DAY = 96

if __name__ == "__main__":
    site = Site.load("workplace").generate("2025-08", "2025-08", past_days=120)
    snapshots = [own for own, _ in islice(simulated(site, Congestion(), "2025-08", "2025-08"), DAYS * SLOTS_A_DAY)]
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "state.json")
        controller = LiveController(site, state=state)
        seconds = []
        for snapshot in snapshots:
            started = time.perf_counter()
            controller.step(snapshot)
            seconds.append(time.perf_counter() - started)
        print(f"{len(site.wiring.kw)} connectors, and a state of {state.stat().st_size / 1000:.0f} kB")
    ms = 1000 * np.reshape(seconds, (DAYS, SLOTS_A_DAY))[1:]  # the first day loads the kernels
    print(f"median {np.median(ms):.0f} ms, slowest {ms[:, 1:].max():.0f} ms, a day's first {ms[:, 0].max():.0f} ms")
