"""One entry of the suite: a policy on a task, trained with one seed if it learns, and then tested."""

import inspect
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from baselines.calling.importing import find_maker, is_import_name, is_maker
from baselines.rl.extra import require_extra
from baselines.suite.budget import Budget
from baselines.suite.tasks import SUITE, all_tasks
from baselines.sweeps.store import Row, key_of
from ev_bandit_env.support.threads import one_core
from ev_bandit_env.support.version import __version__

STOCK_PPO = "stock-ppo"
KEYWORDS = ("seed", "steps", "make_env", "make_vec")  # passed to a maker of policies that names them


@dataclass(frozen=True, eq=False)
class Entry:
    task: str
    label: str
    entrant: Any
    seed: int
    steps: int

    @property
    def is_ours(self) -> bool:
        return isinstance(self.entrant, str) and not is_import_name(self.entrant)

    @property
    def settings(self) -> dict[str, Any]:
        policy = self.entrant if self.is_ours else f"user's {self.label}"
        return {
            "release": __version__,
            "suite": SUITE,
            "task": self.task,
            "policy": policy,
            "seed": self.seed,
            "steps": self.steps,
        }

    @cached_property
    def key(self) -> str:
        return key_of(self.settings)


def perform(entry: Entry) -> tuple[str, Row]:
    """The entry's key, and its row. The row's `steps` is None for a policy that does not learn."""
    task = all_tasks()[entry.task]
    budget = Budget(task, entry.seed, entry.steps)
    with one_core(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        policy = _prepared(entry, budget, task.kind)
        budget.is_open = False
        row = task.test(policy)
    doubts = list(
        dict.fromkeys(str(warning.message) for warning in caught if issubclass(warning.category, UserWarning))
    )
    return entry.key, {**row, "steps": budget.spent or None, "warnings": doubts}


def _maker(entry: Entry) -> Any:
    """What is called with the env, if anything is."""
    if isinstance(entry.entrant, str) and entry.entrant == STOCK_PPO:
        require_extra()
        from baselines.rl.learning.stock import stock_ppo

        return stock_ppo
    if is_import_name(entry.entrant):
        return find_maker(entry.entrant, KEYWORDS)
    return entry.entrant if is_maker(entry.entrant) else None


def _prepared(entry: Entry, budget: Budget, kind: str) -> Any:
    """What to test. A policy learns if it steps a training env while it is made, or else has `learn`."""
    if (maker := _maker(entry)) is None:
        return entry.entrant
    offered = dict(zip(KEYWORDS, (entry.seed, entry.steps, budget.make_env, budget.make_vec), strict=True))
    make = partial(
        maker, **{name: value for name, value in offered.items() if name in inspect.signature(maker).parameters}
    )
    policy = make(budget.make_env())
    if callable(getattr(policy, "learn", None)) and not budget.spent:
        policy.learn(entry.steps)
    return make if kind == "sites" and not budget.spent else policy  # backtest then makes it for its own env
