"""How hot loops are compiled: cached where a folder is writable, and free of the GIL.

With NUMBA_DISABLE_JIT=1 they run as plain Python, and must give the same results. Numba does sums in 64 bits, but NumPy
keeps the type of an int8 or an int32, so pass an entry of such an array through `int` before it can overflow.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from ev_bandit_env.support.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Any, **options: Any) -> Any:
    dispatcher = numba.njit(function, error_model="numpy", **options)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no writable cache folder: compile in each process
            dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile a loop that may allocate arrays."""
    return _compile(function, nogil=True, no_cfunc_wrapper=True)


def lean_kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing. Counting references to its arrays would cost more than its work."""
    return _compile(function, nogil=True, no_cfunc_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a helper that allocates nothing into the kernels that call it. Python cannot call it."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(function, error_model="numpy", **options)


@inlined
def unsigned_range(start: int, stop: int) -> range:
    """With these as indices, Numba need not allow for negative ones, which would keep a loop from being vectorised."""
    return range(np.uint64(start), np.uint64(stop))


def wraps_around(function: Function) -> Function:
    """Mark a helper whose integers are meant to overflow, so that NumPy does not warn when it runs uncompiled."""
    return np.errstate(over="ignore")(function) if numba.config.DISABLE_JIT else function


def specialised(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of exactly these types. It skips Numba's type check, which takes 2 microseconds.

    Only for arguments that the caller owns and never rebinds.
    """
    dispatcher: Any = function
    if numba.config.DISABLE_JIT:
        return function
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))


@contextmanager
def when_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Within the block, call `tell` once, just before the first kernel that is not in the cache is compiled."""
    with event.install_listener("numba:compile", _FirstCompilation(tell)):
        yield


class _FirstCompilation(event.Listener):
    def __init__(self, tell: Callable[[], object]) -> None:
        self._untold = [tell]

    def on_start(self, _: Any) -> None:
        if self._untold:
            self._untold.pop()()

    def on_end(self, _: Any) -> None:
        pass
