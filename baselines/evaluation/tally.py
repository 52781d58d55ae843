"""The running totals of a batch of episodes."""

from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.bounds.regret import RegretTables, lane_regret, ledger
from baselines.evaluation.control_variates import CONTROLS, DEMAND_CONTROL, PRICE_CONTROLS, controls_of
from ev_bandit_env.engine.dynamics import LOAD, MARGIN, OUTCOMES, PENALTY
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel, specialised


class Totals(NamedTuple):
    """Each field is by episode."""

    score: Array  # the regret estimate of the discounted return; in a replay, the plain sum of rewards
    plain: Array  # the rewards themselves, summed in the same way
    excess: Array  # score less plain, which has mean zero unless the policy sees the future
    outcome: Array  # [episode, column of the kernel's outcome], undiscounted
    peak: Array  # the most chargers on at once
    controls: Array  # [episode, control], standardised; a replay has none


# One record for each lane, over the slots so far. The last three fields are discounted.
_SUMS = np.dtype(
    [
        ("outcome", float, (OUTCOMES,)),
        ("peak", float),
        ("reward", float),
        ("regret", float),
        ("controls", float, (CONTROLS,)),
    ],
    align=True,
)


class Tally:
    """Make it when the lots have been reset, and call `add` after each of their steps."""

    def __init__(self, lots: Lots) -> None:
        self._lots = lots
        self._slot = 0
        if lots.replay is None:
            self._discount = lots.scenario.discount
            books = ledger(lots.scenario)
            price_controls = controls_of(lots.scenario).by_state
        else:  # a replay has no discount, regret or controls, so the kernel gets empty tables
            self._discount = 1.0
            books = RegretTables(bound=0.0, max_active=0, tolls=np.zeros((0, 0)), excess=np.zeros((0, 0, 0, 0)))
            price_controls = np.zeros((0, 0, 0))

        batch = lots.batch
        self._sums = np.zeros(lots.lanes, _SUMS)
        self._sums["controls"][:, DEMAND_CONTROL] = batch.state.demand.sum(axis=1)
        before = State(*(field.copy() for field in batch.state))
        fixed = (books, price_controls, before, batch.state, batch.active, batch.outcome, self._sums, self._discount)
        any_weight = 1.0
        self._add_slot = partial(specialised(_add_slot, *fixed, any_weight), *fixed)

    def add(self) -> None:
        self._add_slot(self._discount**self._slot)
        self._slot += 1

    def totals(self) -> Totals:
        lots = self._lots
        sums = self._sums
        if lots.replay is None:
            score = ledger(lots.scenario).bound - sums["regret"]
            controls = controls_of(lots.scenario).standardised(sums["controls"], lots.batch.state, self._slot)
        else:
            score = sums["reward"]
            controls = np.zeros((lots.lanes, 0))
        return Totals(
            score=score,
            plain=sums["reward"],
            excess=score - sums["reward"],
            outcome=sums["outcome"],
            peak=sums["peak"],
            controls=controls,
        )


@lean_kernel
def _add_slot(
    books: RegretTables,
    price_controls: Array,
    before: State,
    after: State,
    active: Array,
    outcome: Array,
    sums: Array,
    discount: float,
    weight: float,
) -> None:
    """Book the step from `before` to `after`, and bring `before` up to date. `weight` is discount^slot."""
    is_replay = len(price_controls) == 0
    for lane in range(len(sums)):
        own = sums[lane]
        for column in range(OUTCOMES):
            own["outcome"][column] += outcome[lane, column]
        own["peak"] = max(own["peak"], outcome[lane, LOAD])
        own["reward"] += weight * (outcome[lane, MARGIN] - outcome[lane, PENALTY])
        if is_replay:
            continue

        own["regret"] += weight * lane_regret(books, before, active, lane)
        period = before.period[lane]
        price_state = before.price_state[lane]
        for control in range(PRICE_CONTROLS):
            own["controls"][control] += weight * price_controls[period, price_state, control]

        arrived = 0  # demand, which counts in the next slot
        for i in range(active.shape[1]):
            was_freed = before.lead_time[lane, i] <= 1
            arrived += int(after.demand[lane, i]) * was_freed  # a product keeps this loop free of branches
            before.lead_time[lane, i] = after.lead_time[lane, i]
            before.demand[lane, i] = after.demand[lane, i]
        before.period[lane] = after.period[lane]
        before.price_state[lane] = after.price_state[lane]
        own["controls"][DEMAND_CONTROL] += weight * discount * arrived
