"""A hash of everything that goes into a kernel, which is its key in the cache.

Numba's own key is the kernel's file alone, though the helpers and constants of other files are compiled into it. Ours
follows each name that a kernel uses, wherever it leads, so a kernel is compiled again when, and only when, it changes.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # their names and versions say enough
_HASH_DIGITS = 16


def fingerprint(function: Any) -> str:
    """A hash of a kernel's code, and of every helper and constant that it can reach."""
    lines = _describe(function, names=(), seen=set())
    return short_hash("\n".join(lines))


def short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Text that changes when `value` does. `names` are the attributes that the code in hand may look up on it."""
    if isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", ())))
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    elif is_jitted(value):
        yield repr(sorted(value.targetoptions.items()))
        yield from _describe(value.py_func, (), seen)
    elif isinstance(value, ModuleType) or (callable(value) and hasattr(value, "__name__")):
        module = _module_of(value)
        yield f"{module}.{value.__name__}"
        package = module.partition(".")[0]
        if package not in _LIBRARIES and (id(value), names) not in seen:
            seen.add((id(value), names))
            yield from _contents(value, names, seen)
    else:
        yield repr(value)


def _module_of(value: Any) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return getattr(value, "__module__", None) or "builtins"


def _contents(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """What is in a function, or what is used of a module or a class."""
    if isinstance(value, FunctionType):
        closure = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _code(value.__code__, value.__globals__, seen)
        yield from _describe((value.__defaults__, closure), value.__code__.co_names, seen)
    else:
        yield from _used((*names, "_fields", "__wrapped__"), vars(value), seen)
        yield repr(getattr(value, "_field_defaults", None))


def _code(code: CodeType, scope: dict[str, Any], seen: set[Any]) -> Iterator[str]:
    """A function's bytecode, its constants and inner functions, and the globals that it names."""
    yield repr((code.co_code, code.co_names, code.co_varnames))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code(constant, scope, seen)
        elif isinstance(constant, frozenset):  # its order differs from one process to the next
            yield repr(sorted(map(repr, constant)))
        else:
            yield repr(constant)
    yield from _used(code.co_names, scope, seen)


def _used(names: tuple[str, ...], scope: Any, seen: set[Any]) -> Iterator[str]:
    """Those of `names` that `scope` has, each with its description."""
    distinct_names = tuple(dict.fromkeys(names))
    for name in names:
        if name in scope:
            yield name
            yield from _describe(scope[name], distinct_names, seen)
