"""`sweep`: score policies over a grid of scenarios."""

from typing import Any

from baselines.rl.settings import TrainSettings
from baselines.sweeps.cells import cell_store, run_cell
from baselines.sweeps.grid import cell_grid, scenario_grid
from baselines.sweeps.resuming import Resumer
from baselines.sweeps.sweep_result import Sweep, tabulate
from ev_bandit_env.scenario import DEFAULT_SCENARIO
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
    """Run every combination of the axes, each of which is one value or several. The numbers do not depend on where.

    policies: names; by default the paper's five and `congestion`. `ppo-shared` and `ppo-mlp` are trained in each
        cell, by `training`, once for each of `training_seeds`.
    n_chargers, max_active: by default each scenario's N and its M / N. `max_active="all"` is 1 to N, and
        combinations with M > N are left out.
    mean_cost: the price scale: every cost is rescaled to have this mean.
    store: a folder that keeps each cell as it ends, so that the same sweep resumes.
    jobs: processes on this machine; by default, and at most, one for each core.
    scheduler: the address of a Dask scheduler to use instead (extra `cluster`).
    """
    grid = scenario_grid(scenarios, n_chargers, max_active, mean_cost)
    cells = {cell.key: cell for cell in cell_grid(grid, policies, training, training_seeds, episodes, seed)}
    runner = Resumer(run_cell, None if store is None else cell_store(store), jobs, scheduler, progress)
    runner.run(cells.values())
    return Sweep(tabulate([runner.rows[key] for key in cells]), runner.reused)
