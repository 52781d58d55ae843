"""Drawing a sweep's table."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from baselines.output.styles import BOUND_STYLES, OTHER_COLOUR, POLICY_COLOURS
from baselines.sweeps.cells import BOUNDS
from ev_bandit_env.support.errors import InputError, unknown
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

AXES = {"max_active": "chargers on at most, M", "n_chargers": "chargers, N", "mean_cost": "mean cost / selling price"}
MAX_PANELS = 24
_PANELS_A_ROW = 3
_COLOURS = {"ppo-shared": POLICY_COLOURS["ppo"]} | POLICY_COLOURS
_MARKERS = {
    "random": "1",
    "edf": "s",
    "llf": "v",
    "valley-filling": "^",
    "whittle": "o",
    "whittle-lllp": "x",
    "congestion": "D",
    "ppo": "*",
}
_INTERVALS = {"discounted_return": "ci95", "gap": "gap_ci95"}
_TITLE_PARTS = {
    "n_chargers": "N = {}",
    "max_active": "M = {}",
    "mean_cost": "mean cost {:.2f}",
    "version": "version {}",
}


def plot_sweep(table: pd.DataFrame, y: str, x: str | None) -> Figure:
    """The column `y` against the axis `x`, with a panel for each combination of the other axes."""
    numbers = table.select_dtypes("number").columns
    if y not in numbers:
        raise unknown("column", y, numbers)
    if x is None:
        x = _longest_axis(table)
    elif x not in AXES:
        raise unknown("axis", x, AXES)
    keys = _panel_keys(table, x)
    groups = table.groupby(keys, sort=False)
    if len(groups) > MAX_PANELS:
        raise InputError(
            f"This plot would have {len(groups)} panels, over the limit of {MAX_PANELS}. Sweep fewer axes."
        )

    columns = min(_PANELS_A_ROW, len(groups))
    rows = math.ceil(len(groups) / columns)
    width_inches = 3 + 3.8 * columns
    height_inches = 1.2 + 3.3 * rows
    figure, panels = new_figure(rows, columns, (width_inches, height_inches))
    for axes, (_, group) in zip(panels, groups, strict=False):
        _draw_panel(axes, group, x, y)
        axes.set_title(plot_text(_title(group.iloc[0], keys)), fontsize=10)
    for unused in panels[len(groups) :]:
        unused.set_visible(False)
    add_legend(figure, columns=4)
    return figure


def draw_policies(axes: Any, table: pd.DataFrame, x: str, y: str) -> None:
    """The mean over training seeds, with a band for their range and for the 95% interval where `y` has one."""
    for name, rows in table.groupby("policy", sort=False):
        colour = _COLOURS.get(name, OTHER_COLOUR)
        mean = rows[y].groupby(rows[x]).mean()
        style = {"marker": _MARKERS.get(name, "."), "markersize": 5, "fillstyle": "none", "linewidth": 1.3}
        axes.plot(mean.index, mean, color=colour, label=plot_text(name), **style)

        spread = rows[_INTERVALS[y]] if y in _INTERVALS else 0.0
        low = (rows[y] - spread).groupby(rows[x]).min()
        high = (rows[y] + spread).groupby(rows[x]).max()
        axes.fill_between(mean.index, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.set(xlabel=AXES.get(x, "power limit (kW)"), ylabel=y.replace("_", " "))
    axes.locator_params(axis="x", integer=x != "mean_cost")


def draw_bound(axes: Any, table: pd.DataFrame, x: str, name: str) -> None:
    bound = table.groupby(x)[f"{name}_bound"].first()
    marker = "_" if len(bound) == 1 else None  # a single point draws no line
    axes.plot(bound.index, bound, marker=marker, markersize=30, **BOUND_STYLES[name])


def add_legend(figure: Figure, columns: int) -> None:
    """One legend under all panels, with each label once."""
    by_label: dict[str, Any] = {}
    for axes in figure.axes:
        lines, labels = axes.get_legend_handles_labels()
        by_label.update(zip(labels, lines, strict=True))
    figure.legend(handles=list(by_label.values()), loc="outside lower center", ncols=columns, frameon=False)


def _longest_axis(table: pd.DataFrame) -> str:
    """The one with the most values in any scenario. N wins a tie, since M may only follow it."""
    lengths = {axis: table.groupby("scenario")[axis].nunique().max() for axis in AXES}
    return max(AXES, key=lambda axis: (lengths[axis], axis == "n_chargers"))


def _panel_keys(table: pd.DataFrame, x: str) -> list[str]:
    """The columns that are constant within a panel."""
    keys = ["scenario", "discount", *AXES]
    keys.remove(x)
    if x == "n_chargers":
        limits_at_each_size = table.groupby(["scenario", x])["max_active"].nunique()
        if limits_at_each_size.max() == 1:  # M follows N
            keys.remove("max_active")
    if "version" in table and table["version"].nunique() > 1:
        keys.append("version")
    return keys


def _draw_panel(axes: Any, table: pd.DataFrame, x: str, y: str) -> None:
    has_kw = "power_limit_kw" in table and table["power_limit_kw"].notna().all()
    if x == "max_active" and has_kw:
        x = "power_limit_kw"
    draw_policies(axes, table, x, y)
    if y == "discounted_return":
        for name in BOUNDS:
            draw_bound(axes, table, x, name)


def _title(row: pd.Series, keys: list[str]) -> str:
    parts = [template.format(row[key]) for key, template in _TITLE_PARTS.items() if key in keys]
    return ", ".join([row["scenario"], *parts])
