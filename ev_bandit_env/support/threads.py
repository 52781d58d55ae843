"""Running kernels, which release the GIL, on several cores."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, TypeVar

Result = TypeVar("Result")
_ALONE = ContextVar("alone", default=False)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep our kernels and the linear algebra to the calling thread, as one job among many should."""
    token = _ALONE.set(True)
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        _ALONE.reset(token)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Those of the loaded libraries. Finding them is slow, so it is done again only once more `modules` are loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def usable_cores() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    if _ALONE.get():
        return 1
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return min(cores, int(limit))
    return cores


def run_together(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Make the first call in this thread and the others beside it, and wait for all. Calls must not nest."""
    if len(calls) == 1:
        return [calls[0]()]
    started = [_start(call) for call in calls[1:]]
    first_result = calls[0]()
    other_results = [finish() for finish in started]
    return [first_result, *other_results]


def _start(call: Callable[[], Result]) -> Callable[[], Result]:
    """Start a call in the pool, and return a function that waits for its result.

    Python closes every pool when the main thread ends. A thread that outlives it does the work itself.
    """
    try:
        return _pool(os.getpid()).submit(call).result
    except RuntimeError as error:
        if "shutdown" not in str(error):
            raise
        return call


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="ev-bandit")
