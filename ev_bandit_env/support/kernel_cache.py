"""The cache of machine code, keyed by everything that goes into a kernel.

Numba's own key is the kernel's file alone, though the helpers and constants of other files are compiled into it. Ours
follows each name that a kernel uses, wherever it leads, so a kernel is compiled again when, and only when, it changes.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.extending import _Intrinsic
from numba.core.serialize import dumps

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # their names and versions say enough
_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):
    """A file with a checksum for each kernel and signature, in the folder that Numba chooses.

    A file that is damaged, or cannot be read or written, only costs the time to compile.
    """

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        name = dispatcher.py_func.__qualname__.replace("<locals>.", "")
        self._stem = f"{Path(dispatcher.py_func.__code__.co_filename).stem}.{name}.{sys.implementation.cache_tag}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        with suppress(OSError, ImportError, AttributeError):  # the last two: a class that it names has moved
            content = path.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return self._impl.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, payload = self._path(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        scratch = path.with_name(f"{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)
            for other in path.parent.glob(f"{self._stem}-*.nbc"):
                if not other.name.startswith(path.name.rpartition("-")[0]):
                    other.unlink()  # of an earlier source

    def _path(self, signature: Any, codegen: Any) -> Path:
        machine = numba.__version__, np.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK
        call = _digest(repr((machine, signature, list(_field_names(getattr(signature, "args", signature))))))
        return Path(self.cache_path, f"{self._stem}-{fingerprint(self._dispatcher)}-{call}.nbc")


def fingerprint(function: Any) -> str:
    """A hash of a kernel's code, and of every helper and constant that it can reach."""
    return _digest("\n".join(_describe(function, (), set())))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _field_names(numba_types: Any) -> Iterator[Any]:
    """A signature's text leaves out the names in a named tuple, and their order decides what the code reads."""
    for each in numba_types:
        if isinstance(each, numba.types.BaseTuple):
            yield getattr(each, "fields", ()), list(_field_names(each))


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Text that changes when `value` does. `names` are the attributes that the code in hand may look up on it."""
    if isinstance(value, tuple):
        yield repr((len(value), getattr(value, "_fields", ())))
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
    elif hasattr(value, "targetoptions"):
        yield repr(sorted(value.targetoptions.items()))
        yield from _describe(value.py_func, (), seen)
    elif isinstance(value, _Intrinsic):
        yield from _describe(value.__wrapped__, (), seen)
    elif isinstance(value, ModuleType) or (callable(value) and hasattr(value, "__name__")):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or "builtins"
        yield f"{home}.{value.__name__}"
        if home.partition(".")[0] not in _LIBRARIES and (id(value), names) not in seen:
            seen.add((id(value), names))
            yield from _contents(value, names, seen)
    else:
        yield repr(value)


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
    yield repr((code.co_code, code.co_names, code.co_varnames))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code(constant, scope, seen)
        else:
            yield repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    yield from _used(code.co_names, scope, seen)


def _used(names: tuple[str, ...], scope: Any, seen: set[Any]) -> Iterator[str]:
    for name in names:
        if name in scope:
            yield name
            yield from _describe(scope[name], tuple(dict.fromkeys(names)), seen)
