"""One run of the suite: a policy on a task, trained with one seed if it learns, and then tested."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from baselines.rl.extra import require_extra
from baselines.suite.budget import Budget
from baselines.suite.tasks import SUITE, Task, all_tasks
from baselines.workers.runs import Run
from baselines.workers.store import Row

STOCK_PPO = "stock-ppo"
KEYWORDS = ("seed", "steps", "make_env", "make_vec")  # passed to a factory that names them


@dataclass(frozen=True, eq=False)
class BenchmarkRun(Run):
    """`task` is a task's name, `seed` the training seed, and `steps` the budget of env steps."""

    file_prefix = "benchmark"
    how_to_shorten = "To shorten it, choose fewer --tasks, or try a policy out with fewer --steps and --seeds."

    task: str
    seed: int
    steps: int

    def problem(self) -> dict[str, Any]:
        return {"suite": SUITE, "task": self.task}

    def method(self) -> dict[str, Any]:
        return {"seed": self.seed, "steps": self.steps}

    def perform(self) -> Row:
        """The row's `steps` is None for a policy that does not learn."""
        task = all_tasks()[self.task]
        budget = Budget(task, self.seed, self.steps)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = self._trained(task, budget)
            budget.is_open = False
            scores = task.test(policy)
        messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
        return {**scores, "steps": budget.spent or None, "warnings": list(dict.fromkeys(messages))}

    @staticmethod
    def is_whole(row: Row) -> bool:
        has_returns = all(isinstance(row.get(name), float) for name in ("return", "plain_return"))
        return has_returns and "steps" in row and "projection" in row and isinstance(row.get("warnings"), list)

    def _trained(self, task: Task, budget: Budget) -> Any:
        """What to test. A policy learns if it steps a training env while it is made, or else has `learn`."""
        factory = self._factory()
        if factory is None:
            return self.policy.given
        offered = {"seed": self.seed, "steps": self.steps, "make_env": budget.make_env, "make_vec": budget.make_vec}
        parameters = inspect.signature(factory).parameters
        make = partial(factory, **{keyword: offered[keyword] for keyword in KEYWORDS if keyword in parameters})
        policy = make(budget.make_env())
        if not budget.spent and callable(getattr(policy, "learn", None)):
            policy.learn(self.steps)
        if not budget.spent and task.kind == "sites":
            return make  # it may read its env, so backtest makes it anew for the env that is scored
        return policy

    def _factory(self) -> Callable[..., Any] | None:
        if self.policy.name == STOCK_PPO:
            require_extra()
            from baselines.rl.learning.stock import stock_ppo

            return stock_ppo
        return self.policy.factory() if self.policy.is_factory else None
