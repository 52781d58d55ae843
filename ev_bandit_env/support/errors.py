"""The one exception for bad input, and the checks that many modules share."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

# Ours, and those through which ours call each other
_PACKAGES = ("ev_bandit_env", "baselines", "gymnasium", "contextlib", "dataclasses", "functools", "joblib")
_LARGEST_FINITE = 1e300  # a comparison with this also refuses an integer that is too large for a float


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command line prints it with no traceback."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one as a hint."""
    known = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def check_keys(what: str, data: Any, required: Iterable[str], optional: Iterable[str] = ()) -> None:
    """Refuse anything but a mapping that has every required key, and no other that is not optional."""
    required = list(required)
    allowed = [*required, *optional]
    if not isinstance(data, Mapping):
        raise InputError(f"{what} must be an object with the keys {', '.join(allowed)}, not {type(data).__name__}.")
    for key in data:
        if key not in allowed:
            raise unknown(f"{what} key", key, allowed)
    missing = [key for key in required if key not in data]
    if missing:
        raise InputError(f"{what} lacks {', '.join(map(repr, missing))}. It needs: {', '.join(required)}.")


def check_format(what: str, data: Any, newest: int) -> None:
    """Refuse stored data whose format version is missing, or newer than this release can read."""
    version: Any = data.get("format") if isinstance(data, Mapping) else None
    is_number = isinstance(version, int | float) and not isinstance(version, bool)
    if not is_number or version % 1 != 0 or version < 1:
        raise InputError(f'This is not a valid {what}: it must be a JSON object with "format": {newest}.')
    if version > newest:
        raise InputError(
            f"This {what} has format {version}, and this release reads up to format {newest}. Upgrade ev-bandit-env."
        )


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """`value` as an int in [low, high]. Some programs write 10 as 10.0, which passes."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not low <= int(value) <= high:
        span = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r:.60}.")
    return int(value)


def finite_number(name: str, value: Any, *, positive: bool = False) -> float:
    """`value` as a finite float, above zero if `positive`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    is_finite = is_number and abs(value) < _LARGEST_FINITE
    if not is_finite or (positive and value <= 0):
        wanted = "a finite number above 0" if positive else "a finite number"
        raise InputError(f"{name} must be {wanted}, not {value!r:.60}.")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    """`value` as a finite float of at least zero."""
    if finite_number(name, value) < 0:
        raise InputError(f"{name} must be at least 0, not {value!r:.60}.")
    return float(value)


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points at the user's own line, however deep in our packages it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
