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
from ev_bandit_env.support.compiled import inlined, kernel, lean_kernel


class _Prospects(NamedTuple):
    max_active: int
    margin: Array  # [period, price state, slots ahead]: expected and discounted
    best_first: Array  # the same shape: the slots from the best margin down
    averted: Array  # [T, B]: the discounted penalty saved by charging an EV with B left once more


class _Work(NamedTuple):
    """EVs are numbered in LLF order, which settles ties between equally good plans."""

    charger: Array  # [EV]
    lead_time: Array  # [EV]
    left: Array  # [EV]: demand that the plan does not meet
    worth: Array  # [EV]: of one more unit
    present: Array  # uint64 [slot, word]
    planned: Array  # uint64 [slot, word]
    reached: Array  # uint64 [word]
    queue: Array  # [slot]: the slots that a search has opened, in order
    opened: Array  # bool [slot]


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
        self._prospects = _Prospects(scenario.max_active, margin, best_first, averted)

    def _plans(self, state: State, surprise: Array, slots: int) -> Array:
        """int8 [lane, slot, charger]: the first `slots` slots of each lane's plan."""
        return _plan_lanes(self._prospects, state, surprise, slots)

    def _decide(self, state: State, surprise: Array) -> Array:
        return self._plans(state, surprise, 1)[:, 0]


@kernel
def _plan_lanes(prospects: _Prospects, state: State, surprise: Array, slots: int) -> Array:
    lanes, n = state.demand.shape
    horizon, words = prospects.margin.shape[2], (n + 63) // 64
    numbers, masks = np.empty((3, n), np.int64), np.empty((2, horizon, words), np.uint64)
    search = np.empty(words, np.uint64), np.empty(horizon, np.int64), np.empty(horizon, np.bool_)
    work = _Work(numbers[0], numbers[1], numbers[2], np.empty(n), masks[0], masks[1], *search)
    plans = np.zeros((lanes, slots, n), np.int8)
    for lane in range(lanes):
        count = _line_up(prospects, state.lead_time[lane], state.demand[lane], work)
        _plan(prospects, state.period[lane], state.price_state[lane], surprise[lane], work, count)
        for slot in range(slots):
            for ev in range(count):
                plans[lane, slot, work.charger[ev]] = _has(work.planned[slot], ev)
    return plans


@inlined
def _bit(ev: int) -> Any:
    return np.uint64(1) << np.uint64(ev & 63)


@inlined
def _has(mask: Array, ev: int) -> bool:
    return mask[np.uint64(ev >> 6)] & _bit(ev) != 0


@lean_kernel
def _line_up(prospects: _Prospects, lead_time: Array, demand: Array, work: _Work) -> int:
    """Number the EVs that have demand, start an empty plan, and return how many they are."""
    count = 0
    for i in range(len(demand)):
        if demand[i] > 0:
            turn, place = ticket(laxity_rank(lead_time[i], demand[i]), i), count
            while place > 0 and work.charger[place - 1] > turn:
                work.charger[place] = work.charger[place - 1]
                place -= 1
            work.charger[place] = turn
            count += 1
    work.present[:], work.planned[:] = 0, 0
    for ev in range(count):
        i = work.charger[ev] = work.charger[ev] & CHARGER_MASK
        work.lead_time[ev], work.left[ev] = lead_time[i], demand[i]
        work.worth[ev] = prospects.averted[lead_time[i], demand[i]]
        for slot in range(lead_time[i]):
            work.present[slot, ev >> 6] |= _bit(ev)
    return count


@lean_kernel
def _plan(prospects: _Prospects, period: int, price_state: int, surprise: float, work: _Work, count: int) -> None:
    margin = prospects.margin[period, price_state]
    now, now_filled = margin[0] - surprise, False  # a replayed cost moves the first slot in the order
    for slot in prospects.best_first[period, price_state]:
        if not now_filled and now >= margin[slot]:
            _fill(prospects, 0, now, work, count)
            now_filled = True
        if slot:
            _fill(prospects, slot, margin[slot], work, count)
    if not now_filled:
        _fill(prospects, 0, now, work, count)


@lean_kernel
def _fill(prospects: _Prospects, slot: int, margin: float, work: _Work, count: int) -> None:
    """Add units of charge to a slot for as long as it has room and they pay."""
    for _ in range(prospects.max_active):
        _search(slot, work)
        best, best_worth = -1, NOISE - margin
        for ev in range(count):
            worth = work.worth[ev] if _has(work.reached, ev) else -np.inf
            best, best_worth = (ev, worth) if worth > best_worth else (best, best_worth)
        if best < 0:
            return
        _bring_in(best, work)
        work.left[best] -= 1
        work.worth[best] = prospects.averted[work.lead_time[best], work.left[best]]


@inlined
def _search(slot: int, work: _Work) -> None:
    """Mark the EVs that can take a new place in `slot`, or a place that a marked EV can leave."""
    for other in range(len(work.opened)):
        work.opened[other] = other == slot
    for word in range(len(work.reached)):
        work.reached[word] = work.present[slot, word] & ~work.planned[slot, word]
    work.queue[0], depth, before = slot, 1, 0
    while depth > before:
        before = depth
        for other in range(len(work.opened)):
            leavers, entrants = np.uint64(0), np.uint64(0)
            for word in range(len(work.reached)):
                leavers |= work.planned[other, word] & work.reached[word]
                entrants |= work.present[other, word] & ~work.planned[other, word] & ~work.reached[word]
            if (leavers != 0) & (entrants != 0) & ~work.opened[other]:
                work.opened[other], work.queue[depth] = True, other
                depth += 1
                for word in range(len(work.reached)):
                    work.reached[word] |= work.present[other, word] & ~work.planned[other, word]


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
