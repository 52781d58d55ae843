"""The env's own rule for offers, outside an env: for a cap under ideal sensing, and for a live controller."""

import numpy as np

from ev_bandit_env.site.engine.arrays import Fleet, empty_fleet
from ev_bandit_env.site.engine.rules import offer
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel

_OF_THE_CAR = ("phases", "charger_kw", "step_kw", "pauses", "max_kw", "min_kw")


def trimmed(wiring: Wiring, evs: Array, asked: Setpoints, net_kw: float) -> Array:
    """[connector]: the kW that are offered to these `evs.EV` records, beside a building that draws `net_kw`."""
    fleet = empty_fleet(1, wiring)
    for name in _OF_THE_CAR:
        fleet.cars[name] = evs[name]
    room_kw = max(wiring.limit_kw[GRID] - net_kw, 0.0)
    capped_kw = room_kw if asked.cap_kw is None else min(room_kw, max(asked.cap_kw - net_kw, 0.0))
    waiting = np.flatnonzero(evs["takes_more"]).astype(np.uint64)
    kw = np.empty(len(evs))
    _offer(wiring, fleet, waiting, asked.kw / evs["charger_kw"], float(net_kw), room_kw, capped_kw, kw)
    return kw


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
