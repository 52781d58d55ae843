"""The work on one episode, which may run on any worker."""

from typing import NamedTuple

import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.backtesting import checked_entries, score
from baselines.site.causal.bound import episode_bound
from baselines.site.comparison.episodes import Episode, Setting
from baselines.site.registry import HINDSIGHT
from baselines.site.scores import totals_of
from baselines.workers.runs import collecting_warnings
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.model import driver_fit
from ev_bandit_env.support.threads import one_core

CAUSAL = "causal"
BOUNDS = (HINDSIGHT, CAUSAL)


class Task(NamedTuple):
    setting: Setting
    seed: int
    policies: list[PolicySpec]
    bounds: list[str]


class Played(NamedTuple):
    seed: int
    accounts: dict[str, pd.Series]  # by label
    bounds: dict[str, float]
    warnings: list[str]


def play(task: Task) -> Played:
    with one_core(), collecting_warnings(DataWarning) as told:  # the caller has given those of the site and its dates
        episode = Episode(task.setting, task.seed)
        span = episode.span
        entries = checked_entries(span, HINDSIGHT in task.bounds)

        def totals(spec: PolicySpec) -> pd.Series:
            return totals_of(score(spec, span, entries, advance=lambda share: None).accounts).iloc[0]

        accounts = {spec.label: totals(spec) for spec in task.policies}
        bounds = {}
        if HINDSIGHT in task.bounds:
            bounds[HINDSIGHT] = float(totals(PolicySpec(HINDSIGHT, HINDSIGHT))["profit"])
        if CAUSAL in task.bounds:
            bounds[CAUSAL] = episode_bound(span, driver_fit(task.setting.site).model, episode.drawn, task.seed).value
    return Played(task.seed, accounts, bounds, told)
