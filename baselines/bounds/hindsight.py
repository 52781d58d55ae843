"""The hindsight optimum of one path: the reference for replayed history, where the model's bounds do not apply."""

from typing import Any

import numpy as np

from baselines.bounds.paths import Path, unroll
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.arrays import Array, spread
from ev_bandit_env.support.errors import InputError, whole_number

MAX_CHARGER_SLOTS = 20_000_000
DEFAULT_SLOTS = 168  # the env's time limit


def hindsight_optimum(
    scenario: ScenarioLike, replay: Replay | None = None, *, seed: int = 0, slots: int | None = None
) -> float:
    """The largest undiscounted sum of rewards on one episode, for a planner who knows every price and arrival.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        replay: Recorded prices or EVs, as the env takes them. With None, the model draws both.
        seed: The env's seed, which decides whatever the replay does not record.
        slots: The length of the episode, in slots. By default it is the whole replay, or 168 with no replay.
    """
    loaded = Scenario.load(scenario)
    lots = Lots.started(loaded, [seed], replay=replay)
    if replay is None:
        length = whole_number("slots", DEFAULT_SLOTS if slots is None else slots, 1)
    else:
        length = whole_number("slots", len(replay) if slots is None else slots, 1, len(replay))
    if length * loaded.n_chargers > MAX_CHARGER_SLOTS:
        raise InputError(
            f"The hindsight optimum of {length:,} slots of {loaded.n_chargers:,} chargers is over the limit of "
            f"{MAX_CHARGER_SLOTS:,} charger-slots. Take a shorter span."
        )
    idle = np.zeros_like(lots.batch.active)
    (path,) = unroll(lots, length, lambda: idle)
    return _best_total(loaded, path)


def _best_total(scenario: Scenario, path: Path) -> float:
    """A min-cost flow, as an LP: each unit of demand goes to a slot of the stay, or to a step of the penalty."""
    from scipy.optimize import linprog  # slow to import, and only replays need it

    evs = path.evs()
    if not len(evs.first):
        return 0.0

    # A variable for each EV and slot of its stay: whether it charges then. Its cost is minus the margin.
    charged_ev, offset = spread(np.minimum(evs.lead_time, path.slots - evs.first))
    slot = evs.first[charged_ev] + offset
    charging_costs = path.cost[slot] - 1

    # A variable for each EV and unit of its demand: whether that is unmet. An EV still parked at the end costs nothing.
    unmet_ev, step = spread(evs.demand)
    leaves = evs.first + evs.lead_time <= path.slots
    unmet_costs = np.where(leaves[unmet_ev], np.diff(scenario.penalty)[step], 0.0)

    costs = np.concatenate([charging_costs, unmet_costs])
    by_slot = _incidence(slot, path.slots, len(costs))
    by_ev = _incidence(np.concatenate([charged_ev, unmet_ev]), len(evs.demand), len(costs))
    limits = np.full(path.slots, scenario.max_active)
    solved = linprog(costs, A_ub=by_slot, b_ub=limits, A_eq=by_ev, b_eq=evs.demand, bounds=(0, 1))
    if not solved.success:
        raise RuntimeError(f"The hindsight LP failed: {solved.message}")
    return float(-solved.fun)


def _incidence(row_of_column: Array, rows: int, columns: int) -> Any:
    """A sparse matrix in which column j has a 1 in row `row_of_column[j]`. Any further columns are empty."""
    from scipy import sparse

    ones = np.ones(len(row_of_column))
    column = np.arange(len(row_of_column))
    return sparse.csr_array((ones, (row_of_column, column)), shape=(rows, columns))
