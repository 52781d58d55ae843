"""Compiling the policy's largest kernels on a second core, while the first compiles the env's.

They meet in the kernel cache. Whichever process needs a kernel that the other is compiling waits for it.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from baselines.site.congestion.allocation import Bids, allocate, bids_of
from baselines.site.congestion.market import Market
from baselines.site.congestion.outcomes import KNOWN_CAR, Outcomes
from baselines.site.congestion.tolls import Gains, Tolls, gains, settle
from baselines.site.congestion.tuning import Tuning
from ev_bandit_env.site.engine.snapshot import EV
from ev_bandit_env.site.hardware.wiring import empty_wiring
from ev_bandit_env.support.compiled import awaits_cache, specialised
from ev_bandit_env.support.threads import usable_cores


def sample_calls() -> list[tuple[Any, ...]]:
    """Each kernel with arguments of the types that the policy passes. The first is the last that it needs."""
    numbers = np.zeros(0)
    places = np.zeros(0, np.int64)
    evs = np.zeros(0, EV)
    wiring = empty_wiring()
    outcomes = Outcomes(np.zeros(0, KNOWN_CAR), places, numbers, numbers, numbers)
    market = Market(0.0, 0.0, numbers, numbers, numbers, numbers, numbers)
    tolls = Tolls.none(circuits=1, steps=1)
    return [
        (allocate, wiring, evs, Bids(numbers, numbers, numbers, numbers), market, 0.0, 0.0),
        (settle, wiring, outcomes, market, tolls, 0, Tuning()),
        (gains, wiring, outcomes, market, tolls, places),
        (bids_of, evs, Gains(numbers, numbers), market, False, Tuning()),
    ]


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Within the block, another process compiles what the cache lacks. If it fails, that only costs the time."""
    process = None
    if usable_cores() > 1 and awaits_cache(*sample_calls()[1]):
        with suppress(OSError):
            process = _start()
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


def _start() -> subprocess.Popen[bytes]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere)


if __name__ == "__main__":
    gc.disable()
    for call in sample_calls():
        specialised(*call)
