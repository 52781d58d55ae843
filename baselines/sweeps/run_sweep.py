"""`sweep`: score policies over a grid of scenarios."""

from typing import Any

from baselines.rl.settings import TrainSettings
from baselines.sweeps.cells import WARNINGS, Cell
from baselines.sweeps.grid import cell_grid, scenario_grid
from baselines.sweeps.sweep_result import Sweep, tabulate
from baselines.workers.runs import Runner
from baselines.workers.store import Row
from ev_bandit_env.scenario import DEFAULT_SCENARIO
from ev_bandit_env.support.errors import warn_caller
from ev_bandit_env.support.files import PathLike


def sweep(
    scenarios: Any = DEFAULT_SCENARIO,
    policies: Any = None,
    *,
    n_chargers: Any = None,
    max_active: Any = None,
    mean_cost: Any = None,
    training_seeds: Any = 0,
    training: TrainSettings | None = None,
    episodes: int = 32,
    seed: int = 0,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Score each policy on each point of a grid of scenarios. One policy at one point is a cell.

    The first six arguments are the grid's axes, and each is one value or several.

    Args:
        scenarios: Each is a `Scenario`, a bundled name or a path.
        policies: Names from `make_policy`; by default the paper's five and `congestion`. `ppo-shared` and `ppo-mlp`
            are agents that are trained in each cell.
        n_chargers: N, the number of chargers. By default each scenario's own.
        max_active: M, the most chargers on at once. By default it keeps each scenario's M / N. "all" is 1 to N.
            Points with M > N are left out.
        mean_cost: The price scale: every cost is rescaled to have this mean, as a share of the selling price. By
            default each scenario's own.
        training_seeds: A trained policy gets a cell for each of these.
        training: The other settings of its training.
        episodes: How many each cell runs.
        seed: Episode i is that of the env seeded `seed + i`, in every cell.
        store: A folder that keeps each cell as it ends, so that the same sweep resumes.
        jobs: Processes on this machine; by default, and at most, one for each core. The numbers do not depend on it.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        A table with a row for each cell, and its plots.

    Example:
        >>> from baselines import sweep
        >>> from ev_bandit_env import Scenario
        >>> lot = Scenario.build(n_chargers=5, max_active=2, discount=0.95)
        >>> result = sweep(lot, "llf", max_active=[1, 2, 3], jobs=1)
        >>> result.table["demand_met"].round(2).tolist()
        [0.41, 0.82, 0.99]
    """
    grid = scenario_grid(scenarios, n_chargers, max_active, mean_cost)
    cells = cell_grid(grid, policies, training, training_seeds, episodes, seed)
    runner = Runner(Cell, store, jobs, scheduler, progress)
    runner.complete(cells)
    distinct_keys = dict.fromkeys(cell.key for cell in cells)
    rows = [runner.results[key] for key in distinct_keys]
    _pass_on_warnings(rows)
    return Sweep(tabulate(rows), runner.reused)


def _pass_on_warnings(rows: list[Row]) -> None:
    """Each once, with the first cell that gave it."""
    rows_by_message: dict[str, list[Row]] = {}
    for row in rows:
        for message in row.get(WARNINGS, ()):
            rows_by_message.setdefault(message, []).append(row)
    for message, (first, *others) in rows_by_message.items():
        cell = "{policy} on {scenario} at N = {n_chargers}, M = {max_active}".format_map(first)
        more = f", and {len(others)} more of the cells" if others else ""
        warn_caller(f"{cell}{more}: {message}")
