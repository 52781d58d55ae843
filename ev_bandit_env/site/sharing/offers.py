"""The powers that a charger can offer a car. A `car` is any record with its `min_kw`, `step_kw` and `max_kw`."""

import math

import numpy as np

from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Record
from ev_bandit_env.support.compiling.kernels import inlined


@inlined
def offer_below(car: Record, kw: float, tolerance: float) -> float:
    """The highest power up to `kw` that the car can be made to draw: nothing, `min_kw` and whole steps, or `max_kw`."""
    min_kw = car["min_kw"]
    max_kw = car["max_kw"]
    offer_kw = max(kw, min_kw)
    if car["step_kw"] > 0:
        offer_kw = min_kw + np.floor((kw + tolerance - min_kw) / car["step_kw"]) * car["step_kw"]
    # These two compile to no branch, which would often be mispredicted.
    offer_kw = 0.0 if kw + tolerance < min_kw else offer_kw
    return max_kw if kw + tolerance >= max_kw else offer_kw


@inlined
def offer_above(car: Record, kw: float) -> float:
    """The lowest such power that is on, and is `kw` or more as far as the car goes."""
    kw = max(kw, car["min_kw"])
    if car["step_kw"] > 0:
        kw = car["min_kw"] + math.ceil((kw - car["min_kw"]) / car["step_kw"] - TINY) * car["step_kw"]
    return min(kw, car["max_kw"])
