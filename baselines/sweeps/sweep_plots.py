"""Drawing a sweep's table."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from baselines.output.styles import BOUND_STYLES, OTHER_COLOUR, POLICY_COLOURS
from ev_bandit_env.support.errors import InputError, unknown
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

AXES = {"max_active": "chargers on at most, M", "n_chargers": "chargers, N", "mean_cost": "mean cost / selling price"}
MAX_PANELS = 24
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


def draw_policies(axes: Any, table: pd.DataFrame, x: str, y: str) -> None:
    """The mean over training seeds, with a band for their range and for the 95% interval where `y` has one."""
    for name, rows in table.groupby("policy", sort=False):
        spread = rows[_INTERVALS[y]] if y in _INTERVALS else 0.0
        colour, by_x = (
            POLICY_COLOURS.get(name, POLICY_COLOURS["ppo"] if name == "ppo-shared" else OTHER_COLOUR),
            rows[x],
        )
        mean = rows[y].groupby(by_x).mean()
        style = {"marker": _MARKERS.get(name, "."), "markersize": 5, "fillstyle": "none", "linewidth": 1.3}
        axes.plot(mean.index, mean, color=colour, label=plot_text(name), **style)
        low, high = (rows[y] - spread).groupby(by_x).min(), (rows[y] + spread).groupby(by_x).max()
        axes.fill_between(mean.index, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.set(xlabel=AXES.get(x, "power limit (kW)"), ylabel=y.replace("_", " "))
    axes.locator_params(axis="x", integer=x != "mean_cost")


def draw_bound(axes: Any, table: pd.DataFrame, x: str, name: str) -> None:
    bound = table.groupby(x)[f"{name}_bound"].first()
    axes.plot(bound.index, bound, marker="_" if len(bound) == 1 else None, markersize=30, **BOUND_STYLES[name])


def add_legend(figure: Figure, columns: int) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=columns, frameon=False)


def plot_sweep(table: pd.DataFrame, y: str, x: str | None) -> Figure:
    numbers = table.select_dtypes("number").columns
    if y not in numbers:
        raise unknown("column", y, numbers)
    if x is None:
        x = max(AXES, key=lambda axis: (table.groupby("scenario")[axis].nunique().max(), axis == "n_chargers"))
    elif x not in AXES:
        raise unknown("axis", x, AXES)
    keys = ["scenario", "discount", *(axis for axis in AXES if axis != x)]
    if x == "n_chargers" and table.groupby(["scenario", x])["max_active"].nunique().max() == 1:
        keys.remove("max_active")  # M follows N
    if "version" in table and table["version"].nunique() > 1:
        keys.append("version")
    groups = table.groupby(keys, sort=False)
    if len(groups) > MAX_PANELS:
        raise InputError(
            f"This plot would have {len(groups)} panels, over the limit of {MAX_PANELS}. Sweep fewer axes."
        )
    columns = min(3, len(groups))
    rows = -(-len(groups) // columns)
    figure, panels = new_figure(rows, columns, (3 + 3.8 * columns, 1.2 + 3.3 * rows))
    for axes, (_, group) in zip(panels, groups, strict=False):
        in_kw = x == "max_active" and "power_limit_kw" in group and group["power_limit_kw"].notna().all()
        along = "power_limit_kw" if in_kw else x
        draw_policies(axes, group, along, y)
        for name in ("lp", "congestion") if y == "discounted_return" else ():
            draw_bound(axes, group, along, name)
        axes.set_title(plot_text(_title(group.iloc[0], keys)), fontsize=10)
    for unused in panels[len(groups) :]:
        unused.set_visible(False)
    add_legend(figure, 4)
    return figure


def _title(row: pd.Series, keys: list[str]) -> str:
    short = {"n_chargers": "N = {}", "max_active": "M = {}", "mean_cost": "mean cost {:.2f}", "version": "version {}"}
    return ", ".join([row["scenario"], *(short[key].format(row[key]) for key in short if key in keys)])
