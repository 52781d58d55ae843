"""How a battery and discharging cars keep a slot's import within its limits. docs/storage.md states these rules.

Three things happen in turn, around the EVs' offers and what they draw of them:

1. `open_slot`: the cars give what is asked of them, and the EVs get all the room that storage can make.
2. `keep_cap`: if the import would still pass the policy's cap, the EVs' offers are scaled down.
3. `close_slot`: the battery takes or gives what the limits leave it, and whatever would export too much is cut.

Powers are at the site's meter, but for `power` and `givers.kw` [connector], which are at the plug.
"""

import math
from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import Fleet
from ev_bandit_env.site.engine.scaling import keep_limits, scale_to_limits
from ev_bandit_env.site.hardware.storage import Battery, Storage
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.sharing.limits import LINE_COUNT, TINY, Room, building_amps_at
from ev_bandit_env.site.sharing.loading import take, unload
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_helper


class Asked(NamedTuple):
    """A slot, and what the policy asks of it besides the connectors' power."""

    hours: float
    net_kw: float  # the building's load less solar
    stored_kwh: float
    battery_kw: float
    cap_kw: float
    battery_cap_kw: float


class Givers(NamedTuple):
    """The cars that discharge in this slot."""

    kw: Array  # [connector]
    listed: Array  # their connectors
    no_least_kw: Array  # [connector]: zeros, since a car can give any power


class Opened(NamedTuple):
    cars_give_kw: float
    battery_can_give_kw: float
    room: Room  # for the EVs, if the battery gives all of that


@inlined
def can_give_kw(battery: Battery, stored_kwh: float, hours: float) -> float:
    return min(battery.kw, stored_kwh * battery.one_way / hours)


@inlined
def can_take_kw(battery: Battery, stored_kwh: float, hours: float) -> float:
    return min(battery.kw, (battery.kwh - stored_kwh) / battery.one_way / hours)


@inlined
def added_kwh(battery: Battery, kw: float, hours: float) -> float:
    return hours * (kw * battery.one_way if kw > 0 else kw / battery.one_way)


@inlined
def stored_after(battery: Battery, stored_kwh: float, kw: float, hours: float) -> float:
    """But for rounding, the sum is within the battery's range already."""
    return min(max(stored_kwh + added_kwh(battery, kw, hours), 0.0), battery.kwh)


@inlined
def open_slot(wiring: Wiring, storage: Storage, fleet: Fleet, cars: Array, asked: Asked, givers: Givers) -> Opened:
    building_amps = building_amps_at(wiring, asked.net_kw)
    can_give = can_give_kw(storage.battery, asked.stored_kwh, asked.hours)
    # A car that gives x loads its circuits as one would that draws x / gross^2.
    for i in givers.listed:
        givers.kw[i] /= wiring.offers[i]["gross"] ** 2
    if len(givers.listed) and (len(wiring.limit_kw) > 1 or wiring.has_amp_limits):
        outward = Room(np.inf, -building_amps)
        _scale(wiring, outward, givers.listed, givers.kw, givers.no_least_kw, cars, fleet)
    cars_give_kw, lines_kw = _loads(wiring, fleet, cars, givers.listed, givers.kw, -building_amps)
    for i in givers.listed:
        givers.kw[i] *= wiring.offers[i]["gross"] ** 2
    can_give = min(can_give, max(lines_kw, 0.0))
    room_kw = max(wiring.limit_kw[GRID] - asked.net_kw + cars_give_kw + can_give, 0.0)
    return Opened(cars_give_kw, can_give, Room(room_kw, building_amps - can_give * wiring.building_amps_per_kw))


@inlined
def keep_cap(
    wiring: Wiring, fleet: Fleet, cars: Array, asked: Asked, opened: Opened, waiting: Array, power: Array
) -> float:
    """It returns what the battery gives toward the cap. It does so only as asked, or to hold its own cap."""
    if asked.cap_kw == np.inf:
        return 0.0
    offered_kw, _ = _loads(wiring, fleet, cars, waiting, power, 0.0)
    others_kw = asked.net_kw - opened.cars_give_kw
    held_kw = min(asked.battery_cap_kw, wiring.limit_kw[GRID])
    gives_kw = min(max(-asked.battery_kw, others_kw + offered_kw - held_kw, 0.0), opened.battery_can_give_kw)
    capped_kw = max(asked.cap_kw - others_kw + gives_kw, 0.0)
    if offered_kw > capped_kw:
        _keep(wiring, Room(capped_kw, opened.room.building_amps), waiting, power, cars, fleet)
    return gives_kw


