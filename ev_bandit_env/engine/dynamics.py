"""The rules of the model, written once, as a compiled kernel over a batch of lots.

`Lots` checks what comes in. `_step` lists the stages of a slot, and each stage runs over a block of lanes.

Two habits here are for speed. A stage lists the chargers that need more work instead of branching on them, since
mispredicted branches would take most of the time. And indices are cast to unsigned, so that Numba need not allow for
negative ones.
"""

from typing import Any

import numpy as np

from ev_bandit_env.engine.layout import (
    DEMAND,
    DEPARTED,
    DEPARTURE_OUTCOMES,
    FINISHED,
    LEAD_TIME,
    LOAD,
    MARGIN,
    MARGIN_ROW,
    OUTCOMES,
    PENALTY,
    PENALTY_ROW,
    PERIOD,
    PRICE_STATE,
    REWARD_ROW,
    UNMET,
    Batch,
    Model,
    Outputs,
    ReplayArrays,
)
from ev_bandit_env.engine.observation import encode, encode_cost
from ev_bandit_env.engine.sampling import ARRIVAL, PRICE, PROJECTION, draw, fork
from ev_bandit_env.engine.selection import CHARGER_BITS, CHARGER_MASK, laxity_rank, move_best_first, ticket
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel, unsigned_range

BLOCK = 4096  # chargers stepped together: enough for vector instructions, few enough to stay in the cache
FEW = 6  # up to this many requests too many are dropped one by one, which is quicker than selecting the best
REFUSED = -1  # what `step_single` gives as the unmet demand of a bad action
_UNRANKED_BITS = 22  # of a key, dropped so that a random rank and a charger's number fit in one ticket


@lean_kernel
def step(model: Model, recorded: ReplayArrays, batch: Batch, out: Outputs, first: int, last: int) -> None:
    """Advance lanes [first, last) by one slot."""
    _step(model, recorded, batch, out, first, last)


@lean_kernel
def step_single(model: Model, recorded: ReplayArrays, batch: Batch, action: Array) -> tuple[float, float, int]:
    """Check an int8 action and step a batch of one, as doing the check in Python would take longer than the step.

    Return the margin, the penalty and the unmet demand. A bad action changes nothing, and its unmet demand is REFUSED.
    """
    valid = len(action) == batch.active.shape[1]
    for request in action:
        valid &= (request == 0) | (request == 1)
    if not valid:
        return 0.0, 0.0, REFUSED
    for i in range(len(action)):
        batch.active[0, i] = action[i]
    observation_only = Outputs(batch.observation, batch.outcome[:0], batch.slot[:0])
    _step(model, recorded, batch, observation_only, 0, 1)
    return batch.outcome[0, MARGIN], batch.outcome[0, PENALTY], int(batch.outcome[0, UNMET])


@lean_kernel
def reset(model: Model, recorded: ReplayArrays, batch: Batch, lanes: Array) -> None:
    """Start the given lanes in period 0, as if the last period had just ended with every charger free."""
    state = batch.state
    n_chargers = batch.active.shape[1]
    periods, price_states = model.cost.shape
    for lane in lanes:
        state.period[lane] = periods - 1
        state.price_state[lane] = price_states  # the extra row of price_cdf, which is the initial distribution
        for i in range(n_chargers):
            state.lead_time[lane, i] = -1  # an empty charger, after its count down
            state.demand[lane, i] = 0
            batch.active[lane, i] = 0
            batch.scratch[i] = lane * n_chargers + i
        for column in range(OUTCOMES):
            batch.outcome[lane, column] = 0.0
        _next_period(model, recorded, batch, lane, lane + 1, 0)
        _turn_over(model, recorded, batch, batch.scratch[:n_chargers])


@lean_kernel
def report(model: Model, recorded: ReplayArrays, batch: Batch, out: Outputs) -> None:
    """Give every lane's results as they stand."""
    _report(model, recorded, batch, out, 0, len(batch.active))


