"""The state of one lot or of a batch of lots."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys


class State(NamedTuple):
    """In a batch, every field has a leading lane axis."""

    lead_time: Array  # [charger]; the paper's T, slots until the EV leaves; 0 for an empty charger
    demand: Array  # [charger]; the paper's B, slots of charge still wanted
    price_state: Any
    period: Any


def one_lane(batch: State, lane: int = 0) -> State:
    return State(batch.lead_time[lane], batch.demand[lane], int(batch.price_state[lane]), int(batch.period[lane]))


def checked_fields(given: State | Mapping[str, Any], scenario: Scenario, lanes: int) -> dict[str, Array]:
    """The given fields of a state, checked and broadcast over the lanes."""
    data = given._asdict() if isinstance(given, State) else given
    check_keys("state", data, [], State._fields)
    if ("lead_time" in data) != ("demand" in data):
        raise InputError("Give the state's lead_time and demand together.")
    ranges = {
        "lead_time": ((scenario.n_chargers,), scenario.max_lead_time),
        "demand": ((scenario.n_chargers,), scenario.max_demand),
        "price_state": ((), scenario.n_price_states - 1),
        "period": ((), scenario.n_periods - 1),
    }
    fields = {name: _checked_field(name, value, lanes, *ranges[name]) for name, value in data.items()}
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
