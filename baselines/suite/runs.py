"""One run of a suite: a policy on a task, trained with one seed if it learns, and then tested."""

import inspect
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from baselines.calling.specs import DECIDE, PREDICT, check_policy
from baselines.site.policies.controller import Controller
from baselines.suite.budget import TrainingEnvs
from baselines.suite.learners import LEARNERS
from baselines.suite.ledger import Allowance, Ledger, new_ledger
from baselines.suite.suites import BUDGET, DEFAULT_SUITE, OPEN, TEST, VALIDATION, suite_named
from baselines.workers.runs import Run, collecting_warnings
from baselines.workers.store import Row
from ev_bandit_env.support.errors import warn_caller

KEYWORDS = ("seed", "steps", "make_env", "make_vec", "make_vec_env")  # passed to a factory that names them
_SPENT_NOTHING = (
    "It takes seed or steps as a learner does, but stepped none of the suite's envs, so it is scored once and with no "
    "steps. If it trains in a simulator of its own, it belongs in the open track of ev-bandit-2."
)


class _Trained(NamedTuple):
    policy: Any
    steps: int | None = None  # in the budget track, if it learns
    seconds: float | None = None  # of processor time in the open track, if it learns


def learns(row: Row) -> bool:
    return row["steps"] is not None or row.get("seconds") is not None


@dataclass(frozen=True, eq=False)
class BenchmarkRun(Run):
    """`task` is a task's name, `seed` the training seed, and `steps` the budget of env steps."""

    file_prefix = "benchmark"
    how_to_shorten = "To shorten it, choose fewer --tasks, or try a policy out with fewer --steps and --seeds."

    task: str
    seed: int
    steps: int
    suite: str = DEFAULT_SUITE
    track: str = BUDGET
    split: str = TEST

    def problem(self) -> dict[str, Any]:
        return {"suite": self.suite, "task": self.task} | ({} if self.split == TEST else {"split": self.split})

    def method(self) -> dict[str, Any]:
        return {"seed": self.seed, "steps": self.steps} | ({} if self.track == BUDGET else {"track": self.track})

    def perform(self) -> Row:
        task = suite_named(self.suite).tasks[self.task]
        terms = Allowance(self.seed, self.steps if self.track == BUDGET else None)
        with collecting_warnings() as messages, new_ledger(terms) as ledger:
            trained = self._trained(ledger)
            ledger.is_open = False
            cost = {"steps": trained.steps, "seconds": trained.seconds}

            def show(env: Any) -> None:
                """A policy that does not learn may read the env that it was made with."""
                if not learns(cost):
                    ledger.under_test = env

            policy = trained.policy.policy if isinstance(trained.policy, Controller) else trained.policy
            scores = task.test(policy, self.split == VALIDATION, show)
        return {**scores, **cost, "warnings": messages}

    @staticmethod
    def is_whole(row: Row) -> bool:
        has_returns = all(isinstance(row.get(name), float) for name in ("return", "plain_return"))
        has_lists = all(isinstance(row.get(name), list) for name in ("episodes", "warnings"))
        return has_returns and has_lists and "steps" in row and "projection" in row

    def _trained(self, ledger: Ledger) -> _Trained:
        """A policy learns if it steps a training env. In the open track it also does if it takes the seed."""
        factory = self._factory()
        if factory is None:
            return _Trained(self.policy.given)
        envs = TrainingEnvs(self.suite, self.task, ledger.folder)
        offered = {"seed": self.seed, "steps": self.steps} | {name: getattr(envs, name) for name in KEYWORDS[2:]}
        keywords = {name: offered[name] for name in KEYWORDS if name in inspect.signature(factory).parameters}
        env = envs.make_env()
        own_before = time.process_time()
        children_before = _seconds_of_ended_children()
        try:
            policy = factory(env, **keywords)
            if not ledger.spent() and callable(getattr(policy, "learn", None)):
                policy.learn(self.steps)
        except (EOFError, ConnectionError):
            ledger.spent()  # which raises if that is why one of its worker processes ended
            raise
        steps = ledger.spent()
        check_policy(self.policy.label, policy, (DECIDE, PREDICT))
        if self.track != OPEN:
            if not steps and keywords.keys() & {"seed", "steps"}:
                warn_caller(_SPENT_NOTHING)
            return _Trained(policy, steps or None)
        others = max(_seconds_of_ended_children() - children_before, ledger.others_seconds())
        seconds = time.process_time() - own_before + others
        return _Trained(policy, seconds=seconds if steps or "seed" in keywords else None)

    def _factory(self) -> Callable[..., Any] | None:
        if self.policy.name in LEARNERS:
            return LEARNERS[self.policy.name]
        return self.policy.factory() if self.policy.is_factory else None


def _seconds_of_ended_children() -> float:
    times = os.times()
    return times.children_user + times.children_system
