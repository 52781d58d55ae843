"""Running one policy over many episodes, keeping only running totals."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Number

import numpy as np

from baselines.bounds.regret import horizon
from baselines.calling.asking import ObservationPolicy
from baselines.evaluation.caller import Caller, takes_batches
from baselines.evaluation.control_variates import with_control_variates
from baselines.evaluation.tally import Tally, Totals
from ev_bandit_env.engine.lots import Lots, batches
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.errors import warn_caller

# A policy that has not said whether it takes batches is first run singly, for at least this long. A longer audit
# finds rarer mix-ups between lanes, and is slower.
AUDIT_EPISODES = 2
AUDIT_SLOTS = 2000
# Progress is reported after this many slots, or after this many charger-slots if that is sooner.
_REPORT_SLOTS = 256
_REPORT_CHARGER_SLOTS = 2**18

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

    def run(self, policy: ObservationPolicy, advance: Advance = _silent, label: str = "The policy") -> Totals:
        """`advance` is told of each share of the work as it is done, and `label` names the policy in warnings."""
        player = _Player(self, policy, label, advance)
        batched = takes_batches(policy)
        totals = player.together() if batched else player.apart(may_batch=batched is None)
        if self.replay is not None:
            return totals
        return totals._replace(
            score=with_control_variates(totals.score, totals.controls),
            excess=with_control_variates(totals.excess, totals.controls),
        )


class _Player:
    """Plays a trial's episodes under one policy, in batches or one by one."""

    def __init__(self, trial: Trial, policy: ObservationPolicy, label: str, advance: Advance) -> None:
        self._trial = trial
        self._policy = policy
        self._label = label
        self._advance = advance
        self._lots: Lots | None = None
        self._last_was_batched = False

    def together(self, advance: Advance | None = None) -> Totals:
        """All episodes side by side, in as few batches as memory allows."""
        advance = advance or self._advance
        seeds_by_batch = batches(self._trial.scenario, self._trial.seeds)
        return _joined([self._play(seeds, advance, batched=True) for seeds in seeds_by_batch])

    def apart(self, may_batch: bool) -> Totals:
        """One episode after another, as in a Gymnasium loop, so that the policy may keep its memory anywhere.

        Code for one observation can run on a batch without error and mix the lanes up. So a policy that has not said is
        given batches only if it keeps no memory on itself, and they reproduce some whole episodes exactly.
        """
        count = len(self._trial.seeds)
        memory = _memory(self._policy)
        played = {0: self._play_one(0, self._advance, batched=None if may_batch else False)}
        if self._last_was_batched:  # it takes nothing but batches
            return self.together()

        if may_batch and count > 1:
            for episode in self._audit_episodes():
                if episode not in played:
                    played[episode] = self._play_one(episode, self._advance)
            if _memory(self._policy) == memory:
                batch = self._batch_that_reproduces(played)
                if batch is not None:
                    self._advance(1 - len(played) / count)
                    return batch

        for episode in range(count):
            if episode not in played:
                played[episode] = self._play_one(episode, self._advance)
        if count > 1 and _memory(self._policy) != memory:
            self._check_forgets(played[0])
        return _joined([played[episode] for episode in range(count)])

    def _audit_episodes(self) -> list[int]:
        """Spread evenly from the first episode to the last."""
        count = len(self._trial.seeds)
        wanted = max(AUDIT_EPISODES, math.ceil(AUDIT_SLOTS / self._trial.slots))
        return np.linspace(0, count - 1, min(count, wanted)).round().astype(int).tolist()

    def _batch_that_reproduces(self, played: dict[int, Totals]) -> Totals | None:
        """The totals of all episodes in batches, if they agree with those that were played singly."""
        try:
            batch = self.together(_silent)
        except Exception:  # it takes no batches, and a real fault would have come up with one observation
            return None
        if all(_same(batch, episode, single) for episode, single in played.items()):
            return batch
        warn_caller(
            f"{self._label} answers a batch and its single observations differently, so it is asked one at a time. If "
            "it is written for batches, and is random or has memory, give it `batched = True`; if not, False."
        )
        return None

    def _check_forgets(self, first: Totals) -> None:
        again = self._play_one(0, _silent)
        if not _same(again, 0, first):
            warn_caller(
                f"{self._label} changes its attributes, and plays the first episode differently a second time. Unless "
                "it is merely random, it carries memory from one episode into the next, and its score depends on their "
                "order. Give it a method reset(), or let predict take episode_start, and clear the memory there."
            )

    def _play_one(self, episode: int, advance: Advance, batched: bool | None = False) -> Totals:
        return self._play(self._trial.seeds[episode : episode + 1], advance, batched)

    def _play(self, seeds: range, advance: Advance, batched: bool | None) -> Totals:
        lots = self._started_lots(seeds)
        act = Caller(self._policy, lots, seeds, batched)
        tally = Tally(lots)
        slots = self._trial.slots
        all_slots = slots * len(self._trial.seeds)
        stride = min(_REPORT_SLOTS, max(1, _REPORT_CHARGER_SLOTS // lots.batch.active.size))
        for start in range(0, slots, stride):
            steps = min(stride, slots - start)
            for _ in range(steps):
                lots.advance(act())
                tally.add()
            advance(steps * len(seeds) / all_slots)
        self._last_was_batched = bool(act.batched)
        return tally.totals()

    def _started_lots(self, seeds: range) -> Lots:
        """The last lots serve again if they have as many lanes."""
        trial = self._trial
        if self._lots is None or self._lots.lanes != len(seeds):
            self._lots = Lots(trial.scenario, len(seeds), trial.projection, trial.replay, threads=None)
        self._lots.seed(seeds)
        self._lots.reset()
        return self._lots


def _joined(parts: Sequence[Totals]) -> Totals:
    by_field = zip(*parts, strict=True)
    return Totals(*map(np.concatenate, by_field))


def _same(totals: Totals, episode: int, single: Totals) -> bool:
    """Whether one episode of `totals` went exactly as the only one of `single` did."""
    return totals.score[episode] == single.score[0] and np.array_equal(totals.outcome[episode], single.outcome[0])


def _memory(policy: object) -> dict[str, object]:
    """Something that changes whenever the policy rebinds an attribute, or changes a number or a container in one."""
    attributes = getattr(policy, "__dict__", {})
    return {name: _fingerprint(value) for name, value in attributes.items()}


def _fingerprint(value: object) -> object:
    try:
        is_plain = isinstance(value, Number | str | tuple | list | dict | set | deque | np.ndarray)
        return pickle.dumps(value) if is_plain else id(value)
    except Exception:  # pickle fails through many classes
        return id(value)
