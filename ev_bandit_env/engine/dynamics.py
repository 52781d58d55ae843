"""The rules of the model, written once, as a compiled kernel over a batch of lots.

`Lots` checks what comes in. Each stage runs over a block of lanes, and lists the chargers that
need more work instead of branching on them, since mispredicted branches would take most of the time.
"""

from typing import Any

import numpy as np

from ev_bandit_env.engine.layout import (
    DEPARTED,
    FINISHED,
    LOAD,
    MARGIN,
    OUTCOMES,
    PENALTY,
    UNMET,
    Batch,
    Model,
    ReplayArrays,
    Report,
)
from ev_bandit_env.engine.observation import encode, encode_cost
from ev_bandit_env.engine.sampling import ARRIVAL, PRICE, PROJECTION, draw, fork
from ev_bandit_env.engine.selection import CHARGER_BITS, CHARGER_MASK, laxity_rank, move_best_first, ticket
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel, unsigned_range
from ev_bandit_env.support.simd import add_4, list_spent

BLOCK = 4096  # chargers stepped together: enough for vector instructions, few enough to stay in the cache
FEW = 6  # up to this many requests too many are dropped one by one, which is quicker than selecting the best


@lean_kernel
def step(model: Model, recorded: ReplayArrays, batch: Batch, out: Report, first: int, last: int) -> None:
    """Advance lanes [first, last) by one slot."""
    _step(model, recorded, batch, out, first, last)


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
    _step(model, recorded, batch, (batch.observation, batch.outcome[:0], batch.slot[:0]), 0, 1)
    return batch.outcome[0, MARGIN], batch.outcome[0, PENALTY], int(batch.outcome[0, UNMET])


@lean_kernel
def reset(model: Model, recorded: ReplayArrays, batch: Batch, lanes: Array) -> None:
    """Start the given lanes in period 0, as if the last period had just ended with every charger free."""
    state, n_chargers = batch.state, batch.active.shape[1]
    for lane in lanes:
        state.period[lane], state.price_state[lane] = len(model.cost) - 1, model.cost.shape[1]  # the initial row
        for i in range(n_chargers):
            state.lead_time[lane, i], state.demand[lane, i], batch.active[lane, i] = -1, 0, 0
            batch.scratch[i] = lane * n_chargers + i
        for column in range(OUTCOMES):
            batch.outcome[lane, column] = 0.0
        _next_period(model, recorded, batch, lane, lane + 1, 0)
        _turn_over(model, recorded, batch, batch.scratch[:n_chargers])


@lean_kernel
def report(model: Model, recorded: ReplayArrays, batch: Batch, out: Report) -> None:
    """Give every lane's results as they stand."""
    _report(model, recorded, batch, out, 0, len(batch.active))


