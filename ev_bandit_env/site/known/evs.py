"""What is known by connector."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array

# `Knowledge` explains the fields. The last six are also what `sharing.offers` needs of a car.
EV = np.dtype(
    [
        ("hours_parked", float),
        ("delivered_kwh", float),
        ("hours_left", float),
        ("kwh_left", float),
        ("last_kw", float),
        ("discharge_kw", float),
        ("can_discharge", bool),
        ("parked", bool),
        ("takes_more", bool),
        ("pauses", bool),
        ("phases", np.int64),
        ("charger_kw", float),
        ("max_kw", float),
        ("min_kw", float),
        ("step_kw", float),
    ],
    align=True,
)


def _column(name: str) -> Any:
    return property(lambda self: self._evs[name])


# All that is known by connector, as EV records for compiled code
evs_of: Callable[["ByConnector"], Array] = attrgetter("_evs")


class ByConnector:
    """The fields of EV records, by name."""

    _evs: Array

    parked = _column("parked")
    takes_more = _column("takes_more")
    hours_parked = _column("hours_parked")
    delivered_kwh = _column("delivered_kwh")
    hours_left = _column("hours_left")
    kwh_left = _column("kwh_left")
    last_kw = _column("last_kw")
    max_kw = _column("max_kw")
    min_kw = _column("min_kw")
    phases = _column("phases")
    charger_kw = _column("charger_kw")
    can_discharge = _column("can_discharge")
    discharge_kw = _column("discharge_kw")
