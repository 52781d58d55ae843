"""Valley filling (the paper's footnote 1): plan the parked EVs exactly at expected prices, and do the first slot.

The plan is a min-cost flow whose costs lie only at its ends: a margin for each slot, and an averted penalty for
each unit of an EV's demand. So slots are filled from the best margin down, each unit going to the EV that gains most
among those that a chain of moves can bring in. Sets of EVs are bit masks, 64 to a word.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.policies.base import NOISE, Policy
from ev_bandit_env.engine.selection import CHARGER_MASK, laxity_rank, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel

_OUT = 1 << 62


class _Prospects(NamedTuple):
    max_active: int
    margin: Array  # [period, price state, slots ahead]: expected and discounted
    best_first: Array  # the same shape: the slots from the best margin down
    averted: Array  # [T, B]: the discounted penalty saved by charging an EV with B left once more
    rank: Array  # [T, B]: 0 where that saves most


class _Work(NamedTuple):
    """EVs are numbered in LLF order, which settles ties between equally good plans."""

    charger: Array  # [EV]
    lead_time: Array  # [EV]
    left: Array  # [EV]: demand that the plan does not meet
    room: Array  # [EV]: slots of its stay that have had their turn, and in which it is not planned
    bid: Array  # [EV]: its ticket for one more unit in the slot in hand, or _OUT
    present: Array  # uint64 [slot, word]
    planned: Array  # uint64 [slot, word]
    reached: Array  # uint64 [word]
    queue: Array  # [slot]: the slots that a search has opened, in order


class ValleyFillingPolicy(Policy):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        expected = [1 - scenario.cost]
        for _ in range(scenario.max_lead_time - 1):
            ahead = np.roll(expected[-1], -1, axis=0)
            expected.append(scenario.discount * np.einsum("hkj,hj->hk", scenario.transition, ahead))
        margin = np.ascontiguousarray(np.stack(expected, axis=-1))
        waits = scenario.discount ** (np.arange(scenario.max_lead_time + 1.0)[:, None] - 1)
        averted = waits * np.diff(scenario.penalty, prepend=0.0)
        averted[:, 0] = -np.inf
        best_first = np.ascontiguousarray(np.argsort(-margin, axis=-1, kind="stable"))
        rank = np.unique(-averted, return_inverse=True)[1].reshape(averted.shape)
        self._prospects = _Prospects(scenario.max_active, margin, best_first, averted, rank)

    def _plans(self, state: State, surprise: Array, slots: int) -> Array:
        """int8 [lane, slot, charger]: the first `slots` slots of each lane's plan."""
        (lanes, n), horizon = state.demand.shape, self.scenario.max_lead_time
        plans, masks = np.zeros((lanes, slots, n), np.int8), np.empty((2 * horizon + 1, (n + 63) // 64), np.uint64)
        _plan_lanes(self._prospects, state, surprise, np.empty((6, max(n, horizon)), np.int64), masks, plans)
        return plans

    def _decide(self, state: State, surprise: Array) -> Array:
        return self._plans(state, surprise, 1)[:, 0]


@lean_kernel
def _plan_lanes(prospects: _Prospects, state: State, surprise: Array, rows: Array, masks: Array, plans: Array) -> None:
    horizon = prospects.margin.shape[2]
    sets = masks[:horizon], masks[horizon:-1], masks[-1]
    work = _Work(rows[0], rows[1], rows[2], rows[3], rows[4], sets[0], sets[1], sets[2], rows[5])
    for lane in range(len(plans)):
        count = _line_up(state.lead_time[lane], state.demand[lane], work)
        _plan(prospects, state.period[lane], state.price_state[lane], surprise[lane], work, count, plans.shape[1] > 1)
        for slot in range(plans.shape[1]):
            for ev in range(count):
                plans[lane, slot, work.charger[ev]] = _has(work.planned[slot], ev)


@inlined
def _bit(ev: int) -> Any:
    return np.uint64(1) << np.uint64(ev & 63)


@inlined
def _has(mask: Array, ev: int) -> bool:
    return mask[np.uint64(ev >> 6)] & _bit(ev) != 0


@inlined
def _line_up(lead_time: Array, demand: Array, work: _Work) -> int:
    """Number the EVs that have demand, start an empty plan, and return how many they are."""
    count = 0
    for i in range(len(demand)):
        work.bid[count] = ticket(laxity_rank(lead_time[i], demand[i]), i)
        count += demand[i] > 0
    for slot in range(len(work.present)):
        for word in range(len(work.reached)):
            work.present[slot, word] = work.planned[slot, word] = 0
    for at in range(count):
        ev, turn = 0, work.bid[at]
        for other in range(count):
            ev += work.bid[other] < turn
        i = work.charger[ev] = turn & CHARGER_MASK
        work.lead_time[ev], work.left[ev], work.room[ev] = lead_time[i], demand[i], 0
        work.present[lead_time[i] - 1, ev >> 6] |= _bit(ev)
    for slot in range(len(work.present) - 2, -1, -1):
        for word in range(len(work.reached)):
            work.present[slot, word] |= work.present[slot + 1, word]
    return count


@inlined
def _plan(
    prospects: _Prospects, period: int, price_state: int, surprise: float, work: _Work, count: int, whole: bool
) -> None:
    """Fill the slots from the best margin down. A replayed cost moves the first slot in that order.

    If the first slot is left with room, no chain of moves through it can pay later, so its part of the plan is final.
    """
    margin, order = prospects.margin[period, price_state], prospects.best_first[period, price_state]
    now, now_filled, at = margin[0] - surprise, False, 0
    while at < len(order) or not now_filled:
        first = not now_filled and (at == len(order) or now >= margin[order[at]])
        slot = 0 if first else order[at]
        now_filled, at = now_filled or first, at + (not first)
        if first or slot:
            full = _fill(prospects, slot, NOISE - (now if first else margin[slot]), work, count)
            if first and not (full or whole):
                return


@inlined
def _fill(prospects: _Prospects, slot: int, least: float, work: _Work, count: int) -> bool:
    """Add units of charge to a slot while they save a penalty above `least`. Return whether it ran out of room.

    An EV that no chain of moves can bring in stays so, and is not tried again.
    """
    for ev in range(count):
        work.room[ev] += slot < work.lead_time[ev]
        work.bid[ev] = _bid(prospects, work, ev, least)
    units, searched = 0, False
    while units < prospects.max_active:
        best = _OUT
        for ev in range(count):
            best = min(best, work.bid[ev])
        if best == _OUT:
            return False
        best &= CHARGER_MASK
        if (slot < work.lead_time[best]) & ~_has(work.planned[slot], best):
            work.planned[slot, best >> 6] |= _bit(best)
        elif searched or _search(slot, best, work):
            _bring_in(best, work)
        else:
            for ev in range(count):
                work.bid[ev] = work.bid[ev] if _has(work.reached, ev) else _OUT
            searched = True
            continue
        work.left[best] -= 1
        work.room[best] -= 1
        work.bid[best], units, searched = _bid(prospects, work, best, least), units + 1, False
    return True


@inlined
def _bid(prospects: _Prospects, work: _Work, ev: int, least: float) -> int:
    lead_time, left = np.uint64(work.lead_time[ev]), np.uint64(work.left[ev])
    pays = (prospects.averted[lead_time, left] > least) & (work.room[ev] > 0)
    return ticket(prospects.rank[lead_time, left], ev) if pays else _OUT


@inlined
def _search(slot: int, wanted: int, work: _Work) -> bool:
    """Mark the EVs that can take a new place in `slot`, or a place that a marked EV can leave, until `wanted` is."""
    for word in range(len(work.reached)):
        work.reached[word] = work.present[slot, word] & ~work.planned[slot, word]
    work.queue[0], depth, before = slot, 1, 0
    while depth > before:
        before = depth
        for other in range(len(work.planned)):
            leavers, entrants = np.uint64(0), np.uint64(0)
            for word in range(len(work.reached)):
                leavers |= work.planned[other, word] & work.reached[word]
                entrants |= work.present[other, word] & ~work.planned[other, word] & ~work.reached[word]
            if (leavers != 0) & (entrants != 0):
                work.queue[depth] = other
                depth += 1
                for word in range(len(work.reached)):
                    work.reached[word] |= work.present[other, word] & ~work.planned[other, word]
                if _has(work.reached, wanted):
                    return True
    return False


@inlined
def _bring_in(ev: int, work: _Work) -> None:
    """Give `ev` the first opened slot that it can take, move an EV from there to an earlier one, and so on."""
    at = 0
    while not _has(work.present[work.queue[at]], ev) or _has(work.planned[work.queue[at]], ev):
        at += 1
    work.planned[work.queue[at], ev >> 6] |= _bit(ev)
    while at > 0:
        crowded = work.queue[at]
        at, word, mover = _first_mover(crowded, work, at)
        work.planned[crowded, word] ^= mover
        work.planned[work.queue[at], word] |= mover


@inlined
def _first_mover(crowded: int, work: _Work, depth: int) -> tuple[int, int, Any]:
    """(place in the queue, word, bit) of an EV that can go from `crowded` to one of the first `depth` opened slots."""
    for at in range(depth):
        slot = work.queue[at]
        for word in range(len(work.reached)):
            movers = work.planned[crowded, word] & work.present[slot, word] & ~work.planned[slot, word]
            if movers:
                return at, word, movers & (~movers + np.uint64(1))
    return 0, 0, np.uint64(0)
