"""How urgent an EV is if its driver is taken at their word, and serving EVs in turn.

The simple rules and the env's forms for learners share this. An `ev` is a `evs.EV` record that takes more.
"""

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Loading
from ev_bandit_env.site.engine.charging import offer_above, offer_below
from ev_bandit_env.site.engine.loading import spare_up_to, take
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiled import inlined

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


@inlined
def raise_offer(wiring: Wiring, loading: Loading, connector: int, ev: Record, given_kw: float, ask_kw: float) -> float:
    """From what it is given to its ask, or to the highest offer that fits. The circuits are loaded with the rise."""
    if ask_kw <= given_kw:
        return given_kw
    fits = given_kw + spare_up_to(wiring, loading, connector, ev["phases"], ask_kw - given_kw)
    offer = ask_kw if fits + TINY >= ask_kw else offer_below(ev, fits, 0.0)
    if offer < given_kw + TINY and offer != ask_kw:
        return given_kw
    take(wiring, loading, connector, ev["phases"], offer - given_kw)
    return offer


@inlined
def list_waiting(wants: Array, waiting: Array) -> int:
    """Write the connectors whose EV takes more into `waiting`, and return their number.

    Each is written, and kept only if it takes more: a branch here would often be mispredicted.
    """
    count = 0
    for i in range(len(wants)):
        waiting[count] = i
        count += wants[i] > 0
    return count
