"""The rules of a site, written once, as a compiled kernel over a batch of lanes. `Lanes` checks what comes in.

`fleet` is None at an ideal site. Numba then leaves out every branch that needs it. `storage` has the step of a site
with a battery or discharging cars.
"""

import numpy as np

from ev_bandit_env.site.engine.arrays import DONE, Fleet, SiteBatch, SiteModel
from ev_bandit_env.site.engine.charging import list_waiting, mean_kw, plug_in, update_range
from ev_bandit_env.site.engine.encoding import encode, encode_car
from ev_bandit_env.site.engine.metering import Exchange, open_bill_if_due, pay
from ev_bandit_env.site.engine.scaling import fit_unpaused, keep_ideal_limits, keep_limits
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing.limits import TINY, Room, room_beside
from ev_bandit_env.site.sharing.offers import offer_below
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

SHARE_ERROR = 1e-6  # of a share that has passed through float32


@lean_kernel
def step(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, action: Array, observation: Array) -> bool:
    """Advance the lanes that have not ended, and fill the rows that `observation` has, which may be none.

    `action` is [lane, connector]. If it holds anything but shares, nothing changes and the answer is False.
    """
    valid = True
    for share in action.flat:
        valid &= (share >= -SHARE_ERROR) & (share <= 1 + SHARE_ERROR)
    if not valid:
        return False
    for lane in range(len(action)):
        if is_running(batch, lane):
            if fleet is None:
                _offer_to_ideal_cars(model, batch, lane, action[lane])
                flowed = deliver(model, batch, lane)
            else:
                waiting = fleet.waiting[: list_waiting(batch.wants[lane], fleet.waiting)]
                room = room_now(model, batch, lane)
                capped_kw = capped_kw_now(model, batch, lane)
                offer(model.wiring, fleet, lane, waiting, action[lane], room, capped_kw, batch.power[lane])
                flowed = charge(model, batch, fleet, lane, waiting)
            end_slot(model, batch, fleet, lane, flowed)
    observe(model, batch, fleet, observation)
    return True


@lean_kernel
def reset(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, lanes: Array) -> None:
    """Start these lanes, which are empty and have their span set."""
    for lane in lanes:
        batch.clock[lane]["cap_kw"] = np.inf
        batch.clock[lane]["battery_cap_kw"] = np.inf
        _begin_slot(model, batch, fleet, lane)


@lean_kernel
def observe(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, observation: Array) -> None:
    for lane in range(len(observation)):
        encode(model, batch, fleet, lane, observation[lane])


@inlined
def is_running(batch: SiteBatch, lane: int) -> bool:
    return batch.clock[lane]["slot"] < batch.clock[lane]["stop"]


@inlined
def room_now(model: SiteModel, batch: SiteBatch, lane: int) -> Room:
    now = model.tables.slots[batch.clock[lane]["slot"]]
    return room_beside(model.wiring, now["room_kw"], now["net_kw"])


@inlined
def capped_kw_now(model: SiteModel, batch: SiteBatch, lane: int) -> float:
    """What both the grid's limit and the policy's cap leave the EVs."""
    now = model.tables.slots[batch.clock[lane]["slot"]]
    return min(now["room_kw"], max(batch.clock[lane]["cap_kw"] - now["net_kw"], 0.0))


@inlined
def end_slot(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, lane: int, flowed: Exchange) -> None:
    """Pay for what the EVs drew, and move on to the next slot."""
    unmet_kwh = _let_leave(model, batch, fleet, lane)
    pay(model, batch, lane, flowed, unmet_kwh)
    clock = batch.clock[lane]
    clock["slot"] += 1
    batch.outcome[lane, DONE] = clock["slot"] >= clock["stop"]
    _begin_slot(model, batch, fleet, lane)


@inlined
def _offer_to_ideal_cars(model: SiteModel, batch: SiteBatch, lane: int, shares: Array) -> None:
    """`offer`, where that comes down to a loop that is vectorised. A test holds the two together."""
    kw = model.wiring.kw
    least = model.wiring.min_kw
    power = batch.power[lane]
    wants = batch.wants[lane]
    for i in range(len(kw)):
        asked = min(np.float64(shares[i]), 1.0) * kw[i]
        is_on = (asked >= least[i] * (1 - SHARE_ERROR)) & (wants[i] > 0)
        power[i] = max(asked, least[i]) if is_on else 0.0
    keep_ideal_limits(model.wiring, Room(capped_kw_now(model, batch, lane), 0.0), power)


@inlined
def offer(
    wiring: Wiring, fleet: Fleet, lane: int, waiting: Array, shares: Array, room: Room, capped_kw: float, power: Array
) -> None:
    """Turn each request into a power that its charger can offer and its car can take, within the limits and the cap.

    Only a limit can switch off a charger that never pauses.
    """
    cars = fleet.cars[lane]
    for i in range(len(power)):
        power[i] = 0.0
    any_unpaused = False
    for i in waiting:
        car = cars[i]
        asked_kw = max(np.float64(shares[i]), 0.0) * car["charger_kw"]
        car["place"] = -asked_kw
        power[i] = offer_below(car, asked_kw, SHARE_ERROR * car["max_kw"])
        if not car["pauses"]:
            power[i] = max(power[i], car["min_kw"])
            any_unpaused = True
    if any_unpaused:
        fit_unpaused(wiring, room, waiting, power, cars, fleet)
    keep_limits(wiring, Room(capped_kw, room.building_amps), waiting, power, cars, fleet)


