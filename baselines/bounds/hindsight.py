"""The hindsight optimum of one path: the yardstick for replayed history, where the model's bounds do not apply."""

from typing import Any

import numpy as np

from baselines.bounds.paths import Path, unroll
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.arrays import Array, spread
from ev_bandit_env.support.errors import InputError, whole_number

MAX_CHARGER_SLOTS = 20_000_000


def hindsight_optimum(
    scenario: ScenarioLike, replay: Replay | None = None, *, seed: int = 0, slots: int | None = None
) -> float:
    """The largest undiscounted sum of rewards on one episode, for a planner who knows every price and arrival.

    The episode is the env's with this `replay` and `seed`. It lasts `slots`: by default the replay, or else 168.
    """
    loaded = Scenario.load(scenario)
    lots = Lots.started(loaded, [seed], replay=replay)
    if replay is None:
        length = whole_number("slots", 168 if slots is None else slots, 1)
    else:
        length = whole_number("slots", len(replay) if slots is None else slots, 1, len(replay))
    if length * loaded.n_chargers > MAX_CHARGER_SLOTS:
        raise InputError(
            f"The hindsight optimum of {length:,} slots of {loaded.n_chargers:,} chargers is over the limit of "
            f"{MAX_CHARGER_SLOTS:,} charger-slots. Take a shorter span."
        )
    idle = np.zeros_like(lots.batch.active)
    return _best_total(loaded, unroll(lots, length, lambda: idle)[0])


def _best_total(scenario: Scenario, path: Path) -> float:
    """A min-cost flow, as an LP: each unit of demand goes to a slot of the stay, or to a step of the penalty."""
    from scipy.optimize import linprog  # slow to import, and only replays need it

    (first, lead_time, demand), slots = path.evs().T, len(path.cost) - 1
    if not len(first):
        return 0.0
    charged_ev, offset = spread(np.minimum(lead_time, slots - first))
    slot = first[charged_ev] + offset
    unmet_ev, step = spread(demand)
    leaves = (first + lead_time <= slots)[unmet_ev]  # an EV still parked at the end costs nothing
    costs = np.concatenate([path.cost[slot] - 1, np.diff(scenario.penalty)[step] * leaves])
    by_ev = _incidence(np.concatenate([charged_ev, unmet_ev]), len(demand), len(costs))
    limits = np.full(slots, scenario.max_active)
    solved = linprog(costs, _incidence(slot, slots, len(costs)), limits, by_ev, demand, bounds=(0, 1))
    if not solved.success:
        raise RuntimeError(f"The hindsight LP failed: {solved.message}")
    return float(-solved.fun)


def _incidence(row_of_column: Array, rows: int, columns: int) -> Any:
    from scipy import sparse

    entries = np.ones(len(row_of_column)), (row_of_column, np.arange(len(row_of_column)))
    return sparse.csr_array(entries, shape=(rows, columns))
