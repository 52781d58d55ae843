"""Handing out one slot's power within the limits, in offers that the chargers can make.

`evs` are the records of `evs_of`. Arrays are kW by connector.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Loading
from ev_bandit_env.site.engine.charging import offer_above, offer_below
from ev_bandit_env.site.engine.loading import LINE_COUNT, building_amps_at, take, unload
from ev_bandit_env.site.engine.urgency import raise_offer
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import helper


class Room(NamedTuple):
    """What the grid connection has for the EVs."""

    kw: float
    net_kw: float  # the building's load less solar, which takes up amps on its lines


@helper
def loading_of(wiring: Wiring, evs: Array, given: Array, room: Room) -> Loading:
    circuits = len(wiring.limit_kw)
    loading = Loading(np.empty(circuits), np.empty((circuits, LINE_COUNT), np.complex128))
    unload(wiring, loading, room.kw, building_amps_at(wiring, room.net_kw))
    for i in range(len(given)):
        if given[i] > 0:
            take(wiring, loading, i, evs[i]["phases"], given[i])
    return loading


@helper
def in_turn(wiring: Wiring, evs: Array, order: Array, given: Array, ask: Array, room: Room) -> Array:
    """Raise each connector in `order` from what it is `given` to its `ask`, or to the highest offer that fits."""
    loading = loading_of(wiring, evs, given, room)
    given = given.copy()
    for i in order:
        given[i] = raise_offer(wiring, loading, i, evs[i], given[i], ask[i])
    return given


@helper
def unpaused(wiring: Wiring, evs: Array, order: Array, room: Room) -> Array:
    """The least powers of the chargers that never pause, which they give whatever is asked, as far as they fit."""
    least = np.zeros(len(evs))
    any_unpaused = False
    for i, ev in enumerate(evs):
        if not ev["pauses"]:
            least[i] = ev["min_kw"]
            any_unpaused = True
    return in_turn(wiring, evs, order, np.zeros(len(evs)), least, room) if any_unpaused else least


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
