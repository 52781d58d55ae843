"""Checking a caller's action before it reaches the kernel."""

from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

INT8 = np.dtype(np.int8)


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """`action` as int8. It must have this shape and hold only 0 and 1."""
    usual = type(action) is np.ndarray and action.dtype is INT8 and action.shape == shape
    if usual and action.view(np.uint8).max() <= 1:
        return action
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        raise InputError(
            f"An action is an array of shape {shape}. Did you pass the (action, state) pair from predict()?"
        ) from None
    if array.shape != shape:
        raise InputError(f"The action must have shape {shape}, a 0 or 1 for each charger, not {array.shape}.")
    valid = (array == 0) | (array == 1) if array.dtype.kind in "biuf" else np.zeros(shape, bool)
    if not valid.all():
        raise InputError(
            f"The action holds {array[~valid].tolist()[0]!r}, but each entry must be 0 or 1. "
            "Threshold scores or probabilities first."
        )
    return array.astype(np.int8)
