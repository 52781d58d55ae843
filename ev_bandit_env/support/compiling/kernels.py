"""How hot loops are compiled: cached where a folder is writable, and free of the GIL (Python's global lock).

With NUMBA_DISABLE_JIT=1 they run as plain Python, and must give the same results. Numba does sums in 64 bits, but NumPy
keeps the type of an int8 or an int32, so pass an entry of such an array through `int` before it can overflow.

Whatever goes beyond Numba's public API stands in a `guarded` block, and has a way to do without.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeVar

import numba
import numpy as np

from ev_bandit_env.support.compiling.numba_internals import guarded, usable

Function = TypeVar("Function", bound=Callable[..., Any])


def _if_accepted(**options: bool) -> dict[str, bool]:
    """These undocumented options, or none if Numba does not know them. It would say so only at a kernel's first use."""
    with guarded("its compiler options"):
        from numba.core.compiler import Flags
        from numba.core.cpu import CPUTargetOptions

        CPUTargetOptions.parse_as_flags(Flags(), options)
        return options
    return {}


# `_nrt=False` turns off the counting of references to arrays. Each wrapper that is left out saves time in compiling.
_KERNEL_OPTIONS = _if_accepted(no_cfunc_wrapper=True)
_LEAN_OPTIONS = _if_accepted(no_cfunc_wrapper=True, _nrt=False)
_HELPER_OPTIONS = {"error_model": "numpy", **_if_accepted(no_cfunc_wrapper=True, no_cpython_wrapper=True)}
_LEAN_HELPER_OPTIONS = _HELPER_OPTIONS | _if_accepted(_nrt=False)
_INLINED_OPTIONS = _LEAN_HELPER_OPTIONS | _if_accepted(forceinline=True)


def kernel(function: Function) -> Function:
    """Compile a loop that may allocate arrays."""
    return _compile(function, _KERNEL_OPTIONS)


def lean_kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing. Counting references to its arrays would cost more than its work."""
    return _compile(function, _LEAN_OPTIONS)


def inlined(function: Function) -> Function:
    """Compile a helper that allocates nothing into the kernels that call it. Python cannot call it."""
    return numba.njit(function, **_INLINED_OPTIONS)


def lean_helper(function: Function) -> Function:
    """The same for a long helper with several callers, which stays a function of its own."""
    return numba.njit(function, **_LEAN_HELPER_OPTIONS)


def helper(function: Function) -> Function:
    """The same for one that may allocate arrays."""
    return numba.njit(function, **_HELPER_OPTIONS)


def _compile(function: Any, options: dict[str, bool]) -> Any:
    dispatcher = numba.njit(function, error_model="numpy", nogil=True, **options)
    if usable() and not numba.config.DISABLE_JIT:
        with guarded("its kernel cache"):
            from ev_bandit_env.support.compiling.kernel_cache import attach_cache

            attach_cache(dispatcher)
    return dispatcher


@inlined
def unsigned_range(start: int, stop: int) -> range:
    """With these as indices, Numba need not allow for negative ones, which would keep a loop from being vectorised."""
    return range(np.uint64(start), np.uint64(stop))


def wraps_around(function: Function) -> Function:
    """Mark a helper whose integers are meant to overflow, so that NumPy does not warn when it runs uncompiled."""
    if numba.config.DISABLE_JIT:
        return np.errstate(over="ignore")(function)
    return function


def specialised(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of exactly these types. It skips Numba's type check, which takes 2 microseconds.

    Only for arguments that the caller owns and never rebinds.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher: Any = function
    types = tuple(numba.typeof(argument) for argument in arguments)
    with guarded("direct calls of its kernels", (AttributeError, TypeError)):  # a fault in the kernel still raises
        machine_code = dispatcher.compile(types)
        if not callable(machine_code):
            raise TypeError("compile() no longer returns a function")
        return machine_code
    return function


def bound(function: Any, *fixed: Any, later: tuple[Any, ...] = ()) -> Callable[..., Any]:
    """`specialised`, with its first arguments `fixed`. `later` are examples of the others, which each call gives."""
    return partial(specialised(function, *fixed, *later), *fixed)


def is_compiling() -> bool:
    """Whether this process, or another of this installation, is compiling a kernel."""
    if usable() and not numba.config.DISABLE_JIT:
        with guarded("its kernel cache"):
            from ev_bandit_env.support.compiling.kernel_cache import is_being_compiled

            return is_being_compiled()
    return False


@contextmanager
def when_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Within the block, call `tell` once, just before the first kernel that is not in the cache is compiled."""
    with ExitStack() as stack:
        with guarded("its notice of compiling"):
            stack.enter_context(_listening(tell))
        yield


def _listening(tell: Callable[[], object]) -> Any:
    from numba.core import event

    class FirstCompilation(event.Listener):
        told = False

        def on_start(self, *_: Any) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, *_: Any) -> None:
            pass

    return event.install_listener("numba:compile", FirstCompilation())
