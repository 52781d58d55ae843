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
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

_OUT = 1 << 62  # a bid that is worse than every ticket
_WORD_SHIFT = 6  # an EV is in the word `ev >> _WORD_SHIFT` of a mask
_WORD_BITS = 1 << _WORD_SHIFT
_WORK_ROWS = 6  # the fields of _Work that are not masks


class _Prospects(NamedTuple):
    """What a plan can earn, worked out once for a scenario."""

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
    present: Array  # uint64 [slot, word]: the EVs that are parked in that slot
    planned: Array  # uint64 [slot, word]: the EVs that charge in it
    reached: Array  # uint64 [word]: the EVs that the last search can bring in
    queue: Array  # [slot]: the slots that a search has opened, in order


def _prospects(scenario: Scenario) -> _Prospects:
    by_slots_ahead = [1 - scenario.cost]
    for _ in range(scenario.max_lead_time - 1):
        from_next_period = np.roll(by_slots_ahead[-1], -1, axis=0)
        by_slots_ahead.append(scenario.discount * np.einsum("hkj,hj->hk", scenario.transition, from_next_period))
    margin = np.ascontiguousarray(np.stack(by_slots_ahead, axis=-1))
    best_first = np.ascontiguousarray(np.argsort(-margin, axis=-1, kind="stable"))

    # averted(T, B) = discount^(T - 1) * (penalty(B) - penalty(B - 1))
    lead_time = np.arange(scenario.max_lead_time + 1.0)[:, None]
    averted = scenario.discount ** (lead_time - 1) * np.diff(scenario.penalty, prepend=0.0)
    averted[:, 0] = -np.inf  # a full EV takes no more
    _, rank = np.unique(-averted, return_inverse=True)
    return _Prospects(scenario.max_active, margin, best_first, averted, rank.reshape(averted.shape))


class ValleyFillingPolicy(Policy):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._prospects = _prospects(scenario)

    def _plans(self, state: State, surprise: Array, slots: int) -> Array:
        """int8 [lane, slot, charger]: the first `slots` slots of each lane's plan."""
        lanes, n_chargers = state.demand.shape
        horizon = self.scenario.max_lead_time
        words = (n_chargers + _WORD_BITS - 1) // _WORD_BITS
        # The kernel cuts _Work from two arrays, since making and passing nine would take longer than a small plan.
        rows = np.empty((_WORK_ROWS, max(n_chargers, horizon)), np.int64)
        masks = np.empty((2 * horizon + 1, words), np.uint64)
        plans = np.zeros((lanes, slots, n_chargers), np.int8)
        _plan_lanes(self._prospects, state, surprise, rows, masks, plans)
        return plans

    def _decide(self, state: State, surprise: Array) -> Array:
        return self._plans(state, surprise, 1)[:, 0]


@lean_kernel
def _plan_lanes(prospects: _Prospects, state: State, surprise: Array, rows: Array, masks: Array, plans: Array) -> None:
    horizon = prospects.margin.shape[2]
    whole = plans.shape[1] > 1
    work = _Work(
        charger=rows[0],
        lead_time=rows[1],
        left=rows[2],
        room=rows[3],
        bid=rows[4],
        present=masks[:horizon],
        planned=masks[horizon:-1],
        reached=masks[-1],
        queue=rows[5],
    )
    for lane in range(len(plans)):
        count = _line_up(state.lead_time[lane], state.demand[lane], work)
        _plan(prospects, state.period[lane], state.price_state[lane], surprise[lane], work, count, whole)
        for slot in range(plans.shape[1]):
            for ev in range(count):
                plans[lane, slot, work.charger[ev]] = _has(work.planned[slot], ev)


@inlined
def _bit(ev: int) -> Any:
    return np.uint64(1) << np.uint64(ev & (_WORD_BITS - 1))


@inlined
def _has(mask: Array, ev: int) -> bool:
    return (mask[np.uint64(ev >> _WORD_SHIFT)] & _bit(ev)) != 0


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
        turn = work.bid[at]
        ev = 0  # its number is how many tickets come before its own
        for other in range(count):
            ev += work.bid[other] < turn
        i = turn & CHARGER_MASK
        work.charger[ev] = i
        work.lead_time[ev] = lead_time[i]
        work.left[ev] = demand[i]
        work.room[ev] = 0
        work.present[lead_time[i] - 1, ev >> _WORD_SHIFT] |= _bit(ev)
    for slot in range(len(work.present) - 2, -1, -1):  # each is marked in its last slot, and is present in all before
        for word in range(len(work.reached)):
            work.present[slot, word] |= work.present[slot + 1, word]
    return count


