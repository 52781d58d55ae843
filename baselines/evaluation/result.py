"""The result of `compare`: its table, and its files."""

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.bounds.regret import Estimate, estimate
from baselines.output.export import csv_of, written
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Comparison:
    """`table` has a row for each policy; docs/compare.md defines its columns. Gaps are to `bounds[tightest]`."""

    scenario: Scenario
    table: pd.DataFrame
    bounds: dict[str, float]
    bounds_ci95: dict[str, float]  # 0 for an exact bound
    tightest: str
    returns: pd.DataFrame  # [episode's seed, policy]
    slots: int  # of each episode
    projections: dict[str, str] = field(default_factory=dict)  # under which each policy was scored
    notes: tuple[str, ...] = ()  # the warnings about these figures, and any change made to them
    replay_digest: str | None = None

    @property
    def is_replay(self) -> bool:
        return "hindsight" in self.bounds

    @property
    def score_unit(self) -> tuple[float, str]:
        """The factor and the label with which to show scores and bounds: a replay's are in money where it is known."""
        site = self.scenario.site
        if self.is_replay and site and site.money_per_reward:
            return site.money_per_reward, f"profit ({site.currency or 'money'})"
        return 1.0, "total reward" if self.is_replay else "discounted return"

    def difference(self, first: str, second: str) -> Estimate:
        """How much more `first` earns than `second` on the same days, as (mean, ci95)."""
        for name in (first, second):
            if name not in self.returns:
                raise unknown("policy", name, self.returns)
        return estimate((self.returns[first] - self.returns[second]).to_numpy())

    def plot(self) -> "Figure":
        """Each policy's score with its interval, against the bounds."""
        from baselines.output.score_bars import plot_scores

        scenario, (unit, label) = self.scenario, self.score_unit
        title = f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on"
        bounds = {name: value * unit for name, value in self.bounds.items()}
        return plot_scores(self.table.iloc[:, 0] * unit, self.table["ci95"] * unit, bounds, label, title)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        scenario = self.scenario
        return {
            "format": FORMAT,
            "version": __version__,
            "task": self._task,
            "projection": self.projections,
            "scenario": {key: getattr(scenario, key) for key in ("name", "n_chargers", "max_active", "discount")},
            "episodes": len(self.returns),
            "seed": int(self.returns.index[0]),
            "slots": self.slots,
            "bounds": self.bounds,
            "bounds_ci95": _defined(self.bounds_ci95),
            "tightest": self.tightest,
            "policies": {name: _defined(row) for name, row in self.table.to_dict("index").items()},
            "notes": list(self.notes),
        }

    @property
    def _task(self) -> dict[str, str]:
        recorded = {} if self.replay_digest is None else {"replay_digest": self.replay_digest}
        return {"name": self.scenario.name, "digest": self.scenario.digest, **recorded}

    def to_json(self, path: PathLike | None = None) -> str:
        """`to_dict` as text, also written to `path` if there is one."""
        return written(json.dumps(self.to_dict(), indent=1) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """The table with the bounds and its origin in further columns, as text, also written to `path` if given."""
        bounds = {f"{name}_bound": value for name, value in self.bounds.items()}
        task = {"task" if key == "name" else f"task_{key}": value for key, value in self._task.items()}
        origin = {"projection": pd.Series(self.projections), "version": __version__, **task}
        return written(csv_of(self.table.assign(**bounds, **origin).reset_index()), path)

    def __repr__(self) -> str:
        bounds = ", ".join(f"{name} {value:.1f}" for name, value in self.bounds.items())
        others = [
            f"{name} runs under the {kind} projection" for name, kind in self.projections.items() if kind != "llf"
        ]
        return "\n".join([str(self.table.iloc[:, :5].round(3)), f"bounds: {bounds}", *others, *self.notes])


def _defined(values: dict[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in values.items()}
