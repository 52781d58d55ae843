"""From the axes of a sweep to its cells."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice, product
from typing import Any

import numpy as np

from baselines.bounds.regret import episode_seeds, horizon
from baselines.calling.specs import PolicySpec
from baselines.registry import PAPER_POLICIES, POLICY_NAMES
from baselines.rl.extra import require_extra
from baselines.rl.settings import TrainSettings
from baselines.sweeps.cells import TRAINED, Cell
from ev_bandit_env.scenario import MAX_CHARGERS, Scenario, load_with
from ev_bandit_env.support.errors import InputError, unknown, whole_number

MAX_CELLS = 100_000
DEFAULT_POLICIES = (*PAPER_POLICIES, "congestion")
_KNOWN_POLICIES = (*POLICY_NAMES, *TRAINED)


def scenario_grid(scenarios: Any, n_chargers: Any, max_active: Any, mean_cost: Any) -> list[Scenario]:
    """Every combination with M <= N. An axis that is None keeps each scenario's own value, or for M its M / N."""
    bases = [Scenario.load(source) for source in _axis("scenarios", scenarios)]
    sizes = _axis("n_chargers", n_chargers)
    costs = _axis("mean_cost", mean_cost)
    limits = _axis("max_active", max_active)
    _check_count(len(bases) * len(sizes) * len(costs) * len(limits))

    points = []  # all are counted before any scenario is built
    for base, size, cost in product(bases, sizes, costs):
        chargers = base.n_chargers if size is None else whole_number("n_chargers", size, 1, MAX_CHARGERS)
        for limit in _limits(base, chargers, limits):
            changes = {"n_chargers": chargers, "max_active": limit, "mean_cost": cost}
            points.append((base, changes))
        _check_count(len(points))
    if not points:
        raise InputError("Every max_active exceeds every n_chargers. Lower max_active or add chargers.")

    grid = list(dict.fromkeys(load_with(base, **changes) for base, changes in points))
    labels = {(lot.name, lot.n_chargers, lot.max_active, lot.mean_cost, lot.discount) for lot in grid}
    if len(labels) < len(grid):
        raise InputError("Two different scenarios have one name. Rename one, with .replace(name=...) or fit --name.")
    return grid


def cell_grid(
    scenarios: list[Scenario],
    policies: Any,
    training: TrainSettings | None,
    training_seeds: Any,
    episodes: int,
    seed: int,
) -> list[Cell]:
    """A cell for each scenario and policy, and for each training seed of a policy that is trained."""
    variants = [
        (name, settings)
        for name in _axis("policies", DEFAULT_POLICIES if policies is None else policies)
        for settings in _trainings(name, training, training_seeds)
    ]
    _check_count(len(scenarios) * len(variants))
    for scenario in scenarios:
        horizon(scenario)  # refuses a discount too near 1, before any work
    seeds = episode_seeds(episodes, seed, fewest=2)
    return [
        Cell(PolicySpec(name, name), scenario, training=settings, episodes=len(seeds), seed=seeds.start)
        for scenario in scenarios
        for name, settings in dict.fromkeys(variants)
    ]


def _trainings(name: Any, training: TrainSettings | None, training_seeds: Any) -> list[TrainSettings | None]:
    """A policy's settings for each training seed. One that is not trained has a single None."""
    if name not in _KNOWN_POLICIES:
        raise unknown("policy", name, _KNOWN_POLICIES)
    if name not in TRAINED:
        return [None]
    require_extra()
    settings = replace(training or TrainSettings(), net=TRAINED[name], threads=1)
    return [replace(settings, seed=seed) for seed in _axis("training_seeds", training_seeds)]


def _limits(base: Scenario, n_chargers: int, given: list[Any]) -> list[int]:
    """The values of M for a lot of this size."""
    if given == [None]:
        scaled = n_chargers * base.max_active // base.n_chargers
        least = min(1, base.max_active)  # rounding down must not switch a small lot off
        return [max(least, scaled)]
    if given == ["all"]:
        return list(range(1, n_chargers + 1))
    limits = [whole_number("max_active", value, 0) for value in given]
    return [limit for limit in limits if limit <= n_chargers]


def _axis(name: str, values: Any) -> list[Any]:
    """One value or several, as a list. An endless axis is cut just past the limit, which then refuses it."""
    is_several = np.iterable(values) and not isinstance(values, str | Mapping)
    axis = list(islice(values, MAX_CELLS + 1)) if is_several else [values]
    if not axis:
        raise InputError(f"{name} is empty. Give at least one value.")
    return axis


def _check_count(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(f"This sweep has {count:,} cells or more, over the limit of {MAX_CELLS:,}. Thin an axis.")
