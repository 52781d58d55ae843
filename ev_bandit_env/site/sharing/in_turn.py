"""Serving EVs one after another, each with the highest offer that still fits."""

import numpy as np

from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.sharing.limits import TINY, Room
from ev_bandit_env.site.sharing.loading import Loading, empty_loading, spare_for, take, unload
from ev_bandit_env.site.sharing.offers import offer_above, offer_below
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import helper, inlined


@inlined
def line_up(connectors: Array, place: Array, order: Array) -> None:
    """Write the connectors into `order`, from the lowest `place`. Counting has no branches, so it beats sorting."""
    for i in connectors:
        before = 0
        for other in connectors:
            before += (place[other] < place[i]) | ((place[other] == place[i]) & (other < i))
        order[before] = i


@inlined
def _raise_offer(wiring: Wiring, loading: Loading, connector: int, ev: Record, given_kw: float, ask_kw: float) -> float:
    """From what it is given to its ask, or to the highest offer that fits. The circuits are loaded with the rise."""
    if ask_kw <= given_kw:
        return given_kw
    fits = given_kw + spare_for(wiring, loading, connector, ev["phases"], ask_kw - given_kw)
    offer = ask_kw if fits + TINY >= ask_kw else offer_below(ev, fits, 0.0)
    if offer < given_kw + TINY and offer != ask_kw:
        return given_kw
    take(wiring, loading, connector, ev["phases"], offer - given_kw)
    return offer


@inlined
def give_floors(wiring: Wiring, loading: Loading, evs: Array, order: Array, given: Array) -> None:
    """Chargers that never pause give their least power whatever is asked, as far as it fits. Others start at 0."""
    for i in order:
        floor_kw = 0.0 if evs[i]["pauses"] else evs[i]["min_kw"]
        given[i] = _raise_offer(wiring, loading, i, evs[i], 0.0, floor_kw)


@inlined
def raise_offers(wiring: Wiring, loading: Loading, evs: Array, order: Array, given: Array, ask: Array) -> None:
    """Raise each connector in `order` from what it is `given` to its `ask`, or to the highest offer that fits."""
    for i in order:
        if loading.spare_kw[GRID] <= 0:
            break
        given[i] = _raise_offer(wiring, loading, i, evs[i], given[i], ask[i])


@helper
def unpaused(wiring: Wiring, evs: Array, order: Array, room: Room) -> Array:
    """`give_floors`, in a new array."""
    given = np.zeros(len(evs))
    give_floors(wiring, _loading_of(wiring, evs, given, room), evs, order, given)
    return given


@helper
def in_turn(wiring: Wiring, evs: Array, order: Array, given: Array, ask: Array, room: Room) -> Array:
    """`raise_offers`, in a new array."""
    given = given.copy()
    raise_offers(wiring, _loading_of(wiring, evs, given, room), evs, order, given, ask)
    return given


@helper
def in_steps(wiring: Wiring, evs: Array, order: Array, wanted: Array, room: Room) -> Array:
    """Round powers that fit the limits to whole steps: all of them down, and then up in `order` while that fits."""
    below = wanted.copy()
    above = wanted.copy()
    has_steps = False
    for i, ev in enumerate(evs):
        if wanted[i] > 0 and ev["step_kw"] > 0:
            below[i] = offer_below(ev, wanted[i], TINY)
            above[i] = offer_above(ev, wanted[i])
            has_steps = True
    return in_turn(wiring, evs, order, below, above, room) if has_steps else below


@helper
def _loading_of(wiring: Wiring, evs: Array, given: Array, room: Room) -> Loading:
    loading = empty_loading(len(wiring.limit_kw))
    unload(wiring, loading, room)
    for i in range(len(given)):
        if given[i] > 0:
            take(wiring, loading, i, evs[i]["phases"], given[i])
    return loading
