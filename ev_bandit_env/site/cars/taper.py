"""Taper: near a full battery, a car takes at most the battery's room over a time constant, tau.

So under a steady offer it draws that offer until the room is offer x tau, and the room then decays as exp(-t / tau).
"""

import math

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined

END_SOC = 0.98  # the state of charge at which a session ends, where the log has none and its stay allows it
_BISECTIONS = 40


@inlined
def drawn_kwh(kw: float, hours: float, tau: float, room_kwh: float) -> float:
    """What a car draws in `hours` under a steady offer of `kw`, if it never stops. Infinite room means no taper."""
    steady_hours = max(room_kwh / kw - tau, 0.0)
    if hours <= steady_hours:
        return kw * hours
    return room_kwh - min(room_kwh, kw * tau) * math.exp(-(hours - steady_hours) / tau)


def deliverable_kwh(kw: Array, hours: Array, tau: Array, room_kwh: Array) -> Array:
    """`drawn_kwh` for arrays, so that loading a site compiles nothing. A test holds the two together."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steady_hours = np.maximum(room_kwh / kw - tau, 0)
        tapering_hours = np.maximum(hours - steady_hours, 0)
        room_left = np.minimum(room_kwh, kw * tau) * np.exp(-tapering_hours / tau)
        return np.where(tapering_hours > 0, room_kwh - room_left, kw * hours)


def assumed_room_kwh(kwh: Array, kw: Array, hours: Array, tau: Array, battery_kwh: Array) -> Array:
    """The battery's room on arrival, for a session of `kwh` whose state of charge is not logged.

    The session ends at `END_SOC`, or as far below that as it takes for its energy to fit its stay at full power.
    """
    too_little = kwh + (1 - END_SOC) * battery_kwh
    enough = np.maximum(kwh + kw * tau, too_little)  # with this much room it never tapers
    fits_at_once = deliverable_kwh(kw, hours, tau, too_little) >= kwh
    enough = np.where(fits_at_once, too_little, enough)
    for _ in range(_BISECTIONS):
        middle = (too_little + enough) / 2
        fits = deliverable_kwh(kw, hours, tau, middle) >= kwh
        enough = np.where(fits, middle, enough)
        too_little = np.where(fits, too_little, middle)
    return np.minimum(enough, battery_kwh)
