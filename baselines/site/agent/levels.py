"""From eagerness to power: every EV's eagerness is lowered by one level, the least at which a limit is kept.

This is `sharing.by_level` for 64 lanes at once, which is what makes training quick. It is coarser, and rounds to steps
within the search. Saved agents were trained on just that, and the env has the last word on every limit.
"""

import numpy as np

from baselines.site.agent.features import HALF, ZERO, single, within_unit
from baselines.site.agent.records import LANES, Scene
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing.limits import KW, LINE_COUNT, Limit, Room, limit_of, load_per_kw, room_beside
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined, lean_helper

BISECTIONS = 13
FINE_STEP_KW = 1e-3  # of a charger that has no steps
ROUNDS = 2  # power that an inner limit frees is handed out once more


@inlined
def share_out(
    wiring: Wiring, scene: Scene, count: int, expectations: Array, slot: Record, slot_hours: float, is_sure: bool
) -> None:
    """Within the scratch's `room_kw`, and then within the circuits."""
    evs = scene.evs[:count]
    has_least_powers = False
    for ev in evs:
        _set_range(ev, expectations[ev["expectation"]]["kwh"][0] if is_sure else single(np.inf), single(slot_hours))
        has_least_powers |= ev["min_kw"] > 0
    surplus_kw = max(-slot["net_kw"], ZERO)
    for _ in range(ROUNDS):
        _fit_total(scene, count, surplus_kw)
        if has_least_powers and _keep_those_on(evs):
            _fit_total(scene, count, surplus_kw)
            for ev in evs:
                _set_floor(ev)
        if not _fit_circuits(wiring, scene, count, room_beside(wiring, np.inf, slot["net_kw"])):
            return


@inlined
def _set_range(ev: Record, wanted_kwh: np.float32, slot_hours: np.float32) -> None:
    """An EV that is known to fill up asks for no more than the step that fills it."""
    ev["step_kw"] = max(ev["step_kw"], FINE_STEP_KW)
    least_kw = ev["min_kw"]
    step_kw = ev["step_kw"]
    for lane in range(LANES):
        beyond_least_kw = max((wanted_kwh - ev["delivered_kwh"][lane]) / slot_hours - least_kw, ZERO)
        filling_kw = least_kw + (np.floor(beyond_least_kw / step_kw) + single(1)) * step_kw
        ev["ask_kw"][lane] = min(ev["max_kw"][lane], filling_kw)
    _set_floor(ev)


@inlined
def _set_floor(ev: Record) -> None:
    floor_kw = ZERO if ev["pauses"] else ev["min_kw"]
    for lane in range(LANES):
        ev["floor_kw"][lane] = floor_kw


@inlined
def _keep_those_on(evs: Array) -> bool:
    """Switching one off may have freed more than was needed. So fix who is on, and say if any was switched off."""
    switched_off = 0
    for ev in evs:
        least_kw = ev["min_kw"]
        for lane in range(LANES):
            is_on = ev["offer_kw"][lane] > 0
            switched_off += (not is_on) & (ev["ask_kw"][lane] > 0)
            ev["floor_kw"][lane] = least_kw if is_on else ZERO
            ev["ask_kw"][lane] = ev["ask_kw"][lane] if is_on else ZERO
    if not switched_off:
        for ev in evs:
            _set_floor(ev)
    return switched_off > 0


@inlined
def _fit_total(scene: Scene, count: int, surplus_kw: np.float32) -> None:
    for at in range(count):
        scene.members[at] = at
        scene.per_kw[at] = 1
    _fit(scene, count, ZERO, surplus_kw, False)


@inlined
def _fit_circuits(wiring: Wiring, scene: Scene, count: int, room: Room) -> bool:
    """Say whether any of their limits cut an offer. Such an EV asks for no more than that from then on."""
    work = scene.work[0]
    was_cut = False
    for circuit, outer in enumerate(wiring.parent):
        for line in range(KW, LINE_COUNT):
            limit = limit_of(wiring, circuit, line, room)
            if limit.most == np.inf or (line == KW and outer < 0):
                continue
            members = _list_members(wiring, scene, count, limit)
            for lane in range(LANES):
                work["cap"][lane] = limit.most
            was_cut |= _fit(scene, members, single(limit.idle_load.real), ZERO, True)
    return was_cut