@inlined
def _step(model: Model, recorded: ReplayArrays, batch: Batch, out: Outputs, first: int, last: int) -> None:
    n_chargers = batch.active.shape[1]
    scratch = batch.scratch[first * (n_chargers + 1) :]  # apart from that of other threads
    lanes_per_block = max(1, BLOCK // n_chargers)
    for start in range(first, last, lanes_per_block):
        stop = min(start + lanes_per_block, last)
        n_crowded = _book(model, batch, start, stop, scratch)
        _project(model, batch, scratch[:n_crowded], scratch[n_crowded:])
        n_free = _charge(batch, start, stop, scratch)
        _next_period(model, recorded, batch, start, stop, 1)
        _turn_over(model, recorded, batch, scratch[:n_free])
        _report(model, recorded, batch, out, start, stop)


@inlined
def _book(model: Model, batch: Batch, start: int, stop: int, crowded: Array) -> int:
    """Drop chargers with no demand, and book the margin. List and count the lanes that still ask for more than M."""
    n_chargers = batch.active.shape[1]
    active = batch.active.flat
    demand = batch.state.demand.flat
    count = 0
    for j in range(start * n_chargers, stop * n_chargers):
        active[j] &= demand[j] > 0
    for lane in unsigned_range(start, stop):
        outcome = batch.outcome[lane]
        asked = 0
        for i in range(n_chargers):
            asked += int(batch.active[lane, i])
        load = min(asked, model.max_active)
        outcome[MARGIN] = load * (1.0 - batch.cost[lane])
        outcome[LOAD] = load
        outcome[PENALTY] = outcome[UNMET] = outcome[DEPARTED] = outcome[FINISHED] = 0.0
        crowded[np.uint64(count)] = ticket(asked - load, lane)
        count += asked > load
    return count


@inlined
def _project(model: Model, batch: Batch, crowded: Array, tickets: Array) -> None:
    """Keep the best M in the crowded lanes, which are tickets of (excess, lane). Each round lists those left."""
    count = len(crowded)
    while count:
        listed = count
        count = 0
        for j in range(listed):
            excess = crowded[j] >> CHARGER_BITS
            lane = crowded[j] & CHARGER_MASK
            if excess > FEW or model.random_projection:
                _keep_best(model, batch, lane, tickets)
            else:
                _drop_worst(batch.active[lane], batch.state.lead_time[lane], batch.state.demand[lane])
                crowded[np.uint64(count)] = ticket(excess - 1, lane)
                count += excess > 1


@inlined
def _drop_worst(active: Array, lead_time: Array, demand: Array) -> None:
    """Switch off the charger that comes last by least laxity first."""
    worst = 0
    for i in range(len(active)):
        own_ticket = ticket(laxity_rank(lead_time[i], demand[i]), i)
        if_on = -int(active[i])  # every bit set if it is on, and none if it is off
        worst = max(worst, own_ticket & if_on)
    active[worst & CHARGER_MASK] = 0


@inlined
def _keep_best(model: Model, batch: Batch, lane: int, tickets: Array) -> None:
    """Switch off all but M of a lane's chargers: the first by least laxity, or a random M."""
    active = batch.active[lane]
    lead_time = batch.state.lead_time[lane]
    demand = batch.state.demand[lane]
    count = 0
    for i in range(len(active)):
        tickets[np.uint64(count)] = ticket(laxity_rank(lead_time[i], demand[i]), i)
        count += int(active[i])
    if model.random_projection:
        slot_key = fork(batch.key[lane], batch.slot[lane])
        key = fork(slot_key, PROJECTION)
        for j in range(count):
            charger = tickets[j] & CHARGER_MASK
            random_rank = np.int64(fork(key, charger) >> np.uint64(_UNRANKED_BITS))
            tickets[j] = ticket(int(random_rank), charger)
    move_best_first(tickets, count, model.max_active)
    for j in range(model.max_active, count):
        active[tickets[j] & CHARGER_MASK] = 0


@inlined
def _charge(batch: Batch, start: int, stop: int, free: Array) -> int:
    """Charge and count down. List and count the chargers now free, by their flat positions in the batch."""
    n_chargers = batch.active.shape[1]
    active = batch.active.flat
    lead_time = batch.state.lead_time.flat
    demand = batch.state.demand.flat
    for j in range(start * n_chargers, stop * n_chargers):
        demand[j] -= active[j]
    for j in range(start * n_chargers, stop * n_chargers):
        lead_time[j] -= 1
    count = 0
    for j in unsigned_range(start * n_chargers, stop * n_chargers):
        free[np.uint64(count)] = j
        count += lead_time[j] <= 0
    return count


@inlined
def _next_period(model: Model, recorded: ReplayArrays, batch: Batch, start: int, stop: int, slots: int) -> None:
    """Add `slots` to `batch.slot`, and move the period and the price on to those of that slot."""
    period = batch.state.period
    price_state = batch.state.price_state
    for lane in unsigned_range(start, stop):
        batch.slot[lane] += slots
        key = fork(batch.key[lane], batch.slot[lane])
        batch.slot_keys[PRICE, lane] = fork(key, PRICE)
        batch.slot_keys[ARRIVAL, lane] = fork(key, ARRIVAL)
    for lane in unsigned_range(start, stop):
        ended = np.uint64(period[lane]), np.uint64(price_state[lane])
        price_state[lane] = draw(model.price_cdf[ended], model.price_guide[ended], batch.slot_keys[PRICE, lane])
        period[lane] = period[lane] + 1 if period[lane] + 1 < len(model.cost) else 0
        batch.cost[lane] = model.cost[np.uint64(period[lane]), np.uint64(price_state[lane])]
    if len(recorded.calendar):  # a replay overrides what it records
        for lane in range(start, stop):
            row = min(batch.slot[lane], len(recorded.calendar) - 1)
            period[lane] = recorded.calendar[row, PERIOD]
            if len(recorded.cost):
                price_state[lane] = recorded.calendar[row, PRICE_STATE]
                batch.cost[lane] = recorded.cost[row]
            else:
                batch.cost[lane] = model.cost[period[lane], price_state[lane]]


@inlined
def _turn_over(model: Model, recorded: ReplayArrays, batch: Batch, free: Array) -> None:
    """At each free charger, pay for the EV that leaves, and admit the next, or none. An empty one has T = -1 here."""
    lead_time = batch.state.lead_time.flat
    demand = batch.state.demand.flat
    for j in range(len(free)):
        at = free[j]
        lane, i = _place(batch, at)
        had_ev = lead_time[at] + 1
        departure = model.departure[np.uint64(demand[at]), np.uint64(had_ev)]
        for column in range(DEPARTURE_OUTCOMES):
            batch.outcome[lane, PENALTY + column] += departure[column]
        if len(recorded.arrivals):
            ev = recorded.arrivals[min(batch.slot[lane], len(recorded.arrivals) - 1), i]
            new_lead_time = ev[LEAD_TIME]
            new_demand = ev[DEMAND]
        else:
            row = np.uint32(0)
            if len(model.arrival_cdf) > 1:
                row = model.class_row[np.uint64(batch.state.period[lane]), model.charger_class[i]]
            key = fork(batch.slot_keys[ARRIVAL, lane], i)
            cell = np.int64(draw(model.arrival_cdf[row], model.arrival_guide[row], key))
            new_lead_time = model.cells.flat[2 * cell + LEAD_TIME]
            new_demand = model.cells.flat[2 * cell + DEMAND]
        lead_time[at] = new_lead_time
        demand[at] = new_demand


@inlined
def _place(batch: Batch, at: int) -> tuple[Any, Any]:
    """The lane and the charger of a flat position, by the quickest kind of division."""
    n_chargers = np.uint32(batch.active.shape[1])
    return np.uint32(at) // n_chargers, np.uint32(at) % n_chargers


@inlined
def _report(model: Model, recorded: ReplayArrays, batch: Batch, out: Outputs, start: int, stop: int) -> None:
    encode(model.coding, batch.state, out.observation, start, stop)
    if len(recorded.cost):
        for lane in range(start, stop):
            encode_cost(model.coding, batch.cost[lane], out.observation[lane])
    if len(out.unmet):
        for lane in unsigned_range(start, stop):
            margin = batch.outcome[lane, MARGIN]
            penalty = batch.outcome[lane, PENALTY]
            out.money[REWARD_ROW, lane] = margin - penalty
            out.money[MARGIN_ROW, lane] = margin
            out.money[PENALTY_ROW, lane] = penalty
            out.unmet[lane] = batch.outcome[lane, UNMET]
