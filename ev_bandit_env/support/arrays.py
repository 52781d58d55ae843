"""Small array helpers, chiefly for turning a user's nested lists into checked, read-only arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ev_bandit_env.support.errors import InputError

Array = NDArray[Any]
Record = Any  # one entry of an array of records
MAX_MAGNITUDE = 1e9  # of a number in a user's array
SUM_TOLERANCE = 1e-6  # how far probabilities may sum from 1, as they do once rounded for a file


def frozen(array: Array) -> Array:
    """Make `array` read-only, in place, and return it."""
    array.setflags(write=False)
    return array


def owned(value: Any) -> Any:
    """`value`, with a writable copy of each array in it or in its named tuples.

    Unpickled arrays may be read-only or shared: joblib, Dask and Ray map large ones into memory.
    """
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(owned, value))
    return np.array(value) if isinstance(value, np.ndarray) else value


def records(kind: np.dtype, **columns: Array) -> Array:
    """One record for each row of these columns, which must be the fields of `kind`."""
    names = kind.names or ()
    table = np.zeros(len(columns[names[0]]), kind)
    for name in names:
        table[name] = columns[name]
    return table


def spread(counts: Array) -> tuple[Array, Array]:
    """Every pair (i, j) with j < counts[i], as two arrays. The counts [2, 0, 1] give [0, 0, 2] and [0, 1, 0]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    first_of_owner = np.cumsum(counts) - counts
    return owner, np.arange(len(owner)) - first_of_owner[owner]


def number_array(name: str, value: Any, *axes: str) -> Array:
    """A read-only float64 copy of `value`, which must be finite and have the named axes."""
    layout = "".join(f"[{axis}]" for axis in axes)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be numbers laid out as {layout}, in rows of equal length.") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold only numbers, laid out as {layout}.")
    if array.ndim != len(axes) or 0 in array.shape[:1]:
        raise InputError(f"{name} must be laid out as {layout}, but its shape is {array.shape}.")
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise InputError(f"{name} must hold finite numbers of size at most {MAX_MAGNITUDE:g}: remove NaN and infinity.")
    return frozen(np.array(array, dtype=np.float64, order="C"))


def check_distributions(name: str, array: Array, event_axes: int = 1) -> None:
    """Refuse unless the last `event_axes` axes hold probabilities that sum to 1."""
    if (array < 0).any():
        raise InputError(f"{name} holds the negative probability {array.min():g}. Probabilities lie in [0, 1].")
    totals = array.sum(axis=tuple(range(-event_axes, 0)))
    worst = np.unravel_index(np.abs(totals - 1).argmax(), totals.shape)
    if abs(totals[worst] - 1) > SUM_TOLERANCE:
        place = "".join(f"[{i}]" for i in worst)
        raise InputError(f"{name}{place} sums to {totals[worst]:.8g}, but must sum to 1. Divide it by its sum.")


ACTION_ERROR = 1e-6  # of an action that has passed through float32
