"""Running a function over many items, on local cores or on a Dask cluster."""

import gc
import importlib
import pickle
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import joblib

from ev_bandit_env.support.errors import InputError, whole_number
from ev_bandit_env.support.threads import usable_cores
from ev_bandit_env.support.version import __version__

CONNECT_SECONDS = 5  # how long a scheduler may take to answer
WORKER_SECONDS = 60  # how long a cluster may have no worker
_MOST_STARTED_EARLY = 6  # workers, since a first stage has only so many runs
_POLL_SECONDS = 0.1  # between looks for finished items
_HEADCOUNT_SECONDS = 1  # between asking the scheduler whether it has workers

Item = TypeVar("Item")
Result = TypeVar("Result")


def run_all(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int | None = None, scheduler: str | None = None
) -> Iterator[Result]:
    """Yield `function(item)` for each item as it ends, in any order. Function, items and results must pickle.

    Args:
        function: What to call.
        items: Its arguments, one for each call.
        jobs: Processes on this machine; by default, and at most, one for each core. One job runs in this process.
        scheduler: The address of a Dask scheduler to use instead.
    """
    processes = min(_processes(jobs), len(items))
    if not items:
        return
    if scheduler is None:
        yield from _locally(function, items, processes)
    else:
        yield from _on_cluster(function, items, scheduler)


@contextmanager
def starting_workers(module: str, jobs: int | None) -> Iterator[None]:
    """Local workers import `module` meanwhile, which takes them as long as several short runs."""
    processes = min(_processes(jobs), _MOST_STARTED_EARLY)
    imports = _pool(processes)(joblib.delayed(_import)(module) for _ in range(processes)) if processes > 1 else ()
    try:
        yield
    finally:
        with suppress(BrokenExecutor):  # the real work will start new ones
            list(imports)


def _import(module: str) -> None:
    """Collecting garbage among the libraries' objects would slow the import, and every run after it."""
    gc.disable()
    importlib.import_module(module)
    from ev_bandit_env.support.compiling.numba_internals import prepare_to_load

    prepare_to_load()
    gc.freeze()
    gc.enable()


def _processes(jobs: int | None) -> int:
    cores = min(usable_cores(), joblib.cpu_count())
    return cores if jobs is None else min(whole_number("jobs", jobs, 1), cores)


def _pool(processes: int) -> joblib.Parallel:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        return joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)


def _locally(function: Callable[[Item], Result], items: Sequence[Item], processes: int) -> Iterator[Result]:
    try:
        yield from _pool(processes)(joblib.delayed(function)(item) for item in items)
    except BrokenExecutor as error:
        raise InputError(
            f"One of the {processes} worker processes died, most likely for want of memory. Run again with fewer jobs "
            "(--jobs): stored results are kept."
        ) from error


def _on_cluster(function: Callable[[Item], Result], items: Sequence[Item], address: str) -> Iterator[Result]:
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
            "address that it prints. Without --scheduler, the work runs on this machine."
        ) from None
    cluster_errors = (
        OSError,
        ImportError,
        AttributeError,
        RuntimeError,
        distributed.CancelledError,
        distributed.KilledWorker,
    )
    try:
        with client:
            tasks = (distributed.protocol.pickle.dumps(_Task(function, item)) for item in items)
            futures = {client.submit(pickle.loads, task, pure=False) for task in tasks}
            for result, own_error in _gather(client, futures):
                if own_error is not None:
                    break  # it is raised below, where it cannot pass for one of the cluster's
                yield result
    except cluster_errors as error:
        description = str(error.__cause__ or error).strip()
        cause, _, _ = description.partition("\n")
        raise InputError(
            f"The cluster at {address} failed ({cause}). Check that all its workers have ev-bandit-env {__version__}, "
            "and run again: stored results are kept."
        ) from error
    if own_error is not None:
        raise own_error


class _Task:
    """A call that is made by unpickling it.

    Dask then sees only bytes, so a scheduler needs none of our code, and a worker that lacks it says so and lives.
    """

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self._arguments = function, item, __version__

    def __reduce__(self) -> tuple[Any, ...]:
        return _attempt, self._arguments


def _attempt(function: Callable[[Any], Any], item: Any, release: str) -> tuple[Any, Exception | None]:
    """On a worker. The function's own errors come back as values, which tells them from the cluster's."""
    if release != __version__:
        raise OSError(f"a worker has version {__version__}")
    try:
        return function(item), None
    except Exception as error:
        error.add_note(f"On the worker: {traceback.format_exc()}")
        return None, error


def _gather(client: Any, pending: set[Any]) -> Iterator[Any]:
    """The scheduler hands a dead worker's items to the others. We give up only when none is left for a while."""
    last_asked = time.monotonic()
    last_had_workers = last_asked
    while pending:
        finished = [future for future in pending if future.done()]
        for future in finished:
            pending.remove(future)
            yield future.result()
        time.sleep(_POLL_SECONDS)
        if time.monotonic() - last_asked > _HEADCOUNT_SECONDS:
            last_asked = time.monotonic()
            if client.status == "running" and client.nthreads():
                last_had_workers = last_asked
            if last_asked - last_had_workers > WORKER_SECONDS:
                raise OSError(f"it has had no worker for {WORKER_SECONDS} s; start some with `dask worker ADDRESS`")
