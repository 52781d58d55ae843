"""Tables, bounds and our own policies' scores, kept in the user's cache folder. docs/speed.md has the rules.

Nothing here can fail a run: an entry that cannot be read is computed again, and one that cannot be written is dropped.
"""

import hashlib
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy
from platformdirs import user_cache_path

import ev_bandit_env
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import replacing
from ev_bandit_env.support.version import __version__

VARIABLE = "EV_BANDIT_CACHE"  # a folder, or "off"
MAX_BYTES = 256 * 2**20  # of all entries together
MAX_ENTRY_SHARE = 0.25  # of MAX_BYTES; a larger entry would push out too many others
MIN_SECONDS = 0.05  # what is quicker than this is not worth a file
_HASH_DIGITS = 32
_ENTRY_PATTERN = "result-" + "[0-9a-f]" * _HASH_DIGITS + ".npz"  # no other file in the folder is ever deleted


def cache_folder() -> Path | None:
    """Where results are kept, or None if the cache is off."""
    chosen = os.environ.get(VARIABLE, "")
    if chosen.lower() in ("off", "0", "no", "false"):
        return None
    if chosen:
        return Path(chosen).expanduser()
    return user_cache_path("ev-bandit-env", appauthor=False) / "results"


def kept(key: tuple[object, ...], compute: Callable[[], Sequence[Any]]) -> list[Array]:
    """The arrays that `compute` gives. The repr of `key` must name all that they depend on, besides our code."""
    folder = cache_folder()
    if folder is None:
        return list(map(np.asarray, compute()))
    digest = hashlib.sha256(repr((_code(), key)).encode()).hexdigest()
    path = folder / f"result-{digest[:_HASH_DIGITS]}.npz"
    arrays = _read(path)
    if arrays is not None:
        return arrays
    start = time.perf_counter()
    arrays = list(map(np.asarray, compute()))
    seconds = time.perf_counter() - start
    size = sum(array.nbytes for array in arrays)
    if seconds >= MIN_SECONDS and size <= MAX_ENTRY_SHARE * MAX_BYTES:
        with suppress(OSError, InputError):
            _write(path, arrays)
            _evict(folder)
    return arrays


@cache
def _code() -> str:
    """The versions, the sources and the bundled agent, so that neither an upgrade nor an edit meets an old entry."""
    versions = (__version__, np.__version__, scipy.__version__, numba.__version__)
    digest = hashlib.sha256(repr(versions).encode())
    for package in (Path(ev_bandit_env.__file__).parent, Path(__file__).parent):
        for source in sorted([*package.rglob("*.py"), *package.rglob("*.npz")]):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> list[Array] | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = [stored[f"arr_{at}"] for at in range(int(stored["count"]))]
    except Exception:  # missing or damaged, which zip and NumPy report through many unrelated classes
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as just used
    return arrays


def _write(path: Path, arrays: list[Array]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, count=len(arrays))


def _evict(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit in MAX_BYTES."""
    status = {entry: entry.stat() for entry in folder.glob(_ENTRY_PATTERN)}
    latest_first = sorted(status, key=lambda entry: -status[entry].st_mtime_ns)
    total = 0
    for entry in latest_first:
        total += status[entry].st_size
        if total > MAX_BYTES:
            entry.unlink(missing_ok=True)
