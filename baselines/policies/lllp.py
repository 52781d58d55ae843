"""The Whittle index policy with the paper's interchange (Section IV): less laxity, longer processing time (LLLP)."""

import numpy as np

from baselines.policies.table import TablePolicy
from ev_bandit_env.engine.selection import CHARGER_MASK, laxity_rank, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

_LEAD_TIME, _DEMAND, _PARKED, _ON = range(4)  # the columns that describe a group of EVs with equal (T, B)
_COLUMNS = 4
_NO_GROUP = -1


class InterchangePolicy(TablePolicy):
    """Choose by the table, and then swap until no waiting EV dominates a charging one.

    An EV dominates another if it has no more laxity and no less demand. Waiting EVs take their turn by least laxity
    first (LLF), and each displaces the EV of lowest index that it dominates. Finished EVs and idle capacity take no
    part, so the number on does not change.
    """

    def _decide(self, state: State, surprise: Array) -> Array:
        action = super()._decide(state, surprise)
        rank = self._ranking.rank
        group_of = np.full(rank.shape[2:], _NO_GROUP, np.int64)  # [T, B]
        most_groups = min(action.shape[1], group_of.size)
        groups = np.empty((most_groups, _COLUMNS), np.int64)
        turns = np.empty(most_groups, np.int64)  # the groups' tickets, in LLF order
        _interchange(rank, state, action, group_of, groups, turns)
        return action


@lean_kernel
def _interchange(rank: Array, state: State, action: Array, group_of: Array, groups: Array, turns: Array) -> None:
    """EVs with equal (T, B) are swapped as a group, which keeps the time linear in N."""
    lanes, n_chargers = action.shape
    for lane in range(lanes):
        lead_time = state.lead_time[lane]
        demand = state.demand[lane]
        on = action[lane]
        count = _gather(lead_time, demand, on, group_of, groups, turns)
        _swap(rank[state.period[lane], state.price_state[lane]], groups, turns[:count])
        for i in range(n_chargers):  # a group's places go to its lowest charger numbers
            if demand[i] > 0:
                group = group_of[lead_time[i], demand[i]]
                on[i] = groups[group, _ON] > 0
                groups[group, _ON] -= on[i]
        for group in range(count):
            group_of[groups[group, _LEAD_TIME], groups[group, _DEMAND]] = _NO_GROUP


@inlined
def _gather(lead_time: Array, demand: Array, on: Array, group_of: Array, groups: Array, turns: Array) -> int:
    """Count the EVs of each (T, B), list those groups in LLF order, and return their number."""
    count = 0
    for i in range(len(on)):
        t = lead_time[i]
        b = demand[i]
        if b == 0:
            continue
        if group_of[t, b] < 0:
            group_of[t, b] = count
            groups[count, _LEAD_TIME] = t
            groups[count, _DEMAND] = b
            groups[count, _PARKED] = 0
            groups[count, _ON] = 0
            turn = ticket(laxity_rank(t, b), count)
            place = count
            while place > 0 and turns[place - 1] > turn:  # a step of insertion sort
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
            weakest = _NO_GROUP
            weakest_rank = -1
            for later in range(turn + 1, len(turns)):
                group = groups[turns[later] & CHARGER_MASK]
                group_rank = rank[group[_LEAD_TIME], group[_DEMAND]]
                displaceable = (group[_ON] > 0) & (group[_DEMAND] <= waiting[_DEMAND])
                if displaceable & (group_rank >= weakest_rank):
                    weakest = turns[later] & CHARGER_MASK
                    weakest_rank = group_rank
            if weakest < 0:
                break
            moved = min(waiting[_PARKED] - waiting[_ON], groups[weakest, _ON])
            waiting[_ON] += moved
            groups[weakest, _ON] -= moved
