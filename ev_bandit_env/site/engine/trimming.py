"""The env's own rules for offers and storage, outside an env: for caps under ideal sensing, and live."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import Fleet, empty_fleet
from ev_bandit_env.site.engine.balancing import Asked, Givers, close_slot, keep_cap, open_slot
from ev_bandit_env.site.engine.rules import offer
from ev_bandit_env.site.hardware.storage import Storage
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel

_OF_THE_CAR = ("phases", "charger_kw", "step_kw", "pauses", "max_kw", "min_kw")


def trimmed(wiring: Wiring, evs: Array, asked: Setpoints, net_kw: float) -> Array:
    """[connector]: the kW that are offered to these `evs.EV` records, beside a building that draws `net_kw`."""
    fleet = _fleet_of(wiring, evs)
    room_kw = max(wiring.limit_kw[GRID] - net_kw, 0.0)
    capped_kw = room_kw if asked.cap_kw is None else min(room_kw, max(asked.cap_kw - net_kw, 0.0))
    waiting = np.flatnonzero(evs["takes_more"]).astype(np.uint64)
    kw = np.empty(len(evs))
    _offer(wiring, fleet, waiting, asked.kw / evs["charger_kw"], float(net_kw), room_kw, capped_kw, kw)
    return kw


class Truth(NamedTuple):
    """What a load manager finds out within the slot."""

    net_kw: float  # the building's load less solar
    stored_kwh: float
    wanted_kwh: Array | float = np.inf  # [connector]. By default each EV is taken to draw all that it is offered.


def balanced(wiring: Wiring, layout: Layout, evs: Array, asked: Setpoints, truth: Truth) -> Setpoints:
    """The offers and the battery's kW that keep all limits and caps."""
    net_kw, stored_kwh, wanted_kwh = truth
    if not layout.has_storage:
        return Setpoints(trimmed(wiring, evs, asked, net_kw))
    giving_kw = np.clip(-asked.kw, 0, evs["discharge_kw"])
    givers = Givers(giving_kw, np.flatnonzero(giving_kw).astype(np.uint64), np.zeros(len(evs)))
    waiting = np.flatnonzero(evs["takes_more"] & (giving_kw == 0)).astype(np.uint64)
    caps_kw = (np.inf if kw is None else float(kw) for kw in (asked.cap_kw, asked.battery_cap_kw))
    slot = Asked(layout.slot_hours, float(net_kw), float(stored_kwh), float(asked.battery_kw or 0), *caps_kw)
    kw = np.empty(len(evs))
    shares = asked.kw / evs["charger_kw"]
    drawn_kw = np.full(len(evs), wanted_kwh) / layout.slot_hours
    fleet = _fleet_of(wiring, evs)
    battery_kw = _balance(wiring, layout.storage, fleet, slot, givers, waiting, shares, kw, drawn_kw)
    was_cut = drawn_kw < np.minimum(kw, wanted_kwh / layout.slot_hours)
    return Setpoints(np.where(was_cut, drawn_kw, kw) - giving_kw, battery_kw=battery_kw)


def as_read(now: Knowledge, answer: Array | Setpoints) -> Array | Setpoints:
    """Under real sensing our policies fit storage to the last reading, so that a live controller need not trim it."""
    layout = now.layout
    if layout.sensing == "ideal" or not isinstance(answer, Setpoints) or not layout.has_storage:
        return answer
    fitted = balanced(layout.wiring, layout, evs_of(now), answer, Truth(now.net_kw, now.stored_kwh))
    battery_kw = None if layout.battery is None else fitted.battery_kw
    return answer._replace(kw=np.where(answer.kw < 0, np.minimum(fitted.kw, 0), answer.kw), battery_kw=battery_kw)


def _fleet_of(wiring: Wiring, evs: Array) -> Fleet:
    fleet = empty_fleet(1, wiring)
    for name in _OF_THE_CAR:
        fleet.cars[name] = evs[name]
    return fleet


@lean_kernel
def _balance(
    wiring: Wiring,
    storage: Storage,
    fleet: Fleet,
    asked: Asked,
    givers: Givers,
    waiting: Array,
    shares: Array,
    kw: Array,
    drawn_kw: Array,
) -> float:
    """It fills `kw` with the offers. `drawn_kw` comes as the most that each EV will draw."""
    cars = fleet.cars[0]
    opened = open_slot(wiring, storage, fleet, cars, asked, givers)
    offer(wiring, fleet, 0, waiting, shares, opened.room, opened.room.kw, kw)
    toward_cap_kw = keep_cap(wiring, fleet, cars, asked, opened, waiting, kw)
    for i in range(len(kw)):
        drawn_kw[i] = min(drawn_kw[i], kw[i])
    return close_slot(wiring, storage, fleet, cars, asked, opened, toward_cap_kw, waiting, drawn_kw, givers)


@lean_kernel
def _offer(
    wiring: Wiring,
    fleet: Fleet,
    waiting: Array,
    shares: Array,
    net_kw: float,
    room_kw: float,
    capped_kw: float,
    kw: Array,
) -> None:
    offer(wiring, fleet, 0, waiting, shares, room_beside(wiring, room_kw, net_kw), capped_kw, kw)
