"""The plot of a comparison, and the colours that all plots share."""

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

if TYPE_CHECKING:
    from baselines.evaluation.result import Comparison

POLICY_COLOURS = {
    "random": "#bbbbbb",
    "edf": "#e69f00",
    "llf": "#56b4e9",
    "valley-filling": "#cc79a7",
    "whittle": "#0072b2",
    "whittle-lllp": "#332288",
    "congestion": "#009e73",
    "ppo": "#d55e00",
    "uncontrolled": "#888888",
}
OTHER_COLOUR = "#882255"
BOUND_STYLES: dict[str, dict[str, Any]] = {
    "lp": {"label": "LP bound", "color": "#777777", "linestyle": ":"},
    "congestion": {"label": "congestion bound", "color": "#444444", "linestyle": "--"},
    "information": {"label": "information bound", "color": "black", "linestyle": "-"},
    "optimum": {"label": "optimum", "color": "black", "linestyle": "-."},
    "hindsight": {"label": "hindsight optimum", "color": "black", "linestyle": "-"},
}


def plot_comparison(result: "Comparison") -> Figure:
    scenario, table = result.scenario, result.table
    unit, label = result.score_unit
    figure, (axes,) = new_figure(size=(7.5, 1.7 + 0.32 * len(table)))
    colours = [POLICY_COLOURS.get(name, OTHER_COLOUR) for name in table.index]
    scores, rows = table.iloc[:, 0] * unit, range(len(table))
    axes.barh(rows, scores, xerr=table["ci95"].fillna(0) * unit, color=colours, height=0.7)
    axes.set_yticks(rows, [plot_text(name) for name in table.index])
    decimals = 0 if scores.abs().max() >= 100 else 2
    axes.secondary_yaxis("right").set_yticks(rows, [f"{score:,.{decimals}f}" for score in scores])
    for name, value in result.bounds.items():
        style = BOUND_STYLES[name]
        axes.axvline(value * unit, **{**style, "label": f"{style['label']} {value * unit:,.{decimals}f}"})
    axes.invert_yaxis()
    title = f"{scenario.name}: {scenario.n_chargers} chargers, at most {scenario.max_active} on"
    axes.set(xlabel=plot_text(label), title=plot_text(title))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
