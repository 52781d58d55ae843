"""The tasks of the suite, their training envs and their test days. Any change here takes a new `SUITE` name."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.bounds.relaxed import congestion_bound
from baselines.evaluation.comparison import compare, default_policies
from baselines.evaluation.policy_specs import DEFAULT_PROJECTION, as_policy, policy_specs, trained_projection
from baselines.evaluation.rollout import Trial
from baselines.site.backtesting import backtest
from baselines.site.registry import HINDSIGHT, MAKERS
from baselines.site.scores import PROJECTION
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.site.model import KNOWS, SERIES, Site
from ev_bandit_env.vector import TIME_LIMIT

SUITE = "ev-bandit-1"
KINDS = ("scenarios", "sites")
STEPS = 2**19  # of the env, for one task and one seed
SEEDS = 5
TEST_SEEDS = range(2**62, 2**62 + 100)  # far above any seed of training
TEST_WEEKS = 4
_LABEL = "it"  # of the policy under test, in warnings


class _OrdinaryTrial(Trial):
    """Episodes of the env's default length, whose plain returns are what training tools log."""

    @property
    def slots(self) -> int:
        return TIME_LIMIT


@dataclass(frozen=True)
class ScenarioTask:
    """Tested by `compare`, in discounted return, against the congestion bound."""

    kind = "scenarios"
    env_id = "EVCharging-v0"

    scenario: Scenario

    @property
    def digest(self) -> str:
        return self.scenario.digest

    @property
    def training_options(self) -> dict[str, Any]:
        return {"scenario": self.scenario}

    @property
    def baselines(self) -> list[str]:
        return default_policies(self.scenario)

    def bound(self) -> float:
        return congestion_bound(self.scenario)

    def test(self, policy: Any) -> dict[str, Any]:
        """`policy` is anything that `compare` takes."""
        policies = {_LABEL: policy}
        result = compare(self.scenario, policies, len(TEST_SEEDS), TEST_SEEDS.start, bounds=["congestion"])

        ready = as_policy(policy_specs(policies)[_LABEL], self.scenario, TEST_SEEDS.start)
        projection = trained_projection(ready) or DEFAULT_PROJECTION
        outcome = _OrdinaryTrial(self.scenario, TEST_SEEDS, projection=projection).run(ready).outcome
        return {
            "return": float(result.table.loc[_LABEL, "discounted_return"]),
            "plain_return": float(np.mean(outcome[:, MARGIN] - outcome[:, PENALTY])),
            "projection": projection,
        }


@dataclass(frozen=True)
class SiteTask:
    """A bundled site, with training on all its days before `test_month`.

    Tested by `backtest` on that month's first weeks, in profit a week, against the hindsight optimum.
    """

    kind = "sites"
    env_id = "EVChargingSite-v0"

    bundled: str
    knows: str
    test_month: str

    @cached_property
    def site(self) -> Site:
        return Site.load(self.bundled).replace(knows=self.knows)

    @property
    def digest(self) -> str:
        return self.site.digest

    @cached_property
    def training_options(self) -> dict[str, Any]:
        """A site that does not even hold the test days' records."""
        site = self.site
        test_start = pd.Timestamp(self.test_month, tz=site.zone)
        earlier = {"sessions": site.sessions[site.sessions["arrival"] < test_start]}
        for name in SERIES:
            series = getattr(site, name)
            if series is not None:
                earlier[name] = series[series.index < test_start]
        return {"site": site.replace(**earlier)}

    @property
    def baselines(self) -> list[str]:
        return list(MAKERS)

    def bound(self) -> float:
        return self._weekly_profit({}, row=HINDSIGHT)

    def test(self, policy: Any) -> dict[str, Any]:
        """`policy` is anything that `backtest` takes."""
        profit = self._weekly_profit({_LABEL: policy}, row=_LABEL)
        return {"return": profit, "plain_return": profit, "projection": PROJECTION}

    def _weekly_profit(self, policies: dict[str, Any], row: str) -> float:
        profits = []
        for week in range(TEST_WEEKS):
            start = f"{self.test_month}-{7 * week + 1:02}"
            end = f"{self.test_month}-{7 * week + 7:02}"
            result = backtest(self.site, policies, start, end, hindsight=row == HINDSIGHT)
            profits.append(result.table.loc[row, "profit"])
        return float(np.mean(profits))


Task = ScenarioTask | SiteTask


@cache
def all_tasks() -> dict[str, Task]:
    lots = {name: Scenario.load(name) for name in ("caiso-2016", "caiso-2024", "constant-cost", "jpl-2019")}
    lots["large"] = lots["caiso-2016"].replace(n_chargers=100, max_active=50)
    lots["congested"] = lots["caiso-2016"].replace(n_chargers=20, max_active=7)
    tasks: dict[str, Task] = {name: ScenarioTask(scenario) for name, scenario in lots.items()}

    test_months = {"workplace": "2025-07", "office": "2025-05"}
    for name, month in test_months.items():
        for knows in KNOWS:
            tasks[f"{name}-{knows}"] = SiteTask(name, knows, month)
    return tasks
