"""The Whittle index policy with the LLLP interchange (the paper's Section IV)."""

import numpy as np

from baselines.policies.table import TablePolicy
from ev_bandit_env.engine.selection import CHARGER_MASK, laxity_rank, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel

_LEAD_TIME, _DEMAND, _PARKED, _ON = range(4)  # the columns that describe a group of EVs with equal (T, B)


class InterchangePolicy(TablePolicy):
    """Then swap until no waiting EV dominates a charging one, by no more laxity and no less demand.

    Waiting EVs take their turn in LLF order, and each displaces the EV of lowest index that it dominates. Finished
    EVs and idle capacity take no part, so the number on does not change.
    """

    def _decide(self, state: State, surprise: Array) -> Array:
        action = super()._decide(state, surprise)
        group_of = np.full(self._ranking.rank.shape[2:], -1, np.int64)
        groups = np.empty((min(action.shape[1], group_of.size), 4), np.int64)
        _interchange(self._ranking.rank, state, action, group_of, groups, np.empty(len(groups), np.int64))
        return action


@lean_kernel
def _interchange(rank: Array, state: State, action: Array, group_of: Array, groups: Array, turns: Array) -> None:
    """EVs with equal (T, B) are swapped as a group, which keeps the time linear in N."""
    lanes, n_chargers = action.shape
    for lane in range(lanes):
        lead_time, demand, on = state.lead_time[lane], state.demand[lane], action[lane]
        count = _gather(lead_time, demand, on, group_of, groups, turns)
        _swap(rank[state.period[lane], state.price_state[lane]], groups, turns[:count])
        for i in range(n_chargers):
            if demand[i] > 0:
                group = group_of[lead_time[i], demand[i]]
                on[i] = groups[group, _ON] > 0
                groups[group, _ON] -= on[i]
        for group in range(count):
            group_of[groups[group, _LEAD_TIME], groups[group, _DEMAND]] = -1


@inlined
def _gather(lead_time: Array, demand: Array, on: Array, group_of: Array, groups: Array, turns: Array) -> int:
    """Count the EVs of each (T, B), list those groups in LLF order, and return their number."""
    count = 0
    for i in range(len(on)):
        t, b = lead_time[i], demand[i]
        if b == 0:
            continue
        if group_of[t, b] < 0:
            group_of[t, b] = count
            groups[count, _LEAD_TIME], groups[count, _DEMAND], groups[count, _PARKED], groups[count, _ON] = t, b, 0, 0
            turn, place = ticket(laxity_rank(t, b), count), count
            while place > 0 and turns[place - 1] > turn:
                turns[place] = turns[place - 1]
                place -= 1
            turns[place] = turn
            count += 1
        groups[group_of[t, b], _PARKED] += 1
        groups[group_of[t, b], _ON] += on[i]
    return count


@inlined
def _swap(rank: Array, groups: Array, turns: Array) -> None:
    """A group dominates only later ones, so one pass is enough: those displaced still have their turn to come."""
    for turn in range(len(turns)):
        waiting = groups[turns[turn] & CHARGER_MASK]
        while waiting[_ON] < waiting[_PARKED]:
            weakest, weakest_rank = -1, -1
            for later in range(turn + 1, len(turns)):
                group = groups[turns[later] & CHARGER_MASK]
                group_rank = rank[group[_LEAD_TIME], group[_DEMAND]]
                if (group[_ON] > 0) & (group[_DEMAND] <= waiting[_DEMAND]) & (group_rank >= weakest_rank):
                    weakest, weakest_rank = turns[later] & CHARGER_MASK, group_rank
            if weakest < 0:
                break
            moved = min(waiting[_PARKED] - waiting[_ON], groups[weakest, _ON])
            waiting[_ON] += moved
            groups[weakest, _ON] -= moved