@inlined
def _plan(
    prospects: _Prospects, period: int, price_state: int, surprise: float, work: _Work, count: int, whole: bool
) -> None:
    """Fill the slots from the best margin down. A replayed cost moves the first slot in that order.

    If the first slot is left with room, no chain of moves through it can pay later, so its part of the plan is final.
    The search then stops, unless the `whole` plan is wanted.
    """
    margin = prospects.margin[period, price_state]
    order = prospects.best_first[period, price_state]
    margin_now = margin[0] - surprise
    now_filled = False
    at = 0
    while at < len(order) or not now_filled:
        now_is_next = not now_filled and (at == len(order) or margin_now >= margin[order[at]])
        slot = 0 if now_is_next else order[at]
        if now_is_next:
            now_filled = True
        else:
            at += 1
        if now_is_next or slot > 0:  # the first slot's own place in `order` is passed over
            slot_margin = margin_now if now_is_next else margin[slot]
            full = _fill(prospects, slot, NOISE - slot_margin, work, count)
            if now_is_next and not (full or whole):
                return


@inlined
def _fill(prospects: _Prospects, slot: int, least: float, work: _Work, count: int) -> bool:
    """Add units of charge to a slot while they save a penalty above `least`. Return whether it ran out of room.

    An EV that no chain of moves can bring in stays so, and is not tried again.
    """
    for ev in range(count):
        work.room[ev] += slot < work.lead_time[ev]
        work.bid[ev] = _bid(prospects, work, ev, least)
    units = 0
    searched = False  # whether `work.reached` holds a finished search of the plan as it stands
    while units < prospects.max_active:
        best = _OUT
        for ev in range(count):
            best = min(best, work.bid[ev])
        if best == _OUT:
            return False
        best &= CHARGER_MASK
        if (slot < work.lead_time[best]) & ~_has(work.planned[slot], best):
            work.planned[slot, best >> _WORD_SHIFT] |= _bit(best)
        elif searched or _search(slot, best, work):
            _bring_in(best, work)
        else:
            for ev in range(count):
                work.bid[ev] = work.bid[ev] if _has(work.reached, ev) else _OUT
            searched = True
            continue
        work.left[best] -= 1
        work.room[best] -= 1
        work.bid[best] = _bid(prospects, work, best, least)
        units += 1
        searched = False
    return True


@inlined
def _bid(prospects: _Prospects, work: _Work, ev: int, least: float) -> int:
    """An EV's ticket for one more unit of charge, or _OUT if that would not pay or cannot fit."""
    lead_time = np.uint64(work.lead_time[ev])
    left = np.uint64(work.left[ev])
    pays = (prospects.averted[lead_time, left] > least) & (work.room[ev] > 0)
    return ticket(prospects.rank[lead_time, left], ev) if pays else _OUT


@inlined
def _search(slot: int, wanted: int, work: _Work) -> bool:
    """Search for a chain of moves that brings the EV `wanted` in, and return whether there is one.

    An EV is reached if it can take a new place in `slot`, or a place that a reached EV can leave.
    """
    for word in range(len(work.reached)):
        work.reached[word] = work.present[slot, word] & ~work.planned[slot, word]
    work.queue[0] = slot
    depth = 1
    before = 0
    while depth > before:
        before = depth
        for other in range(len(work.planned)):
            leavers = np.uint64(0)
            newcomers = np.uint64(0)
            for word in range(len(work.reached)):
                leavers |= work.planned[other, word] & work.reached[word]
                newcomers |= work.present[other, word] & ~work.planned[other, word] & ~work.reached[word]
            if (leavers != 0) & (newcomers != 0):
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
    work.planned[work.queue[at], ev >> _WORD_SHIFT] |= _bit(ev)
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
                lowest_bit = movers & (~movers + np.uint64(1))
                return at, word, lowest_bit
    return 0, 0, np.uint64(0)
