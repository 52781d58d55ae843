"""Running one policy over many episodes, keeping only running totals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.bounds.regret import horizon, ledger, slot_regret
from baselines.evaluation.caller import Caller
from baselines.evaluation.control_variates import with_control_variates
from baselines.policies.base import Predictor
from ev_bandit_env.engine.dynamics import LOAD, MARGIN, PENALTY
from ev_bandit_env.engine.lots import Lots, batches
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.arrays import Array

_TICK = 256  # slots between reports of progress


class Totals(NamedTuple):
    """Each field is by episode."""

    score: Array  # the control-variate estimate of the discounted return; in a replay, the plain sum of rewards
    plain: Array  # the rewards themselves, summed in the same way
    outcome: Array  # [episode, column of the kernel's outcome], undiscounted
    peak: Array


@dataclass(frozen=True)
class Trial:
    """The episodes on which every policy is run: one for each seed."""

    scenario: Scenario
    seeds: range
    replay: Replay | None = None
    projection: str = "llf"

    @property
    def slots(self) -> int:
        return horizon(self.scenario) if self.replay is None else len(self.replay)

    def run(self, policy: Predictor, advance: Callable[[float], None] = lambda share: None) -> Totals:
        """`advance` is told of each share of the work as it is done."""
        parts = [self._run_batch(policy, seeds, advance) for seeds in batches(self.scenario, self.seeds)]
        totals = Totals(*map(np.concatenate, zip(*parts, strict=True)))
        return (
            totals
            if self.replay
            else totals._replace(score=with_control_variates(totals.score, self.scenario, self.seeds))
        )

    def _run_batch(self, policy: Predictor, seeds: range, advance: Callable[[float], None]) -> Totals:
        lots = Lots.started(self.scenario, seeds, projection=self.projection, replay=self.replay, threads=None)
        batch, act, slots = lots.batch, Caller(policy, lots), self.slots
        books = ledger(self.scenario) if self.replay is None else None
        discount = self.scenario.discount if books else 1.0
        outcome, discounted = np.zeros_like(batch.outcome), np.zeros_like(batch.outcome)
        regret, peak = np.zeros(lots.lanes), np.zeros(lots.lanes)
        for slot in range(slots):
            before, weight = State(*[field.copy() for field in batch.state]), discount**slot
            lots.step(act())
            outcome += batch.outcome
            discounted += weight * batch.outcome
            np.maximum(peak, batch.outcome[:, LOAD], out=peak)
            if books:
                regret += weight * slot_regret(books, before, batch.active)
            if slot % _TICK == 0:
                advance(min(_TICK, slots - slot) * len(seeds) / (slots * len(self.seeds)))
        plain = discounted[:, MARGIN] - discounted[:, PENALTY]
        return Totals(books.bound - regret if books else plain, plain, outcome, peak)
