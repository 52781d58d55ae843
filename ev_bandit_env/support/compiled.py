"""How hot loops are compiled: cached where a folder is writable, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Any, **options: Any) -> Any:
    try:
        return numba.njit(function, cache=True, error_model="numpy", **options)
    except RuntimeError:  # no writable cache folder: compile in each process
        return numba.njit(function, error_model="numpy", **options)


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


def specialised(function: Function, *arguments: Any) -> Function:
    """The machine code for arguments of exactly these types. It skips Numba's type check, which takes 2 microseconds.

    Only for arguments that the caller owns and never rebinds.
    """
    dispatcher: Any = function
    if numba.config.DISABLE_JIT:
        return function
    return dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
