"""From the axes of a sweep to its cells."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from baselines.bounds.regret import episode_seeds, horizon
from baselines.registry import PAPER_POLICIES, POLICY_NAMES
from baselines.rl.extra import require_extra
from baselines.rl.settings import TrainSettings
from baselines.sweeps.cells import TRAINED, Cell
from ev_bandit_env.scenario import MAX_CHARGERS, Scenario, load_with
from ev_bandit_env.support.errors import InputError, unknown, whole_number

MAX_CELLS = 100_000


def _axis(name: str, values: Any) -> list[Any]:
    """One value or several, as a list."""
    several = np.iterable(values) and not isinstance(values, str | Mapping)
    axis = [value for value, _ in zip(values, range(MAX_CELLS + 1), strict=False)] if several else [values]
    if not axis:
        raise InputError(f"{name} is empty. Give at least one value.")
    return axis


def _check_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"This sweep has {count:,} cells or more, over the limit of {MAX_CELLS:,}. Thin an axis.")


def scenario_grid(scenarios: Any, n_chargers: Any, max_active: Any, mean_cost: Any) -> list[Scenario]:
    """Every combination with M <= N. An axis that is None keeps each scenario's own value, or for M its M / N."""
    bases = [Scenario.load(source) for source in _axis("scenarios", scenarios)]
    sizes, costs, limits = (
        _axis("n_chargers", n_chargers),
        _axis("mean_cost", mean_cost),
        _axis("max_active", max_active),
    )
    _check_count(len(bases) * len(sizes) * len(costs) * len(limits))
    points = []
    for base, size, cost in product(bases, sizes, costs):
        n = base.n_chargers if size is None else whole_number("n_chargers", size, 1, MAX_CHARGERS)
        points += [(base, n, m, cost) for m in _limits(base, n, limits)]
        _check_count(len(points))
    if not points:
        raise InputError("Every max_active exceeds every n_chargers. Lower max_active or add chargers.")
    grid = list(dict.fromkeys(load_with(base, n_chargers=n, max_active=m, mean_cost=c) for base, n, m, c in points))
    if len({(s.name, s.n_chargers, s.max_active, s.mean_cost, s.discount) for s in grid}) < len(grid):
        raise InputError("Two different scenarios have one name. Rename one, with .replace(name=...) or fit --name.")
    return grid


def _limits(base: Scenario, n_chargers: int, given: list[Any]) -> list[int]:
    if given == [None]:
        return [max(min(1, base.max_active), n_chargers * base.max_active // base.n_chargers)]
    if given == ["all"]:
        return list(range(1, n_chargers + 1))
    return [m for m in (whole_number("max_active", value, 0) for value in given) if m <= n_chargers]


def cell_grid(
    scenarios: list[Scenario],
    policies: Any,
    training: TrainSettings | None,
    training_seeds: Any,
    episodes: int,
    seed: int,
) -> list[Cell]:
    names = _axis("policies", [*PAPER_POLICIES, "congestion"] if policies is None else policies)
    entrants: list[tuple[str, TrainSettings | None]] = []
    for name in names:
        if name not in (*POLICY_NAMES, *TRAINED):
            raise unknown("policy", name, (*POLICY_NAMES, *TRAINED))
        if name in TRAINED:
            require_extra()
            settings = replace(training or TrainSettings(), net=TRAINED[name], threads=1)
            entrants += [(name, replace(settings, seed=each)) for each in _axis("training_seeds", training_seeds)]
        else:
            entrants.append((name, None))
    _check_count(len(scenarios) * len(entrants))
    for scenario in scenarios:
        horizon(scenario)
    seeds = episode_seeds(episodes, seed, fewest=2)
    return [
        Cell(scenario, *entrant, len(seeds), seeds.start)
        for scenario in scenarios
        for entrant in dict.fromkeys(entrants)
    ]
