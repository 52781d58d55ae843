"""How low a battery can hold a load."""

import numpy as np

from ev_bandit_env.site.engine.balancing import can_give_kw, can_take_kw, stored_after
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel

BISECTIONS = 14


def battery_can_give_kw(now: Knowledge) -> float:
    """In this slot, or 0 if there is none."""
    battery = now.layout.storage.battery
    return min(battery.kw, now.stored_kwh * battery.one_way / now.layout.slot_hours)


def lowest_daily_peaks(battery: Battery, load_kw: Array, applies: Array, hours: float) -> Array:
    """[day, charge], of `load_kw` [day, slot] where `applies` [day, slot, charge]. Each charge is taken alone.

    The battery must also find the time to refill, so that it could hold such a day again and again.
    """
    peaks_kw = np.zeros((len(load_kw), applies.shape[-1]))
    for charge in range(applies.shape[-1]):
        over_kw = np.where(applies[..., charge], load_kw, -np.inf)
        peaks_kw[:, charge] = needed_raises(battery, over_kw, battery.kwh, hours, True)
    return peaks_kw


@kernel
def needed_raises(battery: Battery, over_kw: Array, stored_kwh: float, hours: float, repeats: bool) -> Array:
    """[day]: by how much caps must rise for the battery to hold a load that is `over_kw` [day, slot] above them."""
    raises_kw = np.zeros(len(over_kw))
    for day, over in enumerate(over_kw):
        if _holds(battery, over, 0.0, stored_kwh, hours, repeats):
            continue
        too_low = 0.0
        raises_kw[day] = over.max()
        for _ in range(BISECTIONS):
            middle = (too_low + raises_kw[day]) / 2
            if _holds(battery, over, middle, stored_kwh, hours, repeats):
                raises_kw[day] = middle
            else:
                too_low = middle
    return raises_kw


@inlined
def _holds(battery: Battery, over_kw: Array, raise_kw: float, stored_kwh: float, hours: float, repeats: bool) -> bool:
    left_kwh = _left_kwh(battery, over_kw, raise_kw, stored_kwh, hours)
    if repeats and left_kwh >= 0:
        return _left_kwh(battery, over_kw, raise_kw, left_kwh, hours) >= left_kwh - TINY
    return left_kwh >= 0


@inlined
def _left_kwh(battery: Battery, over_kw: Array, raise_kw: float, stored_kwh: float, hours: float) -> float:
    """After the day, or minus infinity if the battery fails."""
    for kw in over_kw:
        if kw - raise_kw > can_give_kw(battery, stored_kwh, hours) + TINY:
            return -np.inf
        taken_kw = min(raise_kw - kw, can_take_kw(battery, stored_kwh, hours))
        stored_kwh = stored_after(battery, stored_kwh, taken_kw, hours)
    return stored_kwh
