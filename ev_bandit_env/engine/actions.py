"""The forms that an action can take, and their way into the kernel's checked on/off requests."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ev_bandit_env.engine.selection import CHARGER_MASK, laxity_rank, move_best_first, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel, lean_kernel
from ev_bandit_env.support.errors import InputError, unknown

INT8 = np.dtype(np.int8)
ACTION_FORMS = ("binary", "discrete", "priority")
_NUMBER_KINDS = "biuf"  # NumPy's codes for bool, int, unsigned int and float


def action_space(form: str, n_chargers: int) -> spaces.Space[Any]:
    """The space of one lot's actions in this form."""
    if form == "binary":
        return spaces.MultiBinary(n_chargers)
    if form == "discrete":
        return spaces.MultiDiscrete(np.full(n_chargers, 2))
    if form == "priority":
        return spaces.Box(-1, 1, (n_chargers,), np.float32)
    raise unknown("action_form", form, ACTION_FORMS)


def form_of(space: Any, n_chargers: int) -> str | None:
    """The form that has this action space, as a trained model records it. None if there is none."""
    return next((form for form in ACTION_FORMS if action_space(form, n_chargers) == space), None)


def to_requests(action: Any, form: str, state: State, max_active: int) -> Array:
    """An action of this form as int8 on/off requests, in the state of one lot or of a batch.

    Of the EVs with demand and a priority above zero, the best `max_active` are switched on. Ties go to the least
    laxity, then the larger demand, then the lower charger number.
    """
    shape = state.demand.shape
    if form != "priority":
        if form not in ACTION_FORMS:
            raise unknown("action_form", form, ACTION_FORMS)
        return checked_action(action, shape)
    given = _checked_priorities(action, shape)
    priority = np.atleast_2d(np.where(state.demand > 0, given, 0))
    last_served = -max(max_active, 1)  # the place of the M-th highest, counted from the end
    cutoff = np.partition(priority, last_served, axis=1)[:, last_served].copy()
    lead_time, demand = np.atleast_2d(state.lead_time, state.demand)
    return _best_by_priority(priority, cutoff, lead_time, demand, max_active).reshape(shape)


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """`action` as int8. It must have this shape and hold only 0 and 1."""
    if type(action) is np.ndarray and action.dtype is INT8 and action.shape == shape:
        unsigned = action.view(np.uint8)  # a negative entry is then above 1 too
        if unsigned.item(unsigned.argmax()) <= 1:  # quicker than max()
            return action
    array = _shaped(action, shape, "a 0 or 1")
    valid = (array == 0) | (array == 1) if array.dtype.kind in _NUMBER_KINDS else np.zeros(shape, bool)
    if not valid.all():
        raise InputError(
            f"The action holds {array[~valid].tolist()[0]!r}, but each entry must be 0 or 1. "
            'Threshold scores or probabilities first, or make the env with action_form="priority".'
        )
    return array.astype(np.int8)


def copy_if_usual(action: Any, requests: Array) -> bool:
    """Copy `action` if it is already what `checked_action` would give, and contiguous. This is the quick way in."""
    usual = type(action) is np.ndarray and action.dtype is INT8 and action.shape == requests.shape
    return usual and action.flags.carray and _copy_if_binary(action, requests)


@lean_kernel
def _copy_if_binary(action: Array, requests: Array) -> bool:
    bits = 0
    for j in range(action.size):
        bits |= action.flat[j]
    if bits & ~1:  # some entry has a bit set besides the lowest
        return False
    for j in range(action.size):
        requests.flat[j] = action.flat[j]
    return True


def _checked_priorities(action: Any, shape: tuple[int, ...]) -> Array:
    """Only their order and sign count, so values outside the Box are taken as they are."""
    array = _shaped(action, shape, "a priority")
    invalid = np.isnan(array) if array.dtype.kind in _NUMBER_KINDS else np.ones(shape, bool)
    if invalid.any():
        raise InputError(
            f"The action holds {array[invalid].tolist()[0]!r}, but each priority must be a number. "
            "Give 0 or less to keep a charger off."
        )
    return array.astype(np.float64)


def _shaped(action: Any, shape: tuple[int, ...], entry: str) -> Array:
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        raise InputError(
            f"An action is an array of shape {shape}. Did you pass the (action, state) pair from predict()?"
        ) from None
    if array.shape != shape:
        raise InputError(f"The action must have shape {shape}, {entry} for each charger, not {array.shape}.")
    return array


@kernel
def _best_by_priority(priority: Array, cutoff: Array, lead_time: Array, demand: Array, max_active: int) -> Array:
    """All above a lane's `cutoff`, its M-th highest priority, are served. Those at it compete for what is left."""
    lanes, n_chargers = priority.shape
    requests = np.zeros((lanes, n_chargers), np.int8)
    tickets = np.empty(n_chargers, np.int64)
    for lane in range(lanes):
        count = 0
        for i in range(n_chargers):
            tied = priority[lane, i] == cutoff[lane]
            rank = tied * laxity_rank(lead_time[lane, i], demand[lane, i])  # 0, the best, if above the cutoff
            tickets[count] = ticket(rank, i)
            count += (priority[lane, i] >= cutoff[lane]) & (priority[lane, i] > 0)
        move_best_first(tickets, count, max_active)
        for j in range(min(count, max_active)):
            requests[lane, tickets[j] & CHARGER_MASK] = 1
    return requests
