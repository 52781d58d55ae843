"""The guard around every use of Numba's internals, which any of its releases may rename.

They give us only speed: the kernel cache and a few options. So the first failure gives one
warning, and from then on kernels are not cached. Results stay the same.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numba

from ev_bandit_env.support.errors import warn_caller

_failed_parts: list[str] = []


def usable() -> bool:
    """Whether no use of the internals has failed so far, in this process."""
    return not _failed_parts


@contextmanager
def guarded(part: str, errors: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """If the block raises one of `errors`, give up on the internals and carry on after it.

    `part` names what the block is for, in the warning.
    """
    try:
        yield
    except errors as error:
        _failed_parts.append(part)
        if len(_failed_parts) == 1:
            warn_caller(_message(part, error), RuntimeWarning)


def _message(part: str, error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return (
        f"ev-bandit-env cannot use {part} with Numba {numba.__version__} ({type(error).__name__}: {first_line:.160}). "
        "It does without, and keeps no cache of compiled code: results are the same, but each process compiles "
        "anew, and steps may be slower. Upgrade ev-bandit-env, or install an earlier Numba."
    )


def prepare_to_load() -> None:
    """What Numba does once in a process, before it can load any kernel."""
    with guarded("its kernel cache"):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
