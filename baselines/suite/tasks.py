"""The kinds of task, each with its training env, its test and its bound."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from baselines.bounds.information import information_bound
from baselines.bounds.relaxed import congestion_bound
from baselines.comparing import compare
from baselines.evaluation.comparison import default_policies
from baselines.evaluation.policy_specs import DEFAULT_PROJECTION, as_policy, policy_specs, trained_projection
from baselines.evaluation.rollout import Trial
from baselines.site.backtesting import backtest
from baselines.site.playing.generated_play import episode_profits, wanted_kwh
from baselines.site.registry import HINDSIGHT
from baselines.site.scores import PROJECTION
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.site.file.site_file import SERIES
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.vector import TIME_LIMIT

KINDS = ("scenarios", "sites")
FIRST_TEST_SEED = 2**62  # far above any seed of training
FIRST_VALIDATION_SEED = FIRST_TEST_SEED + 1000
RESERVED_SEEDS = range(FIRST_TEST_SEED, FIRST_VALIDATION_SEED + 1000)
SCENARIO_EPISODES = 100
RECORDED_WEEKS = 4
GENERATED_WEEKS = 160
BIDDERS = ("bids-ppo", "bids-a2c")
_LABEL = "it"  # of the policy under test, in warnings

ShowEnv = Callable[[Any], None]  # is told of each env that a policy is about to be tested in


class _OrdinaryTrial(Trial):
    """Episodes of the env's default length, whose plain returns are what training tools log."""

    @property
    def slots(self) -> int:
        return TIME_LIMIT


def seeds_of(episodes: int, validating: bool = False) -> range:
    first = FIRST_VALIDATION_SEED if validating else FIRST_TEST_SEED
    return range(first, first + episodes)


@dataclass(frozen=True)
class ScenarioTask:
    """Tested by `compare`, in discounted return, against the "congestion" or the "information" bound."""

    kind = "scenarios"
    env_id = "EVCharging-v0"
    episodes = SCENARIO_EPISODES

    scenario: Scenario
    bound_name: str
    learners: tuple[str, ...] = ("stock-ppo",)  # of the reference results

    @property
    def digest(self) -> str:
        return self.scenario.digest

    @property
    def training_options(self) -> dict[str, Any]:
        return {"scenario": self.scenario}

    @property
    def fixed_options(self) -> dict[str, Any]:
        """The arguments of the env that a learner may not change, with their values."""
        lot = {"n_chargers": self.scenario.n_chargers, "max_active": self.scenario.max_active}
        return self.training_options | lot | {"replay": None, "replay_start": None}

    @property
    def baselines(self) -> list[str]:
        """Those of the reference results."""
        return [*default_policies(self.scenario), *self.learners]

    def bound(self) -> float:
        if self.bound_name == "congestion":
            return congestion_bound(self.scenario)
        return information_bound(self.scenario, episodes=SCENARIO_EPISODES, seed=FIRST_TEST_SEED).mean

    def test(self, policy: Any, validating: bool, show: ShowEnv) -> dict[str, Any]:
        """`policy` is the name of a baseline, or an object."""
        policies = {_LABEL: policy}
        seeds = seeds_of(SCENARIO_EPISODES, validating)
        result = compare(self.scenario, policies, len(seeds), seeds.start, bounds=["congestion"])

        ready = as_policy(policy_specs(policies)[_LABEL], self.scenario, seeds.start)
        projection = trained_projection(ready) or DEFAULT_PROJECTION
        outcome = _OrdinaryTrial(self.scenario, seeds, projection=projection).run(ready).outcome
        return {
            "return": float(result.table.loc[_LABEL, "discounted_return"]),
            "plain_return": float(np.mean(outcome[:, MARGIN] - outcome[:, PENALTY])),
            "projection": projection,
            "episodes": result.returns[_LABEL].tolist(),
        }


