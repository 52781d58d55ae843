"""Running one policy over many episodes, keeping only running totals."""

import math
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Number

import numpy as np

from baselines.bounds.regret import horizon
from baselines.calling.caller import Caller, takes_batches
from baselines.evaluation.control_variates import with_control_variates
from baselines.evaluation.tally import Tally, Totals
from baselines.policies.base import Predictor
from ev_bandit_env.engine.lots import Lots, batches
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay

AUDIT_SLOTS = 2000  # a policy that has not said whether it takes batches is tried on two episodes, and this many slots
_TICK = 2**18  # charger-slots between reports of progress

Advance = Callable[[float], None]


def _silent(share: float) -> None:
    pass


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

    def run(self, policy: Predictor, advance: Advance = _silent, label: str = "The policy") -> Totals:
        """`advance` is told of each share of the work as it is done."""
        player, batched = _Player(self, policy, label, advance), takes_batches(policy)
        totals = player.together() if batched else player.apart(may_batch=batched is None)
        if self.replay is not None:
            return totals
        score = with_control_variates(totals.score, totals.controls)
        return totals._replace(score=score, excess=with_control_variates(totals.excess, totals.controls))


class _Player:
    def __init__(self, trial: Trial, policy: Predictor, label: str, advance: Advance) -> None:
        self._trial, self._policy, self._label, self._advance = trial, policy, label, advance
        self._lots: Lots | None = None
        self._batched: bool | None = True

    def together(self, advance: Advance | None = None) -> Totals:
        parts = batches(self._trial.scenario, self._trial.seeds)
        return _joined([self._play(seeds, True, advance or self._advance) for seeds in parts])

    def apart(self, may_batch: bool) -> Totals:
        """One episode after another, as in a Gymnasium loop, so that the policy may keep its memory anywhere.

        Code for one observation can run on a batch without error and mix the lanes up. So a policy that has not said is
        given batches only if it keeps no memory on itself, and they reproduce some whole episodes exactly.
        """
        seeds, memory = self._trial.seeds, _memory(self._policy)
        audits = min(len(seeds), max(2, math.ceil(AUDIT_SLOTS / self._trial.slots))) if may_batch else 1
        found: dict[int, Totals] = {}
        for at in [0] if audits == 1 else np.linspace(0, len(seeds) - 1, audits).round().astype(int).tolist():
            found[at] = self._play(seeds[at : at + 1], None if may_batch and not found else False, self._advance)
            if self._batched:  # it takes nothing but batches
                return self.together()
        if may_batch and len(seeds) > 1 and _memory(self._policy) == memory and (batch := self._audited(found)):
            self._advance(1 - len(found) / len(seeds))
            return batch
        parts = [found.get(at) or self._play(seeds[at : at + 1], False, self._advance) for at in range(len(seeds))]
        if len(seeds) > 1 and _memory(self._policy) != memory:
            self._check_forgets(found[0])
        return _joined(parts)

    def _audited(self, found: dict[int, Totals]) -> Totals | None:
        try:
            batch = self.together(_silent)
        except Exception:  # it takes no batches, and a real fault would have come up with one observation
            return None
        if all(_same(batch, at, single) for at, single in found.items()):
            return batch
        warnings.warn(
            f"{self._label} answers a batch and its single observations differently, so it is asked one at a time. If "
            "it is written for batches, and is random or has memory, give it `batched = True`; if not, False.",
            stacklevel=2,
        )
        return None

    def _check_forgets(self, first: Totals) -> None:
        if not _same(self._play(self._trial.seeds[:1], False, _silent), 0, first):
            warnings.warn(
                f"{self._label} changes its attributes, and plays the first episode differently a second time. Unless "
                "it is merely random, it carries memory from one episode into the next, and its score depends on their "
                "order. Give it a method reset(), or let predict take episode_start, and clear the memory there.",
                stacklevel=2,
            )

    def _play(self, seeds: range, batched: bool | None, advance: Advance) -> Totals:
        trial, lots = self._trial, self._lots
        if lots is None or lots.lanes != len(seeds):
            lots = self._lots = Lots(trial.scenario, len(seeds), trial.projection, trial.replay, threads=None)
        lots.seed(seeds)
        lots.reset()
        act, tally, slots = Caller(self._policy, lots, seeds, batched), Tally(lots), trial.slots
        tick = min(256, max(1, _TICK // lots.batch.active.size))
        for start in range(0, slots, tick):
            for _ in range(min(tick, slots - start)):
                lots.advance(act())
                tally.add()
            advance(min(tick, slots - start) * len(seeds) / (slots * len(trial.seeds)))
        self._batched = act.batched
        return tally.totals()


def _joined(parts: Sequence[Totals]) -> Totals:
    return Totals(*map(np.concatenate, zip(*parts, strict=True)))


def _same(totals: Totals, at: int, single: Totals) -> bool:
    return totals.score[at] == single.score[0] and np.array_equal(totals.outcome[at], single.outcome[0])


def _memory(policy: object) -> dict[str, object]:
    """Something that changes whenever the policy rebinds an attribute, or changes a number or a container in one."""

    def mark(value: object) -> object:
        try:
            plain = isinstance(value, Number | str | tuple | list | dict | set | deque | np.ndarray)
            return pickle.dumps(value) if plain else id(value)
        except Exception:  # pickle fails through many classes
            return id(value)

    return {name: mark(value) for name, value in getattr(policy, "__dict__", {}).items()}