@inlined
def _list_members(wiring: Wiring, scene: Scene, count: int, limit: Limit) -> int:
    members = 0
    for at, ev in enumerate(scene.evs[:count]):
        own = wiring.circuit[ev["connector"]]
        while 0 <= own < limit.circuit:
            own = wiring.parent[own]
        per_kw = load_per_kw(wiring, limit, ev["connector"], ev["phases"])
        if own == limit.circuit and per_kw.real != 0:
            scene.members[members] = at
            scene.per_kw[members] = per_kw
            members += 1
    return members


@lean_helper
def _fit(scene: Scene, members: int, other_load: np.float32, surplus_kw: np.float32, is_circuit: bool) -> bool:
    """Find each lane's level by bisection, set the members' offers, and say whether any lane needed a level.

    A circuit's limit is the scratch's `cap`, and it only cuts offers. The total's is `room_kw`, but below the
    `surplus_level` only the solar surplus is worth having.
    """
    work = scene.work[0]
    for lane in range(LANES):
        work["low"][lane] = ZERO
        work["high"][lane] = ZERO
        work["level"][lane] = ZERO
    for at in scene.members[:members]:
        ev = scene.evs[at]
        for lane in range(LANES):
            work["high"][lane] = max(work["high"][lane], ev["eagerness"][lane])

    for bisection in range(BISECTIONS + 1):
        _add_up(scene, members, other_load, is_circuit)
        too_much = 0
        for lane in range(LANES):
            level = work["level"][lane]
            limit = work["cap"][lane] if is_circuit else work["room_kw"][lane]
            if not is_circuit and level < work["surplus_level"][lane]:
                limit = min(limit, surplus_kw)
            fits = work["load"][0, lane] ** 2 + work["load"][1, lane] ** 2 <= limit * limit
            too_much += not fits
            work["low"][lane] = work["low"][lane] if fits else level
            work["high"][lane] = level if fits else work["high"][lane]
            work["level"][lane] = (work["low"][lane] + work["high"][lane]) * HALF
        if bisection == 0 and not too_much:
            if is_circuit:
                return False
            break

    for at in scene.members[:members]:
        ev = scene.evs[at]
        for lane in range(LANES):
            offer_kw = _offer_at(ev, lane, work["high"][lane], is_circuit)
            is_cut = is_circuit & (work["high"][lane] > 0)
            ev["offer_kw"][lane] = offer_kw
            ev["ask_kw"][lane] = offer_kw if is_cut else ev["ask_kw"][lane]
    return True


@inlined
def _add_up(scene: Scene, members: int, other_load: np.float32, is_circuit: bool) -> None:
    work = scene.work[0]
    for lane in range(LANES):
        work["load"][0, lane] = other_load
        work["load"][1, lane] = ZERO
    for place in range(members):
        ev = scene.evs[scene.members[place]]
        real = single(scene.per_kw[place].real)
        imaginary = single(scene.per_kw[place].imag)
        for lane in range(LANES):
            offer_kw = _offer_at(ev, lane, work["level"][lane], is_circuit)
            work["load"][0, lane] += real * offer_kw
            work["load"][1, lane] += imaginary * offer_kw


@inlined
def _offer_at(ev: Record, lane: int, level: np.float32, only_cuts: bool) -> np.float32:
    """The nearest that its charger can offer."""
    least_kw = ev["min_kw"]
    step_kw = ev["step_kw"]
    wanted_kw = ev["max_kw"][lane] * within_unit(ev["eagerness"][lane] - level)
    in_steps_kw = least_kw + np.ceil(max(wanted_kw - least_kw, ZERO) * (single(1) / step_kw)) * step_kw
    offer_kw = in_steps_kw if wanted_kw > min(least_kw, ev["max_kw"][lane]) * HALF else ev["floor_kw"][lane]
    return min(offer_kw, ev["offer_kw"][lane] if only_cuts else ev["ask_kw"][lane])