@inlined
def close_slot(
    wiring: Wiring,
    storage: Storage,
    fleet: Fleet,
    cars: Array,
    asked: Asked,
    opened: Opened,
    toward_cap_kw: float,
    waiting: Array,
    power: Array,
    givers: Givers,
) -> float:
    """It returns the battery's kW. `power` is what the EVs draw."""
    building_amps = building_amps_at(wiring, asked.net_kw)
    building_takes_kw = max(asked.net_kw + storage.export_kw, 0.0)  # of what storage gives
    drawn_kw, lines_kw = _loads(wiring, fleet, cars, waiting, power, building_amps)
    if -lines_kw > building_takes_kw + drawn_kw + TINY:
        # To relieve the fullest line, the battery would have to export on the others.
        relief_amps = min(building_takes_kw, opened.battery_can_give_kw) * wiring.building_amps_per_kw
        _keep(wiring, Room(np.inf, building_amps - relief_amps), waiting, power, cars, fleet)
        drawn_kw, lines_kw = _loads(wiring, fleet, cars, waiting, power, building_amps)

    import_kw = asked.net_kw + drawn_kw - opened.cars_give_kw
    kw = min(asked.battery_kw, can_take_kw(storage.battery, asked.stored_kwh, asked.hours))
    kw = min(kw, min(asked.battery_cap_kw, wiring.limit_kw[GRID]) - import_kw, lines_kw)
    kw = min(kw, max(asked.cap_kw - import_kw, -toward_cap_kw))
    kw = max(kw, -opened.battery_can_give_kw, -building_takes_kw - drawn_kw)

    room_to_give_kw = building_takes_kw + drawn_kw + kw
    if opened.cars_give_kw > room_to_give_kw:
        for i in givers.listed:
            givers.kw[i] *= max(room_to_give_kw, 0.0) / opened.cars_give_kw
    return kw


@inlined
def _loads(
    wiring: Wiring, fleet: Fleet, cars: Array, listed: Array, power: Array, building_amps: float
) -> tuple[float, float]:
    """These connectors' total kW, and how many kW of a balanced load the grid's lines have room for besides."""
    total_kw = 0.0
    for i in listed:
        total_kw += power[i] * wiring.offers[i]["gross"]
    if wiring.building_amps_per_kw == 0:  # the grid has no limit in amps, or there is no such load
        return total_kw, np.inf
    return total_kw, _spare_amps(wiring, fleet, cars, listed, power, building_amps) / wiring.building_amps_per_kw


# These are seldom needed, and take long to compile at each place that calls them.


@lean_helper
def _spare_amps(wiring: Wiring, fleet: Fleet, cars: Array, listed: Array, power: Array, building_amps: float) -> float:
    unload(wiring, fleet.loading, Room(0.0, building_amps))
    for i in listed:
        take(wiring, fleet.loading, i, cars[i]["phases"], power[i])
    spare_amps = np.inf
    for line in range(LINE_COUNT):
        amps = fleet.loading.amps[GRID, line]
        spare_amps = min(spare_amps, math.sqrt(max(wiring.limit_amps[GRID] ** 2 - amps.imag**2, 0.0)) - amps.real)
    return spare_amps


@lean_helper
def _keep(wiring: Wiring, room: Room, waiting: Array, power: Array, cars: Array, fleet: Fleet) -> None:
    keep_limits(wiring, room, waiting, power, cars, fleet)


@lean_helper
def _scale(wiring: Wiring, room: Room, listed: Array, power: Array, least: Array, cars: Array, fleet: Fleet) -> None:
    scale_to_limits(wiring, room, listed, power, least, cars["phases"], fleet)
