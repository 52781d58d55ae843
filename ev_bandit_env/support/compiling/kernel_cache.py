"""The cache of machine code, keyed by each kernel's fingerprint.

It is built on Numba's internals, so import it only in a `guarded` block.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from ev_bandit_env.support.compiling.compile_locks import is_locked, locked
from ev_bandit_env.support.compiling.fingerprints import fingerprint, short_hash
from ev_bandit_env.support.compiling.numba_internals import guarded, usable

_CHECKSUM_BYTES = 32


def attach_cache(dispatcher: Any) -> None:
    """Give a kernel our cache, unless no folder can be written: each process then compiles it."""
    # If Numba renamed one of these, nothing would raise. It would pass over our cache, or use its own weaker key.
    replaced = [(dispatcher, "_cache"), (FunctionCache, "load_overload"), (FunctionCache, "save_overload")]
    for owner, name in replaced:
        if not hasattr(owner, name):
            raise AttributeError(f"{name} is gone")
    with suppress(RuntimeError):
        own_cache = dispatcher._cache = KernelCache(dispatcher)
        compile_or_load = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with global_compiler_lock, own_cache.turn:  # however compiling ends, the next process gets its turn
                return compile_or_load(signature)

        dispatcher.compile = compile_in_turn


@cache
def _sign_of_compiling() -> Path:
    """The file on which every process of this installation holds a shared lock while it compiles."""
    return Path(FunctionCache(_read).cache_path, "compiling.lock")


def is_being_compiled() -> bool:
    """Whether any process is compiling a kernel for the cache."""
    with suppress(RuntimeError):
        return is_locked(_sign_of_compiling())
    return False


class KernelCache(FunctionCache):
    """A file with a checksum for each kernel and signature, in the folder that Numba chooses.

    A file that is damaged, or cannot be read or written, only costs the time to compile.
    """

    def __init__(self, dispatcher: Any) -> None:
        function = dispatcher.py_func
        super().__init__(function)
        self._dispatcher = dispatcher
        self.turn = ExitStack()  # holds the locks while this process compiles
        module = Path(function.__code__.co_filename).stem
        name = function.__qualname__.replace("<locals>.", "")
        self._stem = f"{module}.{name}.{sys.implementation.cache_tag}"

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """Numba calls this before it compiles. None tells it to go ahead."""
        if usable():
            with guarded("its kernel cache"):
                return self._load(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """Numba calls this after it has compiled."""
        if usable():
            with guarded("its kernel cache"):
                self._save(*arguments, **keywords)

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        stored = _read(path)
        if stored is None:
            self.turn.enter_context(locked(path.with_name(f"{self._stem}.lock")))
            stored = _read(path)  # another process may have been compiling it
        if stored is None:
            with suppress(RuntimeError):
                self.turn.enter_context(locked(_sign_of_compiling(), shared=True))
            return None
        return self._impl.rebuild(context, stored)

    def _save(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        payload = dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            _write(path, payload)
            this_source = path.name.rpartition("-")[0]
            for other in path.parent.glob(f"{self._stem}-*.nbc"):
                if not other.name.startswith(this_source):
                    other.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """A file's name has three parts: the kernel, a hash of its source, and a hash of the machine and the types."""
        machine = numba.__version__, np.__version__, codegen.magic_tuple(), numba.config.BOUNDSCHECK
        argument_types = getattr(signature, "args", signature)
        call = short_hash(repr((machine, signature, list(_field_names(argument_types)))))
        return Path(self.cache_path, f"{self._stem}-{fingerprint(self._dispatcher)}-{call}.nbc")


def _read(path: Path) -> Any:
    """What `_write` stored, or None if the file is missing, damaged or out of date."""
    with suppress(OSError, ImportError, AttributeError):  # the last two: a class that it names has moved
        content = path.read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == checksum:
            return pickle.loads(payload)
    return None


def _write(path: Path, payload: bytes) -> None:
    """Write the checksum and the payload, whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _field_names(numba_types: Any) -> Iterator[Any]:
    """A signature's text leaves out the names in a named tuple, and their order decides what the code reads."""
    for each in numba_types:
        if isinstance(each, numba.types.BaseTuple):
            yield getattr(each, "fields", ()), list(_field_names(each))
