"""A step at a site with a battery or discharging cars, in any form of action. `balancing` has its rules."""

import numpy as np

from ev_bandit_env.site.engine.arrays import BATTERY_KW, STORED_KWH, Fleet, SiteBatch, SiteModel
from ev_bandit_env.site.engine.balancing import Asked, Givers, close_slot, keep_cap, open_slot, stored_after
from ev_bandit_env.site.engine.charging import car_can_give_kw, list_waiting, update_range
from ev_bandit_env.site.engine.encoding import encode_car
from ev_bandit_env.site.engine.metering import Exchange
from ev_bandit_env.site.engine.rules import SHARE_ERROR, draw, end_slot, fill_cars, is_running, offer
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.engine.totals import Queue, offer_total
from ev_bandit_env.site.hardware.storage import Discharging, Storage
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel


def empty_givers(connectors: int) -> Givers:
    return Givers(np.zeros(connectors), np.zeros(connectors, np.uint64), np.zeros(connectors))


@lean_kernel
def step_with_storage(
    model: SiteModel,
    batch: SiteBatch,
    fleet: Fleet,
    storage: Storage,
    chargers: Chargers,
    scratch: Givers,
    queue: Queue | None,
    low: Array,
    action: Array,
    observation: Array,
) -> bool:
    """`rules.step`, or with a `queue` `step_by_total`. The lanes' clocks hold the caps and the battery's power.

    `low` are the least values of the EVs' entries, with which an action begins. It fills no observation.
    """
    valid = True
    for lane in range(len(action)):
        row = action[lane]
        for at in range(len(low)):
            valid &= (row[at] >= low[at] - SHARE_ERROR) & (row[at] <= 1 + SHARE_ERROR)
    if not valid:
        return False

    wiring = model.wiring
    hours = model.terms.hours
    for lane in range(len(action)):
        if not is_running(batch, lane):
            continue
        row = action[lane, : len(low)]
        clock = batch.clock[lane]
        cars = fleet.cars[lane]
        power = batch.power[lane]
        net_kw = model.tables.slots[clock["slot"]]["net_kw"]
        asked = Asked(hours, net_kw, clock["stored_kwh"], clock["battery_kw"], clock["cap_kw"], clock["battery_cap_kw"])
        givers = _ask_to_give(model, batch, fleet, storage.discharging, scratch, lane, row, queue is None)
        opened = open_slot(wiring, storage, fleet, cars, asked, givers)
        if queue is None:
            waiting = fleet.waiting[: _list_takers(batch.wants[lane], givers, fleet.waiting)]
            offer(wiring, fleet, lane, waiting, row, opened.room, opened.room.kw, power)
        else:
            count = np.uint64(_list_takers(batch.wants[lane], givers, queue.connectors))
            waiting = queue.connectors[:count]
            offer_total(wiring, batch, chargers, fleet.cars, queue, count, lane, row, opened.room, opened.room.kw)
        toward_cap_kw = keep_cap(wiring, fleet, cars, asked, opened, waiting, power)
        draw(model, batch, fleet, lane, waiting)
        battery_kw = close_slot(wiring, storage, fleet, cars, asked, opened, toward_cap_kw, waiting, power, givers)

        drawn = fill_cars(model, batch, fleet, lane, waiting)
        given = _drain_cars(model, batch, fleet, storage.discharging, givers, lane)
        clock["stored_kwh"] = stored_after(storage.battery, clock["stored_kwh"], battery_kw, hours)
        batch.outcome[lane, BATTERY_KW] = battery_kw
        batch.outcome[lane, STORED_KWH] = clock["stored_kwh"]
        wear = given.wear + storage.battery.wear_price * max(-battery_kw, 0.0) * hours
        flowed = Exchange(drawn.delivered_kw + given.delivered_kw, drawn.ev_kw + given.ev_kw, battery_kw, wear)
        end_slot(model, batch, fleet, lane, flowed)
    return True


@inlined
def _ask_to_give(
    model: SiteModel,
    batch: SiteBatch,
    fleet: Fleet,
    discharging: Discharging,
    scratch: Givers,
    lane: int,
    action: Array,
    is_by_share: bool,
) -> Givers:
    """A total below -1 asks every car for that share of what it can give."""
    shares = fleet.giving_shares[lane]
    count = 0
    if is_by_share or action[0] < -1:
        for i in range(len(shares)):  # with no branch, as in `list_waiting`
            scratch.listed[count] = i
            count += (shares[i] > 0) & ((action[i] if is_by_share else -1.0) < -SHARE_ERROR)
    for i in scratch.listed[:count]:
        car = fleet.cars[lane, i]
        can_kw = car_can_give_kw(
            car, batch.had[lane, i], discharging.lend_kwh, discharging.efficiency, model.terms.hours
        )
        scratch.kw[i] = min(-action[i] * car["charger_kw"], can_kw) if is_by_share else min(-1 - action[0], 1) * can_kw
    # An EV that follows another at its plug within this slot gives nothing yet.
    for latest in range(batch.clock[lane]["first_arrival"], batch.clock[lane]["session"]):
        if model.sessions[latest]["follows"]:
            scratch.kw[model.sessions[latest]["connector"]] = 0.0
    return Givers(scratch.kw, scratch.listed[:count], scratch.no_least_kw)


@inlined
def _list_takers(wants: Array, givers: Givers, waiting: Array) -> int:
    """`list_waiting`, without those that give."""
    count = list_waiting(wants, waiting)
    if not len(givers.listed):
        return count
    kept = 0
    for i in waiting[:count]:
        waiting[kept] = i
        kept += givers.kw[i] == 0
    return kept


@inlined
def _drain_cars(
    model: SiteModel, batch: SiteBatch, fleet: Fleet, discharging: Discharging, givers: Givers, lane: int
) -> Exchange:
    """`givers.kw` is left all zero for the next lane."""
    hours = model.terms.hours
    given_kw = 0.0
    at_meter_kw = 0.0
    for i in givers.listed:
        kw = givers.kw[i]
        givers.kw[i] = 0.0
        kwh = kw * hours / discharging.efficiency
        batch.power[lane, i] -= kw
        batch.wants[lane, i] += kwh
        batch.had[lane, i] -= kwh
        fleet.cars[lane, i]["room_kwh"] += kwh
        update_range(fleet.cars[lane, i], batch.wants[lane, i])
        encode_car(model, fleet, lane, i)
        given_kw += kw
        at_meter_kw += kw / model.wiring.offers[i]["gross"]
    return Exchange(-given_kw / discharging.efficiency, -at_meter_kw, 0.0, discharging.wear_price * given_kw * hours)
