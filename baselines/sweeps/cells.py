"""One cell of a sweep: what identifies it, and how it is run."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

from baselines.evaluation.comparison import compare
from baselines.rl import BUNDLED_AGENT, train_agent
from baselines.rl.settings import TrainSettings
from baselines.sweeps.store import Row, Store, key_of
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.threads import one_core
from ev_bandit_env.support.version import __version__

TRAINED = {"ppo-shared": "shared", "ppo-mlp": "mlp"}  # policies that are trained afresh in each cell, and their nets
LABELS = ["scenario", "n_chargers", "max_active", "mean_cost", "discount", "policy", "training_seed"]
_NUMBERS = ["n_chargers", "max_active", "discounted_return", "ci95", "demand_met", "lp_bound", "congestion_bound"]


@dataclass(frozen=True)
class Cell:
    scenario: Scenario
    policy: str
    training: TrainSettings | None
    episodes: int
    seed: int

    @property
    def projection(self) -> str:
        """An agent is scored under the one that it was trained under."""
        return "llf" if self.training is None else self.training.projection

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        return {
            "release": __version__,
            "scenario_sha256": self.scenario.digest,
            "policy": self.policy,
            "agent_sha256": hashlib.sha256(BUNDLED_AGENT.read_bytes()).hexdigest() if self.policy == "ppo" else None,
            "training": None if self.training is None else asdict(self.training),
            "projection": self.projection,
            "episodes": self.episodes,
            "seed": self.seed,
        }

    @property
    def key(self) -> str:
        return key_of(self.settings)


def cell_store(folder: PathLike) -> Store:
    return Store(folder, "cell", _is_whole)


def _is_whole(row: Row) -> bool:
    return set(LABELS) <= set(row) and all(isinstance(row.get(name), int | float) for name in _NUMBERS)


def run_cell(cell: Cell) -> tuple[str, Row]:
    """The cell's key, which differs if this process has another bundled agent, and its row of the table."""
    scenario, policy = cell.scenario, cell.policy
    with one_core():
        entrant: Any = policy
        if cell.training is not None:
            entrant = train_agent(scenario, cell.training)
        bounds = ["lp", "congestion"]
        result = compare(
            scenario, {policy: entrant}, cell.episodes, cell.seed, bounds=bounds, projection=cell.projection
        )
    scores = result.to_dict()["policies"][policy]
    charger_kw = scenario.site.charger_kw if scenario.site else None
    return cell.key, {
        "scenario": scenario.name,
        "n_chargers": scenario.n_chargers,
        "max_active": scenario.max_active,
        "mean_cost": round(scenario.mean_cost, 9),
        "discount": scenario.discount,
        "policy": policy,
        "training_seed": None if cell.training is None else cell.training.seed,
        **({"power_limit_kw": round(scenario.max_active * charger_kw, 9)} if charger_kw else {}),
        **{name: value for name, value in scores.items() if not name.startswith(("vs_best", "plain"))},
        **{f"{name}_bound": value for name, value in result.bounds.items()},
        "episodes": cell.episodes,
        "seed": cell.seed,
        "projection": cell.projection,
        "version": __version__,
    }