@inlined
def charge(model: SiteModel, batch: SiteBatch, fleet: Fleet, lane: int, waiting: Array) -> Exchange:
    """`deliver`, to cars that may taper, through chargers that may have losses."""
    draw(model, batch, fleet, lane, waiting)
    return fill_cars(model, batch, fleet, lane, waiting)


@inlined
def deliver(model: SiteModel, batch: SiteBatch, lane: int) -> Exchange:
    """Turn the offers into what the EVs draw, and give them that."""
    _cut_to_wants(model, batch, lane)
    total_kw = _fill(model, batch, lane)
    return Exchange(total_kw, total_kw, 0.0, 0.0)


@inlined
def draw(model: SiteModel, batch: SiteBatch, fleet: Fleet, lane: int, waiting: Array) -> None:
    power = batch.power[lane]
    for i in waiting:
        power[i] = mean_kw(fleet.cars[lane, i], power[i], model.terms.hours)
    _cut_to_wants(model, batch, lane)


@inlined
def fill_cars(model: SiteModel, batch: SiteBatch, fleet: Fleet, lane: int, waiting: Array) -> Exchange:
    power = batch.power[lane]
    cars = fleet.cars[lane]
    total_kw = _fill(model, batch, lane)
    lost_kw = 0.0
    for i in waiting:
        lost_kw += power[i] * (model.wiring.offers[i]["gross"] - 1)
        cars[i]["room_kwh"] -= power[i] * model.terms.hours
        if cars[i]["taper_hours"] or not batch.wants[lane, i]:  # or else its range is as it was
            update_range(cars[i], batch.wants[lane, i])
            encode_car(model, fleet, lane, i)
    return Exchange(total_kw, total_kw + lost_kw, 0.0, 0.0)


@inlined
def _cut_to_wants(model: SiteModel, batch: SiteBatch, lane: int) -> None:
    power = batch.power[lane]
    wants = batch.wants[lane]
    for i in range(len(power)):
        power[i] = min(power[i], wants[i] * (1 / model.terms.hours))
    _share_plugs(model, batch, lane)


@inlined
def _fill(model: SiteModel, batch: SiteBatch, lane: int) -> float:
    """It returns the EVs' total kW."""
    hours = model.terms.hours
    power = batch.power[lane]
    wants = batch.wants[lane]
    had = batch.had[lane]
    for i in range(len(power)):
        left = wants[i] - power[i] * hours
        wants[i] = left if left > TINY else 0.0
        had[i] += power[i] * hours
    total = 0.0
    for i in range(len(power)):
        total += power[i]
    return total


@inlined
def _share_plugs(model: SiteModel, batch: SiteBatch, lane: int) -> None:
    """An EV that took over a plug within this slot gets only the current that those before it left."""
    clock = batch.clock[lane]
    sessions = model.sessions
    power = batch.power[lane]
    for latest in range(clock["first_arrival"], clock["session"]):
        if sessions[latest]["follows"]:
            i = sessions[latest]["connector"]
            spare_on_a_phase = model.wiring.kw[i] / model.wiring.offers[i]["phases"]
            earlier = latest
            while sessions[earlier]["follows"]:
                earlier -= sessions[earlier]["follows"]
                spare_on_a_phase -= power[sessions[earlier]["connector"]] / sessions[earlier]["phases"]
            power[i] = min(power[i], max(spare_on_a_phase, 0.0) * sessions[latest]["phases"])


@inlined
def _let_leave(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, lane: int) -> float:
    """Free the connectors of the EVs that leave after this slot, and return the kWh that they still wanted."""
    next_slot = batch.clock[lane]["slot"] + 1
    leaves = batch.leaves[lane]
    unmet_kwh = 0.0
    for i in range(len(leaves)):
        if leaves[i] == next_slot:
            unmet_kwh += batch.wants[lane, i]
            leaves[i] = 0
            batch.arrived[lane, i] = 0
            batch.wants[lane, i] = 0.0
            batch.had[lane, i] = 0.0
            batch.told_leaves[lane, i] = np.nan
            batch.told_kwh[lane, i] = np.nan
            if fleet is not None:
                fleet.cars[lane, i]["phases"] = 0
                fleet.cars[lane, i]["discharge_kw"] = 0.0
                fleet.giving_shares[lane, i] = 0.0
                update_range(fleet.cars[lane, i], 0.0)
                encode_car(model, fleet, lane, i)
    return unmet_kwh


@inlined
def _begin_slot(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, lane: int) -> None:
    """Open a new month's bill if one begins, and admit the EVs that arrive."""
    open_bill_if_due(model, batch, lane)
    clock = batch.clock[lane]
    clock["first_arrival"] = clock["session"]
    while clock["session"] < clock["end_session"] and model.sessions[clock["session"]]["arrives"] == clock["slot"]:
        session = model.sessions[clock["session"]]
        i = session["connector"]
        batch.arrived[lane, i] = clock["slot"]
        batch.leaves[lane, i] = session["leaves"]
        batch.wants[lane, i] = session["kwh"]
        batch.told_leaves[lane, i] = session["told_leaves"]
        batch.told_kwh[lane, i] = session["told_kwh"]
        if fleet is not None:
            plug_in(model.wiring, session, fleet.cars[lane, i])
            fleet.giving_shares[lane, i] = fleet.cars[lane, i]["discharge_kw"] / model.wiring.kw[i]
            encode_car(model, fleet, lane, i)
        clock["session"] += 1
