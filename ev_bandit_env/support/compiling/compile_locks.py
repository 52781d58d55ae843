"""File locks, by which processes take turns to compile a kernel and can tell that one is being compiled.

The system drops a lock when its process dies. Where there are none, as on Windows or a read-only disk, each process
compiles for itself.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PATIENCE_SECONDS = 120  # after which a process compiles for itself, since the other may have been suspended
_POLL_SECONDS = 0.05


def _try_lock(path: Path, stack: ExitStack, shared: bool) -> bool:
    """Hold the lock until `stack` closes. The answer is False only if another holds it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with suppress(OSError), ExitStack() as attempt:
        file = attempt.enter_context(path.open("a"))
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        attempt.callback(fcntl.flock, file, fcntl.LOCK_UN)  # closing would leave it to any forked child
        stack.push(attempt.pop_all())
    return True


@contextmanager
def locked(path: Path, shared: bool = False) -> Iterator[None]:
    give_up_at = time.monotonic() + PATIENCE_SECONDS
    with ExitStack() as stack:
        while not _try_lock(path, stack, shared) and time.monotonic() < give_up_at:
            time.sleep(_POLL_SECONDS)
        yield


def is_locked(path: Path) -> bool:
    with ExitStack() as stack:
        return path.exists() and not _try_lock(path, stack, shared=False)
