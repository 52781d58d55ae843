"""How urgent an EV is if its driver is taken at their word.

The simple rules and the env's forms for learners share this. An `ev` is a `evs.EV` record that takes more.
"""

import numpy as np

from ev_bandit_env.site.sharing.offers import offer_above
from ev_bandit_env.support.arrays import Record
from ev_bandit_env.support.compiling.kernels import inlined

ASSUMED_HOURS = 8.0  # the stay of an EV that states none
ASSUMED_KWH = 13.0  # and its energy


@inlined
def believed_hours(ev: Record, slot_hours: float) -> float:
    """Until it leaves. One that has outstayed its word is taken to leave after this slot."""
    hours = ASSUMED_HOURS - ev["hours_parked"] if np.isnan(ev["hours_left"]) else ev["hours_left"]
    return max(hours, slot_hours)


@inlined
def believed_kwh(ev: Record, slot_hours: float, is_sure: bool) -> float:
    """That it still wants. One that has had its stated energy is taken to want one more slot of it."""
    kwh = ASSUMED_KWH - ev["delivered_kwh"] if np.isnan(ev["kwh_left"]) else ev["kwh_left"]
    return max(kwh, 0.0 if is_sure else ev["max_kw"] * slot_hours)


@inlined
def ask_of(ev: Record, kwh_left: float, slot_hours: float) -> float:
    """The kW to offer it now, if there is room."""
    return offer_above(ev, kwh_left / slot_hours)
