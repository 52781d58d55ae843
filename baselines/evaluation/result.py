"""The result of `compare`: its table, and the statistics behind it."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from baselines.bounds.regret import Estimate, estimate
from baselines.evaluation.rollout import Totals, Trial
from baselines.index.flows import discounted_demand
from baselines.output.export import csv_of
from ev_bandit_env.engine.dynamics import DEPARTED, FINISHED, LOAD, MARGIN, PENALTY, UNMET
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.files import PathLike, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
NEAR_ZERO = 0.05  # of what all demand would sell for: a share of a smaller bound would mislead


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
            "scenario": {key: getattr(scenario, key) for key in ("name", "n_chargers", "max_active", "discount")},
            "episodes": len(self.returns),
            "seed": int(self.returns.index[0]),
            "slots": self.slots,
            "bounds": self.bounds,
            "bounds_ci95": _defined(self.bounds_ci95),
            "tightest": self.tightest,
            "policies": {name: _defined(row) for name, row in self.table.to_dict("index").items()},
        }

    def to_json(self, path: PathLike | None = None) -> str:
        """`to_dict` as text, also written to `path` if there is one."""
        return _written(json.dumps(self.to_dict(), indent=1) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """The table with a column for each bound, as text, also written to `path` if there is one."""
        bounds = {f"{name}_bound": value for name, value in self.bounds.items()}
        return _written(csv_of(self.table.assign(**bounds).reset_index()), path)

    def __repr__(self) -> str:
        bounds = ", ".join(f"{name} {value:.1f}" for name, value in self.bounds.items())
        return f"{self.table.iloc[:, :5].round(3)}\nbounds: {bounds}"


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text


def _defined(values: dict[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in values.items()}


def summarise(
    trial: Trial, totals: dict[str, Totals], samples: dict[str, float | Array], uncontrolled: Totals | None
) -> Comparison:
    best = max((total.score for total in totals.values()), key=np.mean)
    samples = {name: _at_least(s, best) if isinstance(s, np.ndarray) else s for name, s in samples.items()}
    bounds = {name: estimate(s) if isinstance(s, np.ndarray) else Estimate(s, 0.0) for name, s in samples.items()}
    tightest = "optimum" if "optimum" in bounds else min(reversed(bounds), key=lambda name: round(bounds[name].mean, 9))
    bound = bounds[tightest].mean
    rows, everyone = {}, totals if uncontrolled is None else {**totals, "uncontrolled": uncontrolled}
    sales = _sales(trial, uncontrolled)
    for name, total in everyone.items():
        gap = estimate(samples[tightest] - total.score)
        rows[name] = {
            **_pair("discounted_return" if uncontrolled is None else "total_reward", estimate(total.score), "ci95"),
            **_pair("gap", gap),
            "gap_share": gap.mean / abs(bound) if abs(bound) > NEAR_ZERO * sales + 1e-9 else math.nan,
            **_pair("vs_best", estimate(total.score - best)),
            **(
                _pair("plain_return", estimate(total.plain))
                if uncontrolled is None
                else _pair("vs_uncontrolled", estimate(total.score - uncontrolled.score))
            ),
            **_service(trial, total),
        }
    return Comparison(
        scenario=trial.scenario,
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy"),
        bounds={name: value.mean for name, value in bounds.items()},
        bounds_ci95={name: value.ci95 for name, value in bounds.items()},
        tightest=tightest,
        returns=pd.DataFrame(
            {name: total.score for name, total in everyone.items()}, pd.Index(trial.seeds, name="seed")
        ),
        slots=trial.slots,
    )


def _pair(name: str, value: Estimate, interval: str | None = None) -> dict[str, float]:
    return {name: value.mean, interval or f"{name}_ci95": value.ci95}


def _at_least(bound: Array, best: Array) -> Array:
    """Raise a sampled bound that noise has put below the best policy. An upper bound stays valid when it is raised."""
    return bound + max(0.0, float(np.mean(best - bound)) * (1 + 1e-9))


def _sales(trial: Trial, uncontrolled: Totals | None) -> float:
    """What all demand would sell for, on the scale of the score."""
    if uncontrolled is not None:
        return float(uncontrolled.outcome[:, [LOAD, UNMET]].sum(axis=1).mean())
    return discounted_demand(trial.scenario)


def _service(trial: Trial, total: Totals) -> dict[str, float]:
    """Undiscounted averages, with money and kWh where the scenario has units."""
    per_slot, site = total.outcome.mean(axis=0) / trial.slots, trial.scenario.site
    profit, wanted = per_slot[MARGIN] - per_slot[PENALTY], per_slot[LOAD] + per_slot[UNMET]
    row = {
        "profit_per_slot": profit,
        "penalty_per_slot": per_slot[PENALTY],
        "demand_met": per_slot[LOAD] / wanted if wanted else 1.0,
        "evs_finished": per_slot[FINISHED] / per_slot[DEPARTED] if per_slot[DEPARTED] else 1.0,
        "peak_load": int(total.peak.max()),
    }
    if site and site.money_per_reward:
        day = 1440 / site.slot_minutes * site.money_per_reward
        row |= {} if trial.replay is None else {"profit": profit * trial.slots * site.money_per_reward}
        row |= {"profit_per_day": profit * day, "penalty_per_day": per_slot[PENALTY] * day}
    if site and site.charger_kw:
        day = 24 * site.charger_kw
        row |= {"kwh_per_day": per_slot[LOAD] * day, "unmet_kwh_per_day": per_slot[UNMET] * day}
        row["peak_kw"] = row["peak_load"] * site.charger_kw
    return row
