"""One cell of a sweep: what identifies it, and how it is run."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

from baselines.evaluation.comparison import compare
from baselines.evaluation.policy_specs import DEFAULT_PROJECTION
from baselines.rl import BUNDLED_AGENT, train_agent
from baselines.rl.settings import TrainSettings
from baselines.workers.runs import Run, collecting_warnings
from baselines.workers.store import Row
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.version import __version__

TRAINED = {"ppo-shared": "shared", "ppo-mlp": "mlp"}  # policies that are trained afresh in each cell, and their nets
BOUNDS = ("lp", "congestion")
LABELS = ["scenario", "n_chargers", "max_active", "mean_cost", "discount", "policy", "training_seed"]
WARNINGS = "warnings"  # in the row of a cell that gave any. It is no column of the table.
_NUMBERS = ["n_chargers", "max_active", "discounted_return", "ci95", "demand_met", "lp_bound", "congestion_bound"]
_LEFT_OUT = ("vs_best", "plain")  # how those of compare's columns begin that a cell does not keep
_DECIMALS = 9  # a computed label is rounded, so that equal ones group together


@dataclass(frozen=True, eq=False)
class Cell(Run):
    """A `compare` of one policy, which is first trained if it has `training` settings."""

    file_prefix = "cell"

    scenario: Scenario
    training: TrainSettings | None
    episodes: int
    seed: int

    @property
    def projection(self) -> str:
        """An agent is scored under the one that it was trained under."""
        return DEFAULT_PROJECTION if self.training is None else self.training.projection

    def problem(self) -> dict[str, Any]:
        return {"scenario_sha256": self.scenario.digest}

    def method(self) -> dict[str, Any]:
        is_bundled_agent = self.policy.name == "ppo"
        return {
            "agent_sha256": hashlib.sha256(BUNDLED_AGENT.read_bytes()).hexdigest() if is_bundled_agent else None,
            "training": None if self.training is None else asdict(self.training),
            "projection": self.projection,
            "episodes": self.episodes,
            "seed": self.seed,
        }

    def perform(self) -> Row:
        label = self.policy.label
        with collecting_warnings() as messages:
            policy = self.policy.given if self.training is None else train_agent(self.scenario, self.training)
            result = compare(
                self.scenario, {label: policy}, self.episodes, self.seed, bounds=BOUNDS, projection=self.projection
            )
        scores = result.to_dict()["policies"][label]
        return {
            **self._labels(),
            **{column: value for column, value in scores.items() if not column.startswith(_LEFT_OUT)},
            **{f"{name}_bound": value for name, value in result.bounds.items()},
            "episodes": self.episodes,
            "seed": self.seed,
            "projection": self.projection,
            "version": __version__,
            **({WARNINGS: messages} if messages else {}),
        }

    def _labels(self) -> Row:
        scenario = self.scenario
        labels = {
            "scenario": scenario.name,
            "n_chargers": scenario.n_chargers,
            "max_active": scenario.max_active,
            "mean_cost": round(scenario.mean_cost, _DECIMALS),
            "discount": scenario.discount,
            "policy": self.policy.label,
            "training_seed": None if self.training is None else self.training.seed,
        }
        if scenario.site and scenario.site.charger_kw:
            labels["power_limit_kw"] = round(scenario.max_active * scenario.site.charger_kw, _DECIMALS)
        return labels

    @staticmethod
    def is_whole(row: Row) -> bool:
        has_labels = all(label in row for label in LABELS)
        return has_labels and all(isinstance(row.get(column), int | float) for column in _NUMBERS)
