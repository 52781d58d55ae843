"""A bar for each policy's score, against the bounds."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from baselines.output.styles import BOUND_STYLES, OTHER_COLOUR, POLICY_COLOURS
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text


def plot_scores(scores: pd.Series, ci95: pd.Series, bounds: Mapping[str, float], label: str, title: str) -> Figure:
    """`scores` and `ci95` are by policy, and `label` names their unit."""
    height = 1.7 + 0.32 * len(scores)  # inches: the title, axis and legend, and then each bar
    figure, (axes,) = new_figure(size=(7.5, height))
    colours = [POLICY_COLOURS.get(name, OTHER_COLOUR) for name in scores.index]
    rows = range(len(scores))
    axes.barh(rows, scores, xerr=ci95.fillna(0), color=colours, height=0.7)
    axes.set_yticks(rows, [plot_text(name) for name in scores.index])
    decimals = 0 if scores.abs().max() >= 100 else 2
    axes.secondary_yaxis("right").set_yticks(rows, [f"{score:,.{decimals}f}" for score in scores])
    for name, value in bounds.items():
        style = dict(BOUND_STYLES[name])
        style["label"] += f" {value:,.{decimals}f}"
        axes.axvline(value, **style)
    axes.invert_yaxis()
    axes.set(xlabel=plot_text(label), title=plot_text(title))
    if bounds:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
