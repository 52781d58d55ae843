"""The tasks of the suite, their training envs and their test days. Any change here takes a new `SUITE` name."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.bounds.relaxed import congestion_bound
from baselines.calling.entrants import as_policy, trained_projection
from baselines.evaluation.comparison import compare
from baselines.evaluation.rollout import Trial
from baselines.registry import PAPER_POLICIES
from baselines.rl import bundled_agent_fits
from baselines.site.backtesting import backtest
from baselines.site.entrants import MAKERS
from baselines.site.scores import PROJECTION
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.site.model import KNOWS, SERIES, Site
from ev_bandit_env.vector import TIME_LIMIT

SUITE = "ev-bandit-1"
STEPS = 2**19  # of the env, for one task and one seed
SEEDS = 5
TEST_SEEDS = range(2**62, 2**62 + 100)
TEST_WEEKS = 4


class _OrdinaryTrial(Trial):
    @property
    def slots(self) -> int:
        return TIME_LIMIT


@dataclass(frozen=True)
class ScenarioTask:
    """Tested by `compare`, in discounted return, against the congestion bound."""

    scenario: Scenario
    kind, env_id = "scenarios", "EVCharging-v0"

    @property
    def digest(self) -> str:
        return self.scenario.digest

    @property
    def training_options(self) -> dict[str, Any]:
        return {"scenario": self.scenario}

    @property
    def baselines(self) -> list[str]:
        return ["random", *PAPER_POLICIES, *["ppo"] * bundled_agent_fits(self.scenario), "congestion"]

    def bound(self) -> float:
        return congestion_bound(self.scenario)

    def test(self, entrant: Any) -> dict[str, Any]:
        result = compare(self.scenario, {"it": entrant}, len(TEST_SEEDS), TEST_SEEDS.start, bounds=["congestion"])
        policy = as_policy(entrant, self.scenario, TEST_SEEDS.start)
        projection = trained_projection(policy) or "llf"
        outcome = _OrdinaryTrial(self.scenario, TEST_SEEDS, None, projection).run(policy).outcome
        plain = float(np.mean(outcome[:, MARGIN] - outcome[:, PENALTY]))
        return {
            "return": float(result.table["discounted_return"].iloc[0]),
            "plain_return": plain,
            "projection": projection,
        }


@dataclass(frozen=True)
class SiteTask:
    """Trained on all before `test_month`.

    Tested by `backtest` on its first weeks, in profit a week, against hindsight.
    """

    bundled: str
    knows: str
    test_month: str
    kind, env_id = "sites", "EVChargingSite-v0"

    @cached_property
    def site(self) -> Site:
        return Site.load(self.bundled).replace(knows=self.knows)

    @property
    def digest(self) -> str:
        return self.site.digest

    @cached_property
    def training_options(self) -> dict[str, Any]:
        """A site that does not even hold the test days' records."""
        site, first = self.site, pd.Timestamp(self.test_month, tz=self.site.zone)
        series = {name: values[values.index < first] for name in SERIES if (values := getattr(site, name)) is not None}
        return {"site": site.replace(sessions=site.sessions[site.sessions["arrival"] < first], **series)}

    @property
    def baselines(self) -> list[str]:
        return list(MAKERS)

    def bound(self) -> float:
        return self._weekly({}, "hindsight")

    def test(self, entrant: Any) -> dict[str, Any]:
        profit = self._weekly({"it": entrant}, "it")
        return {"return": profit, "plain_return": profit, "projection": PROJECTION}

    def _weekly(self, entrants: dict[str, Any], row: str) -> float:
        weeks = [
            (f"{self.test_month}-{7 * at + 1:02}", f"{self.test_month}-{7 * at + 7:02}") for at in range(TEST_WEEKS)
        ]
        tables = (backtest(self.site, entrants, *week, hindsight=not entrants).table for week in weeks)
        return float(np.mean([table.loc[row, "profit"] for table in tables]))


Task = ScenarioTask | SiteTask


@cache
def all_tasks() -> dict[str, Task]:
    lots = {name: Scenario.load(name) for name in ("caiso-2016", "caiso-2024", "constant-cost", "jpl-2019")}
    lots["large"] = lots["caiso-2016"].replace(n_chargers=100, max_active=50)
    lots["congested"] = lots["caiso-2016"].replace(n_chargers=20, max_active=7)
    months = {"workplace": "2025-07", "office": "2025-05"}
    sites = {f"{name}-{knows}": SiteTask(name, knows, month) for name, month in months.items() for knows in KNOWS}
    return {**{name: ScenarioTask(scenario) for name, scenario in lots.items()}, **sites}
