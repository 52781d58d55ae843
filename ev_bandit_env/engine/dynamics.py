"""The rules of the model, written once, as a compiled kernel over a batch of lots.

`Lots` checks what comes in. Each stage runs over a block of lanes, and lists the chargers that
need more work instead of branching on them, since mispredicted branches would take most of the time.
"""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.engine.observation import Coding, encode
from ev_bandit_env.engine.sampling import ARRIVAL, PRICE, PROJECTION, draw, draw_guided, fork
from ev_bandit_env.engine.selection import CHARGER_BITS, CHARGER_MASK, laxity_rank, move_best_first, ticket
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel

MARGIN, PENALTY, UNMET, LOAD, DEPARTED, FINISHED = range(6)  # the columns of Batch.outcome
OUTCOMES = 6
BLOCK = 2048  # chargers stepped together: enough for vector instructions, few enough for the fastest cache


class Model(NamedTuple):
    """A scenario, laid out for drawing from. A cell is one (T, B) pair."""

    max_active: int
    random_projection: bool
    penalty: Array  # [B]
    cost: Array  # [period, price state]
    price_cdf: Array  # [period, price state + 1, next price state]; the extra row is the initial distribution
    charger_class: Array  # [charger]
    class_row: Array  # [period that begins, class]: its row in the next two, where equal distributions share one
    arrival_cdf: Array  # [row, cell]
    arrival_guide: Array  # [row, part]
    cells: Array  # [cell, (T, B)]
    coding: Coding


class ReplayArrays(NamedTuple):
    """A replay, with one closing row for the last observation. A part that is not recorded has no rows."""

    calendar: Array  # [slot, (period, price state)]
    cost: Array  # [slot]
    arrivals: Array  # [slot, charger, (T, B)]


class Batch(NamedTuple):
    """Everything that changes, with a leading lane axis."""

    state: State
    key: Array  # uint64: the episode's random key
    arrival_key: Array  # uint64: the key of this slot's arrivals
    slot: Array  # slots since reset, or the position in a replay
    cost: Array
    active: Array  # int8 [lane, charger]: the request going in, what was switched on coming out
    outcome: Array  # [lane, OUTCOMES]
    observation: Array  # float32 [lane, 2N + 5]
    scratch: Array  # int64 [lane * charger]


@lean_kernel
def step(model: Model, recorded: ReplayArrays, batch: Batch, first: int, last: int) -> None:
    """Advance lanes [first, last) by one slot."""
    _step(model, recorded, batch, first, last)


@lean_kernel
def step_single(model: Model, recorded: ReplayArrays, batch: Batch, action: Array) -> tuple[float, float, int]:
    """Check an int8 action and step a batch of one, as doing the check in Python would take longer than the step.

    Return the margin, the penalty and the unmet demand. A bad action changes nothing, and gives an unmet demand of -1.
    """
    valid = len(action) == batch.active.shape[1]
    for request in action:
        valid &= (request == 0) | (request == 1)
    if not valid:
        return 0.0, 0.0, -1
    for i in range(len(action)):
        batch.active[0, i] = action[i]
    _step(model, recorded, batch, 0, 1)
    return batch.outcome[0, MARGIN], batch.outcome[0, PENALTY], int(batch.outcome[0, UNMET])


@lean_kernel
def reset(model: Model, recorded: ReplayArrays, batch: Batch, lanes: Array) -> None:
    """Start the given lanes in period 0, as if the last period had just ended with every charger free."""
    periods, price_states = model.cost.shape
    free = batch.scratch[: batch.active.shape[1]]
    for lane in lanes:
        batch.state.period[lane] = periods - 1
        batch.state.price_state[lane] = price_states  # the initial distribution's row
        _next_period(model, recorded, batch, lane)
        for i in range(len(free)):
            free[i], batch.active[lane, i] = ticket(lane, i), 0
        for column in range(OUTCOMES):
            batch.outcome[lane, column] = 0.0
        _admit(model, recorded, batch, free)


@lean_kernel
def observe(model: Model, batch: Batch, lanes: Array) -> None:
    for lane in lanes:
        encode(model.coding, batch.state, lane, batch.cost[lane], batch.observation[lane])


