"""Running cells on local cores or on a Dask cluster. Each yields (key, row) as cells end, in any order."""

import time
from collections.abc import Iterator
from typing import Any

import joblib

from baselines.sweeps.cells import Cell, Row, run_cell
from ev_bandit_env.support.errors import InputError, whole_number
from ev_bandit_env.support.threads import usable_cores

CONNECT_SECONDS = 5
WORKER_SECONDS = 60  # how long a cluster may have no worker


def run_locally(cells: list[Cell], jobs: int | None) -> Iterator[tuple[str, Row]]:
    cores = min(usable_cores(), joblib.cpu_count())
    count = min(cores if jobs is None else whole_number("jobs", jobs, 1), cores, len(cells))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(run_cell)(cell) for cell in cells)


def run_on_cluster(cells: list[Cell], address: str) -> Iterator[tuple[str, Row]]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs the extra 'cluster' (dask). In the project's folder, run: pip install \".[cluster]\""
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, and give the "
            "address that it prints. Without --scheduler, the sweep runs on this machine."
        ) from None
    try:
        with client:
            yield from _gather(client, {client.submit(run_cell, cell, pure=False) for cell in cells})
    except (OSError, distributed.CancelledError, distributed.KilledWorker) as error:
        raise InputError(
            f"The cluster at {address} failed ({error}). Check that its workers have this release of ev-bandit-env, "
            "and run the sweep again: stored cells are kept."
        ) from None


def _gather(client: Any, pending: set[Any]) -> Iterator[tuple[str, Row]]:
    """The scheduler hands a dead worker's cells to the others. We give up only when none is left for a while."""
    checked = staffed = time.monotonic()
    while pending:
        for future in [future for future in pending if future.done()]:
            pending.remove(future)
            yield future.result()
        time.sleep(0.1)
        if time.monotonic() - checked > 1:
            checked = time.monotonic()
            staffed = checked if client.status == "running" and client.nthreads() else staffed
            if checked - staffed > WORKER_SECONDS:
                raise OSError(f"it has had no worker for {WORKER_SECONDS} s; start some with `dask worker ADDRESS`")
