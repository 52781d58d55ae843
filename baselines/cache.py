"""Tables, bounds and our own policies' scores, kept in the user's cache folder. docs/waiting.md has the rules.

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
MAX_BYTES = 256 << 20
MIN_SECONDS = 0.05  # what is quicker than this is not worth a file
_ENTRY = "result-" + "[0-9a-f]" * 32 + ".npz"


def cache_folder() -> Path | None:
    chosen = os.environ.get(VARIABLE, "")
    if chosen.lower() in ("off", "0", "no", "false"):
        return None
    return Path(chosen).expanduser() if chosen else user_cache_path("ev-bandit-env", appauthor=False) / "results"


def kept(key: tuple[object, ...], compute: Callable[[], Sequence[Any]]) -> list[Array]:
    """The arrays that `compute` gives. The repr of `key` must name all that they depend on, besides our code."""
    folder = cache_folder()
    if folder is None:
        return list(map(np.asarray, compute()))
    path = folder / f"result-{hashlib.sha256(repr((_code(), key)).encode()).hexdigest()[:32]}.npz"
    arrays = _read(path)
    if arrays is None:
        start = time.perf_counter()
        arrays = list(map(np.asarray, compute()))
        if time.perf_counter() - start >= MIN_SECONDS and sum(array.nbytes for array in arrays) <= MAX_BYTES // 4:
            with suppress(OSError, InputError):
                _write(path, arrays)
    return arrays


@cache
def _code() -> str:
    """The versions, the sources and the bundled agent, so that neither an upgrade nor an edit meets an old entry."""
    digest = hashlib.sha256(repr((__version__, np.__version__, scipy.__version__, numba.__version__)).encode())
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
        os.utime(path)
    return arrays


def _write(path: Path, arrays: list[Array]) -> None:
    """Then drop the entries that were used longest ago, down to the limit."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        np.savez(scratch, *arrays, count=len(arrays))
    entries, total = [(entry.stat(), entry) for entry in path.parent.glob(_ENTRY)], 0
    for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            entry.unlink(missing_ok=True)
