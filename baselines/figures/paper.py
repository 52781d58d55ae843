"""The paper's Figures 3 to 6, and the sweep over the price scale that it leaves unstated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.registry import PAPER_POLICIES
from baselines.sweeps.run_sweep import sweep
from baselines.sweeps.sweep_plots import add_legend, draw_bound, draw_policies
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.figures import new_figure

EPISODES = 32  # at each point; more would narrow the intervals, and take longer
QUICK_EPISODES = 8
_SCORE = "discounted_return"
_RETURNS = [_SCORE, "lp_bound", "congestion_bound"]


class PaperFigure(NamedTuple):
    figure: Figure
    table: pd.DataFrame


class _Axis(NamedTuple):
    name: str  # an argument of `sweep`, and a column of its table
    values: Sequence[float]
    quick_values: Sequence[float]


class _Design(NamedTuple):
    title: str
    scenario: str
    discount: float
    axis: _Axis


_LIMITS = _Axis("max_active", values=range(1, 11), quick_values=(2, 4, 5, 7, 10))
_SIZES = _Axis("n_chargers", values=(4, 10, 20, 40, 60, 100), quick_values=(4, 10, 20))
_SCALES = _Axis("mean_cost", values=(np.arange(3, 13) / 10).tolist(), quick_values=(0.4, 0.6, 0.8, 1.0))
_DESIGNS = {
    "figure-3": _Design("Figure 3: constant cost 0.5, N = 10", "constant-cost", 0.999, _LIMITS),
    "figure-4": _Design("Figure 4: constant cost 0.5, M = N / 2", "constant-cost", 0.999, _SIZES),
    "figure-5": _Design("Figure 5: CAISO 2016 prices, N = 10", "caiso-2016", 0.999, _LIMITS),
    "figure-6": _Design("Figure 6: CAISO 2016 prices, M = N / 2, discount 0.995", "caiso-2016", 0.995, _SIZES),
    "price-scale": _Design("Price scale: CAISO 2016 prices, N = 10, M = 5", "caiso-2016", 0.999, _SCALES),
}


def paper_figures(names: Sequence[str] | None = None, *, quick: bool = False, **options: Any) -> dict[str, PaperFigure]:
    """Remake the paper's figures, with our additions beside them.

    Args:
        names: Some of figure-3, figure-4, figure-5, figure-6 and price-scale. By default all.
        quick: Whether to take fewer points, and 8 episodes at each in place of 32.
        **options: Arguments for `sweep`, such as episodes, store and scheduler.

    Returns:
        For each name, a pair of the Matplotlib `figure` and the `table` behind it.
    """
    options = {"episodes": QUICK_EPISODES if quick else EPISODES, **options}
    figures = {}
    for name in _checked_names(names):
        design = _DESIGNS[name]
        scenario = Scenario.load(design.scenario).replace(discount=design.discount)
        values = design.axis.quick_values if quick else design.axis.values
        grid: dict[str, Any] = {design.axis.name: values}
        table = sweep(scenario, **grid, **options).table
        figures[name] = PaperFigure(_draw(design, table), table)
    return figures


def _checked_names(names: Sequence[str] | None) -> list[str]:
    if names is None:
        return list(_DESIGNS)
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in _DESIGNS:
            raise unknown("figure", name, _DESIGNS)
    return chosen


def _draw(design: _Design, table: pd.DataFrame) -> Figure:
    """The paper's plot; the same as distances to its bound, where lines that overlap come apart; and our additions."""
    x = design.axis.name
    figure, (whole, theirs, ours) = new_figure(1, 3, (12, 4.2))
    _draw_panel(whole, table, x, "The paper's policies and bound", PAPER_POLICIES, ["lp"])

    distances = table.copy()
    for column in _RETURNS:
        distances[column] = table[column] - table["lp_bound"]
    y_label = "return less the LP bound"
    if x == "n_chargers":
        money = [*_RETURNS, "ci95"]
        distances[money] = distances[money].div(distances["n_chargers"], axis=0)
        y_label += ", per charger"

    ours.sharey(theirs)
    _draw_panel(theirs, distances, x, "The same, less the LP bound", PAPER_POLICIES, ["lp"])
    theirs.set_ylabel(y_label)
    our_policies = ["whittle-lllp", "congestion"]
    _draw_panel(ours, distances, x, "Our additions, beside Whittle + LLLP", our_policies, ["lp", "congestion"])
    ours.set_ylabel(y_label)
    figure.suptitle(design.title)
    add_legend(figure, 8)
    return figure


def _draw_panel(
    axes: Axes, table: pd.DataFrame, x: str, title: str, policies: Sequence[str], bounds: Sequence[str]
) -> None:
    draw_policies(axes, table[table["policy"].isin(policies)], x, _SCORE)
    for bound in bounds:
        draw_bound(axes, table, x, bound)
    axes.set_title(title, fontsize=10)
