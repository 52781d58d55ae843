"""An index table as rows, and as a picture."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.index.congestion import congestion_index
from baselines.index.whittle import whittle_table
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import unknown, whole_number
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text


def _table(scenario: Scenario, policy: str) -> Array:
    """[period, price state, backlog level, T, B]."""
    if policy not in ("whittle", "congestion"):
        raise unknown("index policy", policy, ["whittle", "congestion"])
    table = whittle_table(scenario) if policy == "whittle" else congestion_index(scenario).table
    return table.reshape(*scenario.cost.shape, -1, *table.shape[2:])


def index_frame(scenario: Scenario, policy: str) -> pd.DataFrame:
    """A congestion row holds from a backlog of `min_backlog` up to the next such row's."""
    table = _table(scenario, policy)
    period, price_state, level, lead_time, demand = np.indices(table.shape).reshape(5, -1)
    state = {"period": period, "price_state": price_state, "lead_time": lead_time, "demand": demand}
    frame = pd.DataFrame({**state, "cost": scenario.cost[period, price_state], "index": table.ravel()})
    if policy == "congestion":
        lowest = np.pad(congestion_index(scenario).edges + 1, ((0, 0), (1, 0))).astype(np.int64)
        frame.insert(2, "min_backlog", lowest[period, level])
        frame = frame.drop_duplicates([*state, "min_backlog"], keep="last")  # levels that no backlog falls in
    return frame


def plot_index(scenario: ScenarioLike, policy: str = "whittle", *, period: int = 0) -> Figure:
    """The `whittle` or `congestion` index of each (T, B) in one period, at a low, a middle and a high price.

    The congestion index is drawn at its middle level of backlog.
    """
    loaded = Scenario.load(scenario)
    table = _table(loaded, policy)[whole_number("period", period, 0, loaded.n_periods - 1)]
    table = table[:, table.shape[1] // 2, 1:, 1:]
    by_cost = np.argsort(loaded.cost[period])
    states = by_cost[np.unique([0, len(by_cost) // 2, len(by_cost) - 1])]
    reach = max(float(np.quantile(np.abs(table[states]), 0.75)), 1e-6)
    figure, panels = new_figure(1, len(states), (1.5 + 3 * len(states), 3.3), sharey=True)
    edges = np.arange(loaded.max_lead_time + 1) + 0.5, np.arange(loaded.max_demand + 1) + 0.5
    for axes, state in zip(panels, states, strict=True):
        mesh = axes.pcolormesh(*edges, table[state].T, cmap="RdBu", vmin=-reach, vmax=reach)
        axes.set(title=f"cost {loaded.cost[period, state]:.2f}", xlabel="lead time T")
        axes.locator_params(integer=True)
    panels[0].set_ylabel("demand B")
    figure.colorbar(mesh, ax=list(panels), extend="both", label="index (blue may charge, red waits)")
    figure.suptitle(plot_text(f"The {policy} index of {loaded.name} in period {period}"))
    return figure
