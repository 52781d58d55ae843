"""The action forms "total" and "priority": from the EVs' total power to a share for each connector."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import TINY, Batch, Loading, empty_loading
from ev_bandit_env.site.engine.charging import offer_below
from ev_bandit_env.site.engine.loading import any_overloaded, take, unload
from ev_bandit_env.site.engine.snapshot import EV, Chargers, describe_ev
from ev_bandit_env.site.engine.urgency import (
    ask_of,
    believed_hours,
    believed_kwh,
    list_waiting,
    raise_offer,
)
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiled import inlined, lean_kernel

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
    ahead: Array  # int32: how many have a lower place
    ties: Array  # by that number: how many have had it so far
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
        ahead=np.zeros(count + BLOCK, np.uint32),
        ties=np.zeros(count, np.uint64),
        order=np.zeros(count, np.uint64),
        loading=empty_loading(wiring),
    )


@lean_kernel
def share_out(
    wiring: Wiring,
    slots: Array,
    chargers: Chargers,
    batch: Batch,
    cars: Array | None,
    queue: Queue,
    shares: Array,
    action: Array,
) -> bool:
    """Fill `shares` [lane, connector]. If the action holds anything outside [-1, 1], the answer is False.

    `action` is [lane, 1], or [lane, 1 + connector] with priorities.
    """
    if not is_in_range(action):
        return False
    has_more_limits = len(wiring.limit_kw) > 1 or wiring.has_amp_limits
    for lane in range(len(action)):
        for i in range(shares.shape[1]):
            shares[lane, i] = 0.0
        now = slots[batch.clock[lane]["slot"]]
        total_kw = total_of(chargers, action[lane, 0], now)
        count = np.uint64(list_waiting(batch.wants[lane], queue.connectors))
        asked_kw = 0.0
        all_pause = True
        for at in range(count):
            ev = queue.evs[at]
            connector = queue.connectors[at]
            describe_ev(chargers, batch, cars, lane, connector, ev)
            kwh = believed_kwh(ev, chargers.hours, chargers.are_sure)
            priority = action[lane, np.uint64(1) + connector] if action.shape[1] > 1 else 0.0
            laxity = believed_hours(ev, chargers.hours) - (1 + LAXITY_OF_AN_HOUR) * kwh / ev["max_kw"]
            queue.place[at] = PRIORITY_OF_AN_HOUR * laxity - priority
            queue.ask_kw[at] = ask_of(ev, kwh, chargers.hours)
            queue.given_kw[at] = queue.ask_kw[at]
            asked_kw += queue.ask_kw[at]
            all_pause &= ev["pauses"]

        # Mostly the total is all that binds, so the circuits are followed only where that proves wrong.
        is_short = asked_kw > total_kw
        if is_short:
            _line_up(queue, count)
            _serve_total(queue, count, total_kw)
        if (is_short and not all_pause) or (has_more_limits and _overloads(wiring, queue, count, now)):
            if not is_short:
                _line_up(queue, count)
            _serve_within_circuits(wiring, queue, count, now, total_kw)
        for at in range(count):
            shares[lane, queue.connectors[at]] = queue.given_kw[at] / queue.evs[at]["charger_kw"]
    return True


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
    for first in range(0, count, BLOCK):
        place = queue.place[first:]
        ahead = queue.ahead[first:]
        for at in range(BLOCK):
            ahead[at] = 0
        for other in range(count):
            theirs = queue.place[other]
            for at in range(BLOCK):
                ahead[at] += np.uint32(theirs < place[at])
    for at in range(count):
        queue.ties[at] = 0
    for at in range(count):
        before = queue.ahead[at]
        queue.order[before + queue.ties[before]] = at
        queue.ties[before] += np.uint64(1)


@inlined
def _serve_total(queue: Queue, count: np.uint64, total_kw: float) -> None:
    spare_kw = total_kw
    for turn in range(count):
        at = queue.order[turn]
        offer = queue.ask_kw[at]
        if offer > spare_kw + TINY:
            offer = offer_below(queue.evs[at], spare_kw, 0.0)
        queue.given_kw[at] = offer
        spare_kw -= offer


@inlined
def _overloads(wiring: Wiring, queue: Queue, count: np.uint64, now: Record) -> bool:
    unload(wiring, queue.loading, now["room_kw"], now["building_amps"])
    for at in range(count):
        if queue.given_kw[at] > 0:
            take(wiring, queue.loading, queue.connectors[at], queue.evs[at]["phases"], queue.given_kw[at])
    return any_overloaded(wiring, queue.loading)


@inlined
def _serve_within_circuits(wiring: Wiring, queue: Queue, count: np.uint64, now: Record, total_kw: float) -> None:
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
        if loading.spare_kw[GRID] <= 0:
            break
        connector = queue.connectors[at]
        ask_kw = queue.ask_kw[at]
        queue.given_kw[at] = raise_offer(wiring, loading, connector, queue.evs[at], queue.given_kw[at], ask_kw)
