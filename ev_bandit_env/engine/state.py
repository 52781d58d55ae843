"""The state of one lot or of a batch of lots."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys


class State(NamedTuple):
    """The state of a lot. In a batch, every field has a leading lane axis.

    Attributes:
        lead_time: [charger]: the slots until its EV leaves, or 0 for an empty charger. It is the paper's T.
        demand: [charger]: the slots of charge that its EV still wants. It is the paper's B.
        price_state: The state of the price chain, counted from 0.
        period: The slot of the day, counted from 0.
    """

    lead_time: Array
    demand: Array
    price_state: Any
    period: Any


def one_lane(batch: State, lane: int = 0) -> State:
    """One lot of a batch. Its arrays are views of the batch's."""
    return State(batch.lead_time[lane], batch.demand[lane], int(batch.price_state[lane]), int(batch.period[lane]))


def checked_fields(given: State | Mapping[str, Any], scenario: Scenario, lanes: int) -> dict[str, Array]:
    """The given fields of a state, checked and broadcast over the lanes."""
    data = given._asdict() if isinstance(given, State) else given
    check_keys("state", data, [], State._fields)
    if ("lead_time" in data) != ("demand" in data):
        raise InputError("Give the state's lead_time and demand together.")
    largest = {
        "lead_time": scenario.max_lead_time,
        "demand": scenario.max_demand,
        "price_state": scenario.n_price_states - 1,
        "period": scenario.n_periods - 1,
    }
    fields = {}
    for name, value in data.items():
        shape = (scenario.n_chargers,) if name in ("lead_time", "demand") else ()
        fields[name] = _checked_field(name, value, lanes, shape, largest[name])
    if "demand" in fields and fields["demand"][fields["lead_time"] == 0].any():
        raise InputError("A charger with lead_time 0 is empty, so its demand must be 0.")
    return fields


def _checked_field(name: str, value: Any, lanes: int, shape: tuple[int, ...], top: int) -> Array:
    wanted = f"{shape[0]} whole numbers" if shape else "a whole number"
    error = InputError(f"The state's {name} must be {wanted} from 0 to {top}, not {value!r:.80}.")
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise error from None
    if array.shape not in (shape, (lanes, *shape)) or not np.isin(array, np.arange(top + 1)).all():
        raise error
    return np.broadcast_to(array.astype(np.int64), (lanes, *shape))
