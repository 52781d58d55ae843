"""The action forms "total" and "priority": from the EVs' total power to an offer at each connector."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Batch, Fleet, Loading, Model, empty_loading
from ev_bandit_env.site.engine.loading import any_overloaded, take, unload
from ev_bandit_env.site.engine.rules import charge, deliver, end_slot, is_running, observe
from ev_bandit_env.site.engine.snapshot import Chargers, describe_ev
from ev_bandit_env.site.engine.urgency import (
    ask_of,
    believed_hours,
    believed_kwh,
    list_waiting,
    raise_offer,
)
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiled import inlined, lean_kernel, unsigned_range

ACTION_ERROR = 1e-6  # of an action that has passed through float32
# An EV's place in the queue is one number, in which laxity and then demand only break ties.
PRIORITY_OF_AN_HOUR = 1e-5  # of laxity
LAXITY_OF_AN_HOUR = 1e-4  # of charging that is still needed
BLOCK = 32  # places that are compared at once


class Queue(NamedTuple):
    """Scratch for one lane. Arrays go by the EVs that take more, in the order of their connectors."""

    connectors: Array
    evs: Array  # EV
    ask_kw: Array
    given_kw: Array
    place: Array  # float32: the lowest is served first
    ties: Array  # by the number of EVs with a lower place: how many have had that number so far
    order: Array  # of serving
    loading: Loading


def empty_queue(wiring: Wiring) -> Queue:
    count = len(wiring.kw)
    return Queue(
        connectors=np.zeros(count, np.uint64),
        evs=np.zeros(count, EV),
        ask_kw=np.zeros(count),
        given_kw=np.zeros(count),
        place=np.zeros(count + BLOCK, np.float32),
        ties=np.zeros(count, np.uint64),
        order=np.zeros(count, np.uint64),
        loading=empty_loading(wiring),
    )


@lean_kernel
def step_by_total(
    model: Model,
    batch: Batch,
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
    if not is_in_range(action):
        return False
    for lane in range(len(action)):
        if is_running(batch, lane):
            count = np.uint64(list_waiting(batch.wants[lane], queue.connectors))
            _offer(model, batch, chargers, cars, queue, count, lane, action[lane])
            if fleet is None:
                ev_kw = deliver(model, batch, lane)
            else:
                ev_kw = charge(model, batch, fleet, lane, queue.connectors[:count])
            end_slot(model, batch, fleet, lane, ev_kw)
    observe(model, batch, fleet, observation)
    return True


@inlined
def _offer(
    model: Model,
    batch: Batch,
    chargers: Chargers,
    cars: Array | None,
    queue: Queue,
    count: np.uint64,
    lane: int,
    action: Array,
) -> None:
    """Give each of the `count` EVs that take more a power that its charger can offer, within the limits."""
    wiring = model.wiring
    now = model.tables.slots[batch.clock[lane]["slot"]]
    total_kw = total_of(chargers, action[0], now)
    asked_kw = 0.0
    for at in range(count):
        ev = queue.evs[at]
        connector = queue.connectors[at]
        describe_ev(chargers, batch, cars, lane, connector, ev)
        kwh = believed_kwh(ev, chargers.hours, chargers.are_sure)
        priority = action[np.uint64(1) + connector] if len(action) > 1 else 0.0
        laxity = believed_hours(ev, chargers.hours) - (1 + LAXITY_OF_AN_HOUR) * kwh / ev["max_kw"]
        queue.place[at] = PRIORITY_OF_AN_HOUR * laxity - priority
        queue.ask_kw[at] = ask_of(ev, kwh, chargers.hours)
        queue.given_kw[at] = queue.ask_kw[at]
        asked_kw += queue.ask_kw[at]

    has_more_limits = len(wiring.limit_kw) > 1 or wiring.has_amp_limits
    if asked_kw > total_kw or (has_more_limits and _overloads(wiring, queue, count, now)):
        _line_up(queue, count)
        _serve_in_turn(wiring, queue, count, now, total_kw)

    power = batch.power[lane]
    for i in range(len(power)):
        power[i] = 0.0
    for at in range(count):
        power[queue.connectors[at]] = queue.given_kw[at]


@inlined
def is_in_range(action: Array) -> bool:
    valid = True
    for entry in action.flat:
        valid &= abs(entry) <= 1 + ACTION_ERROR
    return valid


@inlined
def total_of(chargers: Chargers, level: float, now: Record) -> float:
    """In kW. The highest level asks for all that the limits allow."""
    asked_kw = chargers.most_kw * (np.float64(level) + 1) / 2 if level < 1 else np.inf
    return min(max(asked_kw, 0.0), now["room_kw"])


@inlined
def _line_up(queue: Queue, count: np.uint64) -> None:
    """Each EV's turn is the number of those before it. Counting has no branches, so it beats sorting a few dozen."""
    blocks = (np.int64(count) + BLOCK - 1) // BLOCK  # rounded up
    padded = queue.place[: blocks * BLOCK]
    for at in unsigned_range(int(count), len(padded)):
        padded[at] = np.inf
    for at in range(count):
        queue.ties[at] = 0
    for at in range(count):
        before = _count_below(padded, padded[at])
        queue.order[before + queue.ties[before]] = at
        queue.ties[before] += np.uint64(1)


@inlined
def _count_below(places: Array, place: float) -> np.uint32:
    """In 32 bits and over whole blocks, so that the loop is vectorised with no remainder."""
    below = np.uint32(0)
    for at in unsigned_range(0, len(places)):
        below = np.uint32(below + np.uint32(places[at] < place))
    return below


@inlined
def _overloads(wiring: Wiring, queue: Queue, count: np.uint64, now: Record) -> bool:
    unload(wiring, queue.loading, now["room_kw"], now["building_amps"])
    for at in range(count):
        if queue.given_kw[at] > 0:
            take(wiring, queue.loading, queue.connectors[at], queue.evs[at]["phases"], queue.given_kw[at])
    return any_overloaded(wiring, queue.loading)


@inlined
def _serve_in_turn(wiring: Wiring, queue: Queue, count: np.uint64, now: Record, total_kw: float) -> None:
    """Chargers that never pause get their least power whatever the total. What is left of it then goes in turn."""
    loading = queue.loading
    unload(wiring, loading, now["room_kw"], now["building_amps"])
    spare_kw = total_kw
    for at in queue.order[:count]:
        ev = queue.evs[at]
        least_kw = 0.0 if ev["pauses"] else ev["min_kw"]
        queue.given_kw[at] = raise_offer(wiring, loading, queue.connectors[at], ev, 0.0, least_kw)
        spare_kw -= queue.given_kw[at]
    loading.spare_kw[GRID] = spare_kw
    for at in queue.order[:count]:
        ev = queue.evs[at]
        given_kw = queue.given_kw[at]
        if loading.spare_kw[GRID] <= 0:
            break
        can_reach_least_power = given_kw + loading.spare_kw[GRID] + TINY >= ev["min_kw"]
        if can_reach_least_power:
            queue.given_kw[at] = raise_offer(wiring, loading, queue.connectors[at], ev, given_kw, queue.ask_kw[at])
