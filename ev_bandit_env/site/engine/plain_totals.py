"""`totals.step_by_total`, where there is a quicker way. A test holds the two together.

That is at a site with ideal cars, no least powers and only the grid's limit. The queue then needs no sorting: the
total runs out at one EV, all before it get what they ask for, and all behind it nothing.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import Batch, Model
from ev_bandit_env.site.engine.rules import deliver, end_slot, is_running, observe
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.engine.totals import LAXITY_OF_AN_HOUR, PRIORITY_OF_AN_HOUR, is_in_range, total_of
from ev_bandit_env.site.engine.urgency import ASSUMED_HOURS, ASSUMED_KWH, list_waiting
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel, unsigned_range


class Scratch(NamedTuple):
    """[connector]"""

    kw: Array
    per_kw: Array
    place: Array  # float32: the lowest is served first
    undecided: Array  # connectors, in their own order
    behind: Array  # those of them that come after a pivot


def scratch_for(kw: Array) -> Scratch:
    count = len(kw)
    return Scratch(kw, 1 / kw, np.zeros(count, np.float32), np.zeros(count, np.uint64), np.zeros(count, np.uint64))


@lean_kernel
def step_plainly_by_total(
    model: Model, batch: Batch, chargers: Chargers, scratch: Scratch, action: Array, observation: Array
) -> bool:
    if not is_in_range(action):
        return False
    for lane in range(len(action)):
        if is_running(batch, lane):
            _offer(model, batch, chargers, scratch, lane, action[lane])
            ev_kw = deliver(model, batch, lane)
            end_slot(model, batch, None, lane, ev_kw)
    observe(model, batch, None, observation)
    return True


@inlined
def _offer(model: Model, batch: Batch, chargers: Chargers, scratch: Scratch, lane: int, action: Array) -> None:
    """`deliver` then gives nothing to an EV that takes no more, whatever it is offered."""
    count = np.uint64(list_waiting(batch.wants[lane], scratch.undecided))
    if not count:
        return
    _ask(chargers, batch, lane, scratch)
    power = batch.power[lane]
    asked_kw = 0.0
    for at in range(count):
        asked_kw += power[scratch.undecided[at]]
    total_kw = total_of(chargers, action[0], model.calendar.slots[batch.clock[lane]["slot"]])
    if asked_kw > total_kw:
        priorities = action[1:]
        for i in unsigned_range(0, len(priorities)):
            scratch.place[i] -= priorities[i]
        _cut_off(scratch, count, power, total_kw)


@inlined
def _cut_off(scratch: Scratch, count: np.uint64, power: Array, total_kw: float) -> None:
    """Quickselect: each pivot settles either all who are before it in the queue, or all who are behind it."""
    spare_kw = total_kw
    while count:
        pivot = scratch.undecided[count // np.uint64(2)]
        before, behind, before_kw = _split(scratch, count, pivot, power)
        if before_kw < spare_kw:
            power[pivot] = min(power[pivot], spare_kw - before_kw)
            spare_kw -= before_kw + power[pivot]
            for at in range(behind):
                scratch.undecided[at] = scratch.behind[at]
            count = behind
        else:
            power[pivot] = 0.0
            for at in range(behind):
                power[scratch.behind[at]] = 0.0
            count = before


@inlined
def _split(scratch: Scratch, count: np.uint64, pivot: np.uint64, power: Array) -> tuple[np.uint64, np.uint64, float]:
    """Keep those before the pivot in `undecided`, and move the rest to `behind`, with no branch to mispredict.

    It returns how many each has, and what those before ask for.
    """
    before = np.uint64(0)
    behind = np.uint64(0)
    before_kw = 0.0
    pivots_place = scratch.place[pivot]
    for at in range(count):
        i = scratch.undecided[at]
        place = scratch.place[i]
        is_before = (place < pivots_place) | ((place == pivots_place) & (i < pivot))
        scratch.undecided[before] = i
        scratch.behind[behind] = i
        before += np.uint64(is_before)
        behind += np.uint64((not is_before) & (i != pivot))
        before_kw += power[i] * is_before
    return before, behind, before_kw


@inlined
def _ask(chargers: Chargers, batch: Batch, lane: int, scratch: Scratch) -> None:
    """What `urgency` believes and asks for at every connector, whether or not its EV takes more."""
    hours = chargers.hours
    per_hour = 1 / hours
    least_slots = 0.0 if chargers.are_sure else 1.0
    slot = np.float32(batch.clock[lane]["slot"])
    assumed_slots = np.float32(ASSUMED_HOURS * per_hour)
    power = batch.power[lane]
    had = batch.had[lane]
    told_kwh = batch.told_kwh[lane]
    told_leaves = batch.told_leaves[lane]
    arrived = batch.arrived[lane]
    for i in unsigned_range(0, len(had)):
        kwh = (ASSUMED_KWH if np.isnan(told_kwh[i]) else told_kwh[i]) - had[i]
        kwh = max(kwh, least_slots * scratch.kw[i] * hours)
        assumed_leaves = np.float32(arrived[i]) + assumed_slots
        slots_left = max((assumed_leaves if np.isnan(told_leaves[i]) else told_leaves[i]) - slot, np.float32(1))
        power[i] = min(kwh * per_hour, scratch.kw[i])
        laxity = slots_left * hours - (1 + LAXITY_OF_AN_HOUR) * kwh * scratch.per_kw[i]
        scratch.place[i] = PRIORITY_OF_AN_HOUR * laxity