@inlined
def _step(model: Model, recorded: ReplayArrays, batch: Batch, first: int, last: int) -> None:
    n_chargers = batch.active.shape[1]
    scratch, stride = batch.scratch[first * n_chargers :], max(1, BLOCK // n_chargers)
    for start in range(first, last, stride):
        stop = min(start + stride, last)
        _project(model, batch, start, stop, scratch)
        free = scratch[: _charge(batch, start, stop, scratch)]
        _settle(model, batch, free)
        for lane in range(start, stop):
            batch.slot[lane] += 1
            _next_period(model, recorded, batch, lane)
        _admit(model, recorded, batch, free)
        for lane in range(start, stop):
            encode(model.coding, batch.state, lane, batch.cost[lane], batch.observation[lane])


@inlined
def _project(model: Model, batch: Batch, start: int, stop: int, tickets: Array) -> None:
    """Drop chargers with no demand, keep the best M of the rest, and book the margin."""
    n_chargers = batch.active.shape[1]
    active, demand = batch.active.flat, batch.state.demand.flat
    for j in range(start * n_chargers, stop * n_chargers):
        active[j] &= demand[j] > 0
    for lane in range(start, stop):
        load = 0
        for j in range(lane * n_chargers, (lane + 1) * n_chargers):
            load += int(active[j])
        if load > model.max_active:
            _shed(model, batch, lane, tickets)
            load = model.max_active
        outcome = batch.outcome[lane]
        outcome[MARGIN], outcome[LOAD] = load * (1.0 - batch.cost[lane]), load
        outcome[PENALTY] = outcome[UNMET] = outcome[DEPARTED] = outcome[FINISHED] = 0.0


@inlined
def _shed(model: Model, batch: Batch, lane: int, tickets: Array) -> None:
    active, lead_time, demand = batch.active[lane], batch.state.lead_time[lane], batch.state.demand[lane]
    count = 0
    for i in range(len(active)):
        tickets[np.uint64(count)] = ticket(laxity_rank(lead_time[i], demand[i]), i)
        count += int(active[i])
    if model.random_projection:
        key = fork(fork(batch.key[lane], batch.slot[lane]), PROJECTION)
        for j in range(count):
            charger = tickets[j] & CHARGER_MASK
            tickets[j] = ticket(int(np.int64(fork(key, charger) >> np.uint64(22))), charger)
    move_best_first(tickets, count, model.max_active)
    for j in range(model.max_active, count):
        active[tickets[j] & CHARGER_MASK] = 0


@inlined
def _charge(batch: Batch, start: int, stop: int, free: Array) -> int:
    """Charge and count down. List the chargers now free, as tickets of (lane, charger), and return their number."""
    n_chargers = batch.active.shape[1]
    active, lead_time, demand = batch.active.flat, batch.state.lead_time.flat, batch.state.demand.flat
    for j in range(start * n_chargers, stop * n_chargers):
        demand[j] -= active[j]
        lead_time[j] -= 1
    count = 0
    for lane in range(start, stop):
        for i in range(n_chargers):
            free[np.uint64(count)] = ticket(lane, i)
            count += lead_time[lane * n_chargers + i] <= 0
    return count


@inlined
def _place(free: Array, j: int) -> tuple[Any, Any]:
    """(lane, charger), unsigned so that indexing need not allow for negative numbers."""
    return np.uint64(free[j] >> CHARGER_BITS), np.uint64(free[j] & CHARGER_MASK)


@inlined
def _settle(model: Model, batch: Batch, free: Array) -> None:
    """Pay the penalties of the EVs that leave. A charger that was empty has counted down to -1."""
    for j in range(len(free)):
        lane, i = _place(free, j)
        leaves, left = batch.state.lead_time[lane, i] + 1, batch.state.demand[lane, i]
        batch.outcome[lane, PENALTY] += model.penalty[np.uint64(left)]
        batch.outcome[lane, UNMET] += left
        batch.outcome[lane, DEPARTED] += leaves
        batch.outcome[lane, FINISHED] += max(leaves - left, 0)


@inlined
def _next_period(model: Model, recorded: ReplayArrays, batch: Batch, lane: int) -> None:
    """Move the period and the price on to those of `batch.slot`."""
    state, key = batch.state, fork(batch.key[lane], batch.slot[lane])
    ended, row = state.period[lane], min(batch.slot[lane], len(recorded.calendar) - 1)
    period = ended + 1 if ended + 1 < len(model.cost) else 0
    if len(recorded.calendar):
        period = recorded.calendar[row, 0]
    if len(recorded.cost):
        price_state, cost = recorded.calendar[row, 1], recorded.cost[row]
    else:
        price_state = draw(model.price_cdf[ended, state.price_state[lane]], fork(key, PRICE))
        cost = model.cost[period, price_state]
    state.period[lane], state.price_state[lane], batch.cost[lane] = period, price_state, cost
    batch.arrival_key[lane] = fork(key, ARRIVAL)


@inlined
def _admit(model: Model, recorded: ReplayArrays, batch: Batch, free: Array) -> None:
    """Give each free charger its next EV, or none."""
    lead_time, demand = batch.state.lead_time, batch.state.demand
    if len(recorded.arrivals):
        for j in range(len(free)):
            lane, i = _place(free, j)
            row = min(batch.slot[lane], len(recorded.arrivals) - 1)
            lead_time[lane, i], demand[lane, i] = recorded.arrivals[row, i, 0], recorded.arrivals[row, i, 1]
        return
    for j in range(len(free)):
        lane, i = _place(free, j)
        row = model.class_row[np.uint64(batch.state.period[lane]), model.charger_class[i]]
        cell = draw_guided(model.arrival_cdf[row], model.arrival_guide[row], fork(batch.arrival_key[lane], i))
        lead_time[lane, i], demand[lane, i] = model.cells[cell, 0], model.cells[cell, 1]
