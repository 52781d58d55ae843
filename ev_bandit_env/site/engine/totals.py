"""The action forms "total" and "priority": from the EVs' total power to an offer at each connector."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import Fleet, SiteBatch, SiteModel
from ev_bandit_env.site.engine.charging import list_waiting
from ev_bandit_env.site.engine.rules import capped_kw_now, charge, deliver, end_slot, is_running, observe, room_now
from ev_bandit_env.site.engine.snapshot import Chargers, describe_ev
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.urgency import ask_of, believed_hours, believed_kwh
from ev_bandit_env.site.sharing.in_turn import give_floors, line_up, raise_offers
from ev_bandit_env.site.sharing.limits import Room
from ev_bandit_env.site.sharing.loading import Loading, any_overloaded, empty_loading, take, unload
from ev_bandit_env.support.arrays import ACTION_ERROR, Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

# An EV's place in the queue is one number, in which laxity and then demand only break ties.
PRIORITY_OF_AN_HOUR = 1e-5  # of laxity
LAXITY_OF_AN_HOUR = 1e-4  # of charging that is still needed


class Queue(NamedTuple):
    """Scratch for one lane."""

    evs: Array  # EV [connector]
    ask_kw: Array  # [connector]
    place: Array  # float32 [connector]: the lowest is served first
    loading: Loading
    # For the EVs that take more
    connectors: Array
    order: Array  # their connectors, as they are served


def empty_queue(wiring: Wiring) -> Queue:
    count = len(wiring.kw)
    return Queue(
        evs=np.zeros(count, EV),
        ask_kw=np.zeros(count),
        loading=empty_loading(len(wiring.limit_kw)),
        connectors=np.zeros(count, np.uint64),
        place=np.zeros(count, np.float32),
        order=np.zeros(count, np.uint64),
    )


@lean_kernel
def step_by_total(
    model: SiteModel,
    batch: SiteBatch,
    fleet: Fleet | None,
    chargers: Chargers,
    cars: Array | None,
    queue: Queue,
    action: Array,
    observation: Array,
) -> bool:
    """`rules.step`, for an action that is [lane, 1], or [lane, 1 + connector] with priorities.

    If it holds anything outside [-1, 1], nothing changes and the answer is False.
    """
    if not _is_in_range(action):
        return False
    for lane in range(len(action)):
        if is_running(batch, lane):
            count = np.uint64(list_waiting(batch.wants[lane], queue.connectors))
            room = room_now(model, batch, lane)
            capped_kw = capped_kw_now(model, batch, lane)
            offer_total(model.wiring, batch, chargers, cars, queue, count, lane, action[lane], room, capped_kw)
            if fleet is None:
                flowed = deliver(model, batch, lane)
            else:
                flowed = charge(model, batch, fleet, lane, queue.connectors[:count])
            end_slot(model, batch, fleet, lane, flowed)
    observe(model, batch, fleet, observation)
    return True


@inlined
def offer_total(
    wiring: Wiring,
    batch: SiteBatch,
    chargers: Chargers,
    cars: Array | None,
    queue: Queue,
    count: np.uint64,
    lane: int,
    action: Array,
    room: Room,
    capped_kw: float,
) -> None:
    """Give each of the `count` EVs that take more a power that its charger can offer, within the limits."""
    power = batch.power[lane]
    for i in range(len(power)):
        power[i] = 0.0
    asked_kw = 0.0
    for i in queue.connectors[:count]:
        ev = queue.evs[i]
        describe_ev(chargers, batch, cars, lane, i, ev)
        kwh = believed_kwh(ev, chargers.hours, chargers.are_sure)
        priority = action[np.uint64(1) + i] if len(action) > 1 else 0.0
        laxity = believed_hours(ev, chargers.hours) - (1 + LAXITY_OF_AN_HOUR) * kwh / ev["max_kw"]
        queue.place[i] = PRIORITY_OF_AN_HOUR * laxity - priority
        queue.ask_kw[i] = ask_of(ev, kwh, chargers.hours)
        power[i] = queue.ask_kw[i]
        asked_kw += power[i] * wiring.offers[i]["gross"]

    total_kw = _total_of(chargers, action[0], capped_kw)
    has_more_limits = len(wiring.limit_kw) > 1 or wiring.has_amp_limits
    if asked_kw > total_kw or (has_more_limits and _overloads(wiring, queue, count, room)):
        line_up(queue.connectors[:count], queue.place, queue.order)
        _serve_in_turn(wiring, queue, count, room, total_kw, power)


@inlined
def _is_in_range(action: Array) -> bool:
    valid = True
    for entry in action.flat:
        valid &= abs(entry) <= 1 + ACTION_ERROR
    return valid


@inlined
def _total_of(chargers: Chargers, level: float, room_kw: float) -> float:
    """In kW. The highest level asks for all that the limits allow."""
    asked_kw = chargers.most_kw * (np.float64(level) + 1) / 2 if level < 1 else np.inf
    return min(max(asked_kw, 0.0), room_kw)


@inlined
def _overloads(wiring: Wiring, queue: Queue, count: np.uint64, room: Room) -> bool:
    unload(wiring, queue.loading, room)
    for i in queue.connectors[:count]:
        if queue.ask_kw[i] > 0:
            take(wiring, queue.loading, i, queue.evs[i]["phases"], queue.ask_kw[i])
    return any_overloaded(wiring, queue.loading)


@inlined
def _serve_in_turn(wiring: Wiring, queue: Queue, count: np.uint64, room: Room, total_kw: float, power: Array) -> None:
    """Chargers that never pause get their least power whatever the total. What is left of it then goes in turn."""
    order = queue.order[:count]
    unload(wiring, queue.loading, room)
    give_floors(wiring, queue.loading, queue.evs, order, power)
    spare_kw = total_kw
    for i in order:
        spare_kw -= power[i] * wiring.offers[i]["gross"]
    queue.loading.spare_kw[GRID] = spare_kw
    raise_offers(wiring, queue.loading, queue.evs, order, power, queue.ask_kw)