@dataclass(frozen=True)
class _SiteTask:
    """A bundled site, scored in profit a week."""

    kind = "sites"
    env_id = "EVChargingSite-v0"

    bundled: str
    knows: str

    @cached_property
    def site(self) -> Site:
        return Site.load(self.bundled).replace(knows=self.knows)

    @property
    def digest(self) -> str:
        return self.site.digest

    @property
    def _fixed_settings(self) -> dict[str, Any]:
        return {"knows": self.knows, "sensing": "ideal", "limit_kw": self.site.limit_kw, "growth": 1}

    def _series_before(self, date: str) -> dict[str, pd.Series]:
        end = pd.Timestamp(date, tz=self.site.zone)
        own = {name: getattr(self.site, name) for name in SERIES}
        return {name: series[series.index < end] for name, series in own.items() if series is not None}

    @staticmethod
    def _scores(profits: Array) -> dict[str, Any]:
        mean = float(profits.mean())
        return {"return": mean, "plain_return": mean, "projection": PROJECTION, "episodes": profits.tolist()}

    @staticmethod
    def _showing(policy: Any, show: ShowEnv) -> Any:
        """The policy as `backtest` takes it, such that `show` hears of each env."""

        def give(env: Any) -> Any:
            show(env.unwrapped)
            return policy

        return policy if isinstance(policy, str) else give


@dataclass(frozen=True)
class RecordedTask(_SiteTask):
    """Trained on all its days before `test_month`, and tested on that month's first weeks, against hindsight."""

    episodes = RECORDED_WEEKS

    test_month: str

    @cached_property
    def training_options(self) -> dict[str, Any]:
        """A site that does not even hold the test days' records."""
        log = self.site.sessions
        earlier = log[log["arrival"] < pd.Timestamp(self.test_month, tz=self.site.zone)]
        return {"site": self.site.replace(sessions=earlier, **self._series_before(self.test_month))}

    @property
    def fixed_options(self) -> dict[str, Any]:
        return self.training_options | self._fixed_settings

    @property
    def baselines(self) -> list[str]:
        return ["equal-share", "edf", "llf", "mpc", "congestion", "stock-ppo"]

    def bound(self) -> float:
        return float(self._weekly_profits({}, row=HINDSIGHT).mean())

    def test(self, policy: Any, validating: bool, show: ShowEnv) -> dict[str, Any]:
        return self._scores(self._weekly_profits({_LABEL: self._showing(policy, show)}, row=_LABEL))

    def _weekly_profits(self, policies: dict[str, Any], row: str) -> Array:
        profits = []
        for week in range(RECORDED_WEEKS):
            start = f"{self.test_month}-{7 * week + 1:02}"
            end = f"{self.test_month}-{7 * week + 7:02}"
            result = backtest(self.site, policies, start, end, hindsight=row == HINDSIGHT)
            profits.append(result.table.loc[row, "profit"])
        return np.array(profits)


@dataclass(frozen=True)
class GeneratedTask(_SiteTask):
    """Trained, validated and tested on generated weeks, against the causal bound. Validation has training's dates."""

    episodes = GENERATED_WEEKS

    training_dates: tuple[str, str]
    test_dates: tuple[str, str]

    @cached_property
    def training_options(self) -> dict[str, Any]:
        """A site that does not hold the test days' series."""
        start, end = self.training_dates
        series = self._series_before(self.test_dates[0])
        site = self.site.replace(**series) if series else self.site
        return {"site": site, "start": start, "end": end, "sessions": "generated"}

    @property
    def fixed_options(self) -> dict[str, Any]:
        return self.training_options | self._fixed_settings

    @property
    def baselines(self) -> list[str]:
        return ["equal-share", "edf", "llf", "capped-llf", "congestion", "agent", "site-ppo", "site-agent", *BIDDERS]

    def _options(self, validating: bool) -> dict[str, Any]:
        if validating:
            return self.training_options
        start, end = self.test_dates
        return {"site": self.site, "start": start, "end": end, "sessions": "generated"}

    def bound(self) -> float:
        """Where the truth is told, the causal bound comes down to hindsight, which is exact."""
        name = HINDSIGHT if self.knows == "truth" else "causal"
        start, end = self.test_dates
        return compare(self.site, [], GENERATED_WEEKS, FIRST_TEST_SEED, bounds=[name], start=start, end=end).bounds[
            name
        ]

    def test_kwh(self) -> float:
        """What the test weeks' drivers want, a week. It tells whether this machine draws the reference's weeks."""
        return wanted_kwh(self._options(validating=False), seeds_of(GENERATED_WEEKS))

    def profits(self, policy: Any, validating: bool, show: ShowEnv = lambda env: None) -> Any:
        """[week]"""
        return episode_profits(policy, self._options(validating), seeds_of(GENERATED_WEEKS, validating), show)

    def test(self, policy: Any, validating: bool, show: ShowEnv) -> dict[str, Any]:
        return self._scores(self.profits(policy, validating, show))


Task = ScenarioTask | RecordedTask | GeneratedTask
