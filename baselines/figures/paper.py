"""The paper's Figures 3 to 6, and the sweep over the price scale that it leaves unstated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.registry import PAPER_POLICIES
from baselines.sweeps.run_sweep import sweep
from baselines.sweeps.sweep_plots import add_legend, draw_bound, draw_policies
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.errors import unknown
from ev_bandit_env.support.figures import new_figure

_MONEY = ["discounted_return", "ci95", "lp_bound", "congestion_bound"]


class PaperFigure(NamedTuple):
    figure: Figure
    table: pd.DataFrame


class _Design(NamedTuple):
    title: str
    scenario: str
    discount: float
    axis: str
    values: Sequence[float]
    quick_values: Sequence[float]


_LIMITS, _SIZES = (range(1, 11), (2, 4, 5, 7, 10)), ((4, 10, 20, 40, 60, 100), (4, 10, 20))
_SCALES = (np.arange(3, 13) / 10).tolist(), (0.4, 0.6, 0.8, 1.0)
_DESIGNS = {
    "figure-3": _Design("Figure 3: constant cost 0.5, N = 10", "constant-cost", 0.999, "max_active", *_LIMITS),
    "figure-4": _Design("Figure 4: constant cost 0.5, M = N / 2", "constant-cost", 0.999, "n_chargers", *_SIZES),
    "figure-5": _Design("Figure 5: CAISO 2016 prices, N = 10", "caiso-2016", 0.999, "max_active", *_LIMITS),
    "figure-6": _Design(
        "Figure 6: CAISO 2016 prices, M = N / 2, discount 0.995", "caiso-2016", 0.995, "n_chargers", *_SIZES
    ),
    "price-scale": _Design("Price scale: CAISO 2016 prices, N = 10, M = 5", "caiso-2016", 0.999, "mean_cost", *_SCALES),
}


def paper_figures(names: Sequence[str] | None = None, *, quick: bool = False, **options: Any) -> dict[str, PaperFigure]:
    """figure-3, figure-4, figure-5, figure-6 and price-scale, or those named, each as (figure, table).

    `quick` takes fewer points and 8 episodes. `options` go to `sweep`, such as episodes, store and scheduler.
    """
    chosen = list(_DESIGNS) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in _DESIGNS:
            raise unknown("figure", name, _DESIGNS)
    options, figures = {"episodes": 8 if quick else 32, **options}, {}
    for name in chosen:
        design = _DESIGNS[name]
        scenario = Scenario.load(design.scenario).replace(discount=design.discount)
        axis: dict[str, Any] = {design.axis: design.quick_values if quick else design.values}
        table = sweep(scenario, **axis, **options).table
        figures[name] = PaperFigure(_draw(design, table), table)
    return figures


def _draw(design: _Design, table: pd.DataFrame) -> Figure:
    """The paper's plot; the same as distances to its bound, where lines that overlap come apart; and our additions."""
    x, y = design.axis, "discounted_return"
    figure, (whole, theirs, ours) = new_figure(1, 3, (12, 4.2))
    draw_policies(whole, table[table["policy"].isin(PAPER_POLICIES)], x, y)
    draw_bound(whole, table, x, "lp")
    whole.set_title("The paper's policies and bound", fontsize=10)
    near = table.copy()
    for column in (y, "lp_bound", "congestion_bound"):
        near[column] = table[column] - table["lp_bound"]
    if x == "n_chargers":
        near[_MONEY] = near[_MONEY].div(near["n_chargers"], axis=0)
    panels = {
        theirs: ("The same, less the LP bound", PAPER_POLICIES, ["lp"]),
        ours: ("Our additions, beside Whittle + LLLP", ["whittle-lllp", "congestion"], ["lp", "congestion"]),
    }
    ours.sharey(theirs)
    for axes, (title, policies, bounds) in panels.items():
        draw_policies(axes, near[near["policy"].isin(policies)], x, y)
        for bound in bounds:
            draw_bound(axes, near, x, bound)
        axes.set_title(title, fontsize=10)
        axes.set_ylabel("return less the LP bound" + (", per charger" if x == "n_chargers" else ""))
    figure.suptitle(design.title)
    add_legend(figure, 8)
    return figure
