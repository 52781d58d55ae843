"""The running totals of a batch of episodes."""

from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.bounds.regret import Ledger, lane_regret, ledger
from baselines.evaluation.control_variates import CONTROLS, PRICE_CONTROLS, controls_of
from ev_bandit_env.engine.dynamics import LOAD, MARGIN, OUTCOMES, PENALTY
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.state import State
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import lean_kernel, specialised

# The columns of the sums, after those of the kernel's outcome. All but the peak are discounted.
_PEAK, _REWARD, _REGRET, _CONTROLS = range(OUTCOMES, OUTCOMES + 4)


class Totals(NamedTuple):
    """Each field is by episode."""

    score: Array  # the regret estimate of the discounted return; in a replay, the plain sum of rewards
    plain: Array  # the rewards themselves, summed in the same way
    excess: Array  # score less plain, which has mean zero unless the policy sees the future
    outcome: Array  # [episode, column of the kernel's outcome], undiscounted
    peak: Array
    controls: Array  # [episode, control], standardised; a replay has none


class Tally:
    """Make it when the lots have been reset, and call `add` after each of their steps."""

    def __init__(self, lots: Lots) -> None:
        self._lots, batch, self._slot = lots, lots.batch, 0
        if lots.replay is None:
            books, by_state = ledger(lots.scenario), controls_of(lots.scenario).by_state
        else:
            books, by_state = Ledger(0.0, 0, np.zeros((0, 0)), np.zeros((0, 0, 0, 0))), np.zeros((0, 0, 0))
        self._discount = lots.scenario.discount if lots.replay is None else 1.0
        self._sums = np.zeros((lots.lanes, _CONTROLS + CONTROLS))
        self._sums[:, -1] = batch.state.demand.sum(axis=1)
        before = State(*(field.copy() for field in batch.state))
        arrays = books, by_state, before, batch.state, batch.active, batch.outcome, self._sums, self._discount
        self._add = partial(specialised(_add_slot, *arrays, 1.0), *arrays)

    def add(self) -> None:
        self._add(self._discount**self._slot)
        self._slot += 1

    def totals(self) -> Totals:
        lots, sums = self._lots, self._sums
        score, controls = sums[:, _REWARD], sums[:, :0]
        if lots.replay is None:
            score = ledger(lots.scenario).bound - sums[:, _REGRET]
            controls = controls_of(lots.scenario).standardised(sums[:, _CONTROLS:], lots.batch.state, self._slot)
        return Totals(score, sums[:, _REWARD], score - sums[:, _REWARD], sums[:, :OUTCOMES], sums[:, _PEAK], controls)


@lean_kernel
def _add_slot(
    books: Ledger,
    by_state: Array,
    before: State,
    after: State,
    active: Array,
    outcome: Array,
    sums: Array,
    discount: float,
    weight: float,
) -> None:
    """Book the step from `before` to `after`, and bring `before` up to date."""
    for lane in range(len(sums)):
        row, arrived = sums[lane], 0
        for column in range(OUTCOMES):
            row[column] += outcome[lane, column]
        row[_PEAK] = max(row[_PEAK], outcome[lane, LOAD])
        row[_REWARD] += weight * (outcome[lane, MARGIN] - outcome[lane, PENALTY])
        if len(by_state):
            row[_REGRET] += weight * lane_regret(books, before, active, lane)
            for control in range(PRICE_CONTROLS):
                row[_CONTROLS + control] += weight * by_state[before.period[lane], before.price_state[lane], control]
            for i in range(active.shape[1]):
                arrived += int(after.demand[lane, i]) * (before.lead_time[lane, i] <= 1)
                before.lead_time[lane, i], before.demand[lane, i] = after.lead_time[lane, i], after.demand[lane, i]
            before.period[lane], before.price_state[lane] = after.period[lane], after.price_state[lane]
            row[_CONTROLS + PRICE_CONTROLS] += weight * discount * arrived