@inlined
def _step(model: Model, recorded: ReplayArrays, batch: Batch, out: Report, first: int, last: int) -> None:
    n_chargers = batch.active.shape[1]
    scratch, stride = batch.scratch[first * (n_chargers + 1) :], max(1, BLOCK // n_chargers)
    for start in range(first, last, stride):
        stop = min(start + stride, last)
        crowded = _book(model, batch, start, stop, scratch)
        _project(model, batch, scratch[:crowded], scratch[crowded:])
        free = _charge(batch, start, stop, scratch)
        _next_period(model, recorded, batch, start, stop, 1)
        _turn_over(model, recorded, batch, scratch[:free])
        _report(model, recorded, batch, out, start, stop)


@inlined
def _book(model: Model, batch: Batch, start: int, stop: int, crowded: Array) -> int:
    """Drop chargers with no demand, and book the margin. List and count the lanes that still ask for more than M."""
    n_chargers, count = batch.active.shape[1], 0
    active, demand = batch.active.flat, batch.state.demand.flat
    for j in range(start * n_chargers, stop * n_chargers):
        active[j] &= demand[j] > 0
    for lane in unsigned_range(start, stop):
        asked, outcome = 0, batch.outcome[lane]
        for i in range(n_chargers):
            asked += int(batch.active[lane, i])
        load = min(asked, model.max_active)
        outcome[MARGIN], outcome[LOAD] = load * (1.0 - batch.cost[lane]), load
        outcome[PENALTY] = outcome[UNMET] = outcome[DEPARTED] = outcome[FINISHED] = 0.0
        crowded[np.uint64(count)] = ticket(asked - load, lane)
        count += asked > load
    return count


@inlined
def _project(model: Model, batch: Batch, crowded: Array, tickets: Array) -> None:
    """Keep the best M in the crowded lanes, which are tickets of (excess, lane). Each round lists those left."""
    count = len(crowded)
    while count:
        listed, count = count, 0
        for j in range(listed):
            excess, lane = crowded[j] >> CHARGER_BITS, crowded[j] & CHARGER_MASK
            if excess > FEW or model.random_projection:
                _keep_best(model, batch, lane, tickets)
            else:
                _drop_worst(batch.active[lane], batch.state.lead_time[lane], batch.state.demand[lane])
                crowded[np.uint64(count)] = ticket(excess - 1, lane)
                count += excess > 1


@inlined
def _drop_worst(active: Array, lead_time: Array, demand: Array) -> None:
    worst = 0
    for i in range(len(active)):
        worst = max(worst, ticket(laxity_rank(lead_time[i], demand[i]), i) & -int(active[i]))  # 0 if it is off
    active[worst & CHARGER_MASK] = 0


@inlined
def _keep_best(model: Model, batch: Batch, lane: int, tickets: Array) -> None:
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
    """Charge and count down. List and count the chargers now free, by their flat positions in the batch."""
    n_chargers = batch.active.shape[1]
    active, lead_time, demand = batch.active.flat, batch.state.lead_time.flat, batch.state.demand.flat
    for j in range(start * n_chargers, stop * n_chargers):
        demand[j] -= active[j]
    for j in range(start * n_chargers, stop * n_chargers):
        lead_time[j] -= 1
    return list_spent(free, batch.state.lead_time, start * n_chargers, stop * n_chargers)


@inlined
def _next_period(model: Model, recorded: ReplayArrays, batch: Batch, start: int, stop: int, slots: int) -> None:
    """Add `slots` to `batch.slot`, and move the period and the price on to those of that slot."""
    period, price_state = batch.state.period, batch.state.price_state
    for lane in unsigned_range(start, stop):
        batch.slot[lane] += slots
        key = fork(batch.key[lane], batch.slot[lane])
        batch.slot_keys[PRICE, lane], batch.slot_keys[ARRIVAL, lane] = fork(key, PRICE), fork(key, ARRIVAL)
    for lane in unsigned_range(start, stop):
        ended = np.uint64(period[lane]), np.uint64(price_state[lane])
        price_state[lane] = draw(model.price_cdf[ended], model.price_guide[ended], batch.slot_keys[PRICE, lane])
        period[lane] = period[lane] + 1 if period[lane] + 1 < len(model.cost) else 0
        batch.cost[lane] = model.cost[np.uint64(period[lane]), np.uint64(price_state[lane])]
    if len(recorded.calendar):  # a replay overrides what it records
        for lane in range(start, stop):
            row = min(batch.slot[lane], len(recorded.calendar) - 1)
            period[lane] = recorded.calendar[row, 0]
            if len(recorded.cost):
                price_state[lane], batch.cost[lane] = recorded.calendar[row, 1], recorded.cost[row]
            else:
                batch.cost[lane] = model.cost[period[lane], price_state[lane]]


@inlined
def _turn_over(model: Model, recorded: ReplayArrays, batch: Batch, free: Array) -> None:
    """At each free charger, pay for the EV that leaves, and admit the next, or none. An empty one has T = -1 here."""
    lead_time, demand = batch.state.lead_time.flat, batch.state.demand.flat
    for j in range(len(free)):
        at = free[j]
        lane, i = _place(batch, at)
        add_4(batch.outcome, lane * OUTCOMES + PENALTY, model.departure, 4 * (2 * demand[at] + lead_time[at] + 1))
        if len(recorded.arrivals):
            ev = recorded.arrivals[min(batch.slot[lane], len(recorded.arrivals) - 1), i]
            lead_time[at], demand[at] = ev[0], ev[1]
        else:
            row = np.uint32(0)
            if len(model.arrival_cdf) > 1:
                row = model.class_row[np.uint64(batch.state.period[lane]), model.charger_class[i]]
            key = fork(batch.slot_keys[ARRIVAL, lane], i)
            cell = np.int64(draw(model.arrival_cdf[row], model.arrival_guide[row], key))
            lead_time[at], demand[at] = model.cells.flat[2 * cell], model.cells.flat[2 * cell + 1]


@inlined
def _place(batch: Batch, at: int) -> tuple[Any, Any]:
    """The lane and the charger of a flat position, by the quickest kind of division."""
    n_chargers = np.uint32(batch.active.shape[1])
    return np.uint32(at) // n_chargers, np.uint32(at) % n_chargers


@inlined
def _report(model: Model, recorded: ReplayArrays, batch: Batch, out: Report, start: int, stop: int) -> None:
    observation, money, unmet = out
    encode(model.coding, batch.state, observation, start, stop)
    if len(recorded.cost):
        for lane in range(start, stop):
            encode_cost(model.coding, batch.cost[lane], observation[lane])
    if len(unmet):
        for lane in unsigned_range(start, stop):
            margin, penalty = batch.outcome[lane, MARGIN], batch.outcome[lane, PENALTY]
            money[0, lane], money[1, lane], money[2, lane] = margin - penalty, margin, penalty
            unmet[lane] = batch.outcome[lane, UNMET]
