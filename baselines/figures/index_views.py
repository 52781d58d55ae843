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

_COLOURED_SHARE = 0.75  # of the indices lie within the colour scale; a few huge ones would wash out the rest
_SMALLEST_SCALE = 1e-6  # for a table of zeros


def _table(scenario: Scenario, policy: str) -> Array:
    """[period, price state, backlog level, T, B]. The Whittle index has one level."""
    if policy == "whittle":
        table = whittle_table(scenario)
    elif policy == "congestion":
        table = congestion_index(scenario).table
    else:
        raise unknown("index policy", policy, ["whittle", "congestion"])
    n_periods, n_price_states = scenario.cost.shape
    n_lead_times, n_demands = table.shape[2:]
    return table.reshape(n_periods, n_price_states, -1, n_lead_times, n_demands)


def index_frame(scenario: Scenario, policy: str) -> pd.DataFrame:
    """A row for each entry. A congestion row holds from a backlog of `min_backlog` up to the next such row's."""
    table = _table(scenario, policy)
    period, price_state, level, lead_time, demand = np.indices(table.shape).reshape(table.ndim, -1)
    state = {"period": period, "price_state": price_state, "lead_time": lead_time, "demand": demand}
    frame = pd.DataFrame({**state, "cost": scenario.cost[period, price_state], "index": table.ravel()})
    if policy == "congestion":
        # The first level starts at a backlog of 0, and each later one just above an edge.
        above_edges = congestion_index(scenario).edges + 1
        min_backlog = np.pad(above_edges, ((0, 0), (1, 0))).astype(np.int64)  # [period, level]
        frame.insert(2, "min_backlog", min_backlog[period, level])
        frame = frame.drop_duplicates([*state, "min_backlog"], keep="last")  # levels that no backlog falls in
    return frame


def plot_index(scenario: ScenarioLike, policy: str = "whittle", *, period: int = 0) -> Figure:
    """Draw the index of each lead time and demand in one period, at a low, a middle and a high price.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        policy: "whittle" or "congestion". The congestion index is drawn at its middle level of backlog.
        period: The slot of the day, counted from 0.
    """
    loaded = Scenario.load(scenario)
    whole_table = _table(loaded, policy)
    in_period = whole_table[whole_number("period", period, 0, loaded.n_periods - 1)]
    middle_level = in_period.shape[1] // 2
    table = in_period[:, middle_level, 1:, 1:]  # [price state, T >= 1, B >= 1]

    by_cost = np.argsort(loaded.cost[period])
    low_middle_high = np.unique([0, len(by_cost) // 2, len(by_cost) - 1])
    price_states = by_cost[low_middle_high]
    sizes = np.abs(table[price_states])
    scale = max(float(np.quantile(sizes, _COLOURED_SHARE)), _SMALLEST_SCALE)

    width = 1.5 + 3 * len(price_states)  # inches: the colour bar, and then each panel
    figure, panels = new_figure(1, len(price_states), (width, 3.3), sharey=True)
    lead_time_edges = np.arange(loaded.max_lead_time + 1) + 0.5
    demand_edges = np.arange(loaded.max_demand + 1) + 0.5
    for axes, price_state in zip(panels, price_states, strict=True):
        mesh = axes.pcolormesh(
            lead_time_edges, demand_edges, table[price_state].T, cmap="RdBu", vmin=-scale, vmax=scale
        )
        axes.set(title=f"cost {loaded.cost[period, price_state]:.2f}", xlabel="lead time T")
        axes.locator_params(integer=True)
    panels[0].set_ylabel("demand B")
    figure.colorbar(mesh, ax=list(panels), extend="both", label="index (blue may charge, red waits)")
    figure.suptitle(plot_text(f"The {policy} index of {loaded.name} in period {period}"))
    return figure
