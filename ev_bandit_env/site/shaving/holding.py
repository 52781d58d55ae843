"""How low a battery can hold a load."""

import numpy as np

from ev_bandit_env.site.engine.balancing import can_give_kw, can_take_kw, stored_after
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel

BISECTIONS = 14
_ROUNDING_KW = 1e-9


def lowest_daily_peaks(battery: Battery, load_kw: Array, applies: Array, hours: float) -> Array:
    """[day, charge], of `load_kw` [day, slot] where `applies` [day, slot, charge]. Each charge is taken alone.

    A day is run twice from a full battery, so that it must also find the time to refill.
    """
    peaks_kw = np.zeros((len(load_kw), applies.shape[-1]))
    for charge in range(applies.shape[-1]):
        over_kw = np.where(applies[..., charge], load_kw, -np.inf)
        peaks_kw[:, charge] = needed_raises(battery, np.tile(over_kw, 2), battery.kwh, hours)
    return peaks_kw


@kernel
def needed_raises(battery: Battery, over_kw: Array, stored_kwh: float, hours: float) -> Array:
    """[day]: by how much caps must rise for the battery to hold a load that is `over_kw` [day, slot] above them."""
    raises_kw = np.zeros(len(over_kw))
    for day, over in enumerate(over_kw):
        if _holds(battery, over, 0.0, stored_kwh, hours):
            continue
        too_low = 0.0
        raises_kw[day] = over.max()
        for _ in range(BISECTIONS):
            middle = (too_low + raises_kw[day]) / 2
            if _holds(battery, over, middle, stored_kwh, hours):
                raises_kw[day] = middle
            else:
                too_low = middle
    return raises_kw


@inlined
def _holds(battery: Battery, over_kw: Array, raise_kw: float, stored_kwh: float, hours: float) -> bool:
    for kw in over_kw:
        if kw - raise_kw > can_give_kw(battery, stored_kwh, hours) + _ROUNDING_KW:
            return False
        stored_kwh = stored_after(
            battery, stored_kwh, min(raise_kw - kw, can_take_kw(battery, stored_kwh, hours)), hours
        )
    return True
