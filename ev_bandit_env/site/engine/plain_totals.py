"""`totals.share_out`, where that comes down to loops that are vectorised. A test holds the two together.

That is at a site with ideal cars, no least powers and only the grid's limit. An EV then gets what is left of the total
after those before it in the queue, so no order is needed: only the sum of their asks.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import Batch
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.engine.totals import LAXITY_OF_AN_HOUR, PRIORITY_OF_AN_HOUR, is_in_range, total_of
from ev_bandit_env.site.engine.urgency import ASSUMED_HOURS, ASSUMED_KWH, list_waiting
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel, unsigned_range

BLOCK = 32  # connectors, to which the scratch is padded, so that no loop has a slow remainder


class Scratch(NamedTuple):
    """[connector]"""

    kw: Array
    per_kw: Array
    waiting: Array
    ask_kw: Array
    place: Array  # float32: the lowest is served first
    ahead_kw: Array  # float32: what those before it ask for


def scratch_for(kw: Array) -> Scratch:
    padded = -(-len(kw) // BLOCK) * BLOCK
    by_place = (np.zeros(padded, np.float32) for _ in range(2))
    return Scratch(kw, 1 / kw, np.zeros(len(kw), np.uint64), np.zeros(len(kw)), *by_place)


@lean_kernel
def share_out_plainly(
    slots: Array, chargers: Chargers, batch: Batch, scratch: Scratch, shares: Array, action: Array
) -> bool:
    if not is_in_range(action):
        return False
    ask_kw = scratch.ask_kw
    place = scratch.place
    ahead_kw = scratch.ahead_kw
    for lane in range(len(action)):
        waiting = scratch.waiting[: list_waiting(batch.wants[lane], scratch.waiting)]
        if not len(waiting):  # the env ignores its shares
            continue
        total_kw = total_of(chargers, action[lane, 0], slots[batch.clock[lane]["slot"]])
        _ask(chargers, batch, lane, scratch)
        priorities = action[lane, 1:]
        for i in unsigned_range(0, len(priorities)):
            place[i] -= priorities[i]
        for i in unsigned_range(0, len(ahead_kw)):
            ahead_kw[i] = 0
        for other in waiting:
            their_place = place[other]
            their_kw = np.float32(ask_kw[other])
            tie = np.int32(other)
            for i in unsigned_range(0, len(ahead_kw)):
                is_before = (their_place < place[i]) | ((their_place == place[i]) & (tie < np.int32(i)))
                ahead_kw[i] += their_kw if is_before else np.float32(0)
        own_shares = shares[lane]
        for i in unsigned_range(0, len(ask_kw)):
            own_shares[i] = min(max(total_kw - ahead_kw[i], 0.0), ask_kw[i]) * scratch.per_kw[i]
    return True


@inlined
def _ask(chargers: Chargers, batch: Batch, lane: int, scratch: Scratch) -> None:
    """What `urgency` believes and asks for at every connector, whether or not its EV takes more."""
    hours = chargers.hours
    per_hour = 1 / hours
    least_slots = 0.0 if chargers.are_sure else 1.0
    slot = np.float32(batch.clock[lane]["slot"])
    assumed_slots = np.float32(ASSUMED_HOURS * per_hour)
    had = batch.had[lane]
    told_kwh = batch.told_kwh[lane]
    told_leaves = batch.told_leaves[lane]
    arrived = batch.arrived[lane]
    for i in unsigned_range(0, len(had)):
        kwh = (ASSUMED_KWH if np.isnan(told_kwh[i]) else told_kwh[i]) - had[i]
        kwh = max(kwh, least_slots * scratch.kw[i] * hours)
        assumed_leaves = np.float32(arrived[i]) + assumed_slots
        slots_left = max((assumed_leaves if np.isnan(told_leaves[i]) else told_leaves[i]) - slot, np.float32(1))
        scratch.ask_kw[i] = min(kwh * per_hour, scratch.kw[i])
        laxity = slots_left * hours - (1 + LAXITY_OF_AN_HOUR) * kwh * scratch.per_kw[i]
        scratch.place[i] = PRIORITY_OF_AN_HOUR * laxity
