"""The pictures of a decision."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from baselines.output.styles import BOUND_STYLES, OTHER_COLOUR, POLICY_COLOURS
from baselines.site.backtesting import Backtest
from baselines.site.decision.candidates import CHOOSE, CONFIRM
from baselines.site.registry import HINDSIGHT, UNCONTROLLED
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.money import BILLED
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

WIDTH = 4.4  # inches: one chart of the report, which fits a phone
_TITLES = {CHOOSE: "chosen on", CONFIRM: "confirmed on"}
_RECOMMENDED = {"mfc": "none", "mec": "black", "ms": 12, "label": "recommended"}  # a ring around that point
_LEGEND: dict[str, Any] = {"loc": "outside lower center", "frameon": False}
_PRICE_COLOUR = "#b8860b"
_UNCONTROLLED_COLOUR = "#666666"
_BUILDING_COLOUR = "#0072b2"
_BATTERY_COLOUR = "#cc79a7"
_BAR_WIDTH = 0.38  # months
_FADE = 0.45  # of each part of a stacked bar, against the one below
_BAR_SHIFT = 0.2  # months, to either side
_MOST_MONTH_LABELS = 5

# The axis of profit. Its reach runs from the worst policy's best profit to the highest of all.
_LEAST_REACH = 0.5  # of the highest profit
_LOSSES_SHOWN = 0.4  # of the reach, below it
_MARGIN_BELOW = 0.05  # of the reach
_MARGIN_ABOVE = 0.08


def limit_curves(
    curve: pd.DataFrame, periods: Mapping[str, tuple[str, str]], policy: str, limit_kw: float, site: Site
) -> Figure:
    """Profit above demand met, against the limit, with a column of the two for each of `periods`."""
    columns = len(periods)
    figure, panels = new_figure(2, columns, (WIDTH * columns, 5.4), sharex=True)
    tops, bottoms = panels.reshape(2, columns)
    for top, bottom, period in zip(tops, bottoms, periods, strict=True):
        rows = curve.loc[period]
        _draw_by_limit(top, rows["profit"], policy, limit_kw)
        _draw_by_limit(bottom, rows["demand_met"], policy, limit_kw)
        _leave_out_deep_losses(top, rows["profit"])
        start, end = periods[period]
        top.set(ylabel=plot_text(f"profit ({site.currency or 'money'})"))
        top.set_title(f"{_TITLES[period]} {start} to {end}", fontsize=10)
        bottom.set(xlabel=f"grid limit (kW)\nknows = {site.knows}, sensing = {site.sensing}", ylabel="demand met")
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
    lines, labels = tops[0].get_legend_handles_labels()
    figure.legend(lines, labels, ncols=2 * columns, **_LEGEND)
    return figure


def _draw_by_limit(axes: Any, values: pd.Series, policy: str, limit_kw: float) -> None:
    """`values` is by limit and policy. The recommended `policy` and `limit_kw` are marked."""
    for label, line in values.groupby("policy", sort=False):
        axes.plot(line.droplevel("policy"), **_line_style(label))
    axes.plot(limit_kw, values.loc[(limit_kw, policy)], "o", **_RECOMMENDED)


def _line_style(label: str) -> dict[str, Any]:
    if label == HINDSIGHT:
        return BOUND_STYLES[label] | {"linewidth": 1, "marker": "_", "markersize": 12}
    line = {"linestyle": "--"} if label == UNCONTROLLED else {"marker": "."}
    return {"label": plot_text(label), "color": _colour(label), **line}


def _colour(label: str) -> str:
    return POLICY_COLOURS.get(label, OTHER_COLOUR)


def _leave_out_deep_losses(axes: Any, profit: pd.Series) -> None:
    """Far too low a limit loses so much that it would flatten the rest of the curve."""
    highest = profit.max()
    worst_policys_best = profit.groupby("policy").max().min()
    reach = max(highest - worst_policys_best, _LEAST_REACH * abs(highest), 1)
    lowest_shown = max(profit.min(), worst_policys_best - _LOSSES_SHOWN * reach)
    axes.set_ylim(lowest_shown - _MARGIN_BELOW * reach, highest + _MARGIN_ABOVE * reach)


def monthly_bills(result: Backtest, policy: str) -> Figure:
    """What the EVs add to each month's bill."""
    figure, (axes,) = new_figure(size=(WIDTH, 3.4))
    months = result.months.index.unique("month")
    for label, shift in ((UNCONTROLLED, -_BAR_SHIFT), (policy, _BAR_SHIFT)):
        rows = result.months.loc[label]
        places = np.arange(len(months)) + shift
        text = plot_text(label)
        style = {"width": _BAR_WIDTH, "color": _colour(label)}
        below = 0
        for place, term in enumerate(term for term in BILLED if result.months[term.name].any()):
            axes.bar(places, rows[term.name], bottom=below, alpha=_FADE**place, label=f"{text}: {term.label}", **style)
            below += rows[term.name].clip(lower=0)
    stride = math.ceil(len(months) / _MOST_MONTH_LABELS)
    axes.set_xticks(range(0, len(months), stride), [str(month) for month in months[::stride]], fontsize=9)
    axes.set(ylabel=plot_text(f"added to the bill ({result.site.currency or 'money'})"))
    figure.legend(ncols=2, fontsize=8, columnspacing=1, **_LEGEND)
    return figure


def battery_savings(table: pd.DataFrame, years: float, site: Site) -> Figure:
    """`table` is that of a `BatteryChoice`. A size pays where its bars pass the mark of its price."""
    figure, (axes,) = new_figure(size=(WIDTH, 3.4))
    places = np.arange(len(table))
    for period, label, shift, alpha in (
        (CHOOSE, "earlier days", -_BAR_SHIFT, 1),
        (CONFIRM, "later days", _BAR_SHIFT, _FADE),
    ):
        savings = table[f"{period}_saving"]
        axes.bar(places + shift, savings, _BAR_WIDTH, color=_BATTERY_COLOUR, alpha=alpha, label=label)
    reach = _BAR_SHIFT + _BAR_WIDTH / 2
    axes.hlines(table["price"] / years, places - reach, places + reach, "black", label=f"price over {years:g} years")
    axes.set_xticks(places, [f"{kwh:g} kWh\n{kw:g} kW" for kwh, kw in table.index], fontsize=9)
    axes.set(ylabel=plot_text(f"saving a year ({site.currency or 'money'})"))
    figure.legend(ncols=3, fontsize=9, columnspacing=1, **_LEGEND)
    return figure


def one_day(result: Backtest, policy: str, day: Any) -> Figure:
    """The site's import on a local date, against the limit and the price."""
    is_today = result.power.index.date == day
    power = result.power[is_today]
    conditions = result.conditions[is_today]
    hours = np.arange(len(power) + 1) * result.site.slot_minutes / 60  # the slots' edges
    building = conditions["base_kw"] - conditions["solar_kw"]

    figure, (top, bottom) = new_figure(2, 1, (WIDTH, 4.2), sharex=True, height_ratios=(3, 1))
    controlled = building + power[policy]
    uncontrolled = building + power[UNCONTROLLED]
    top.stairs(controlled, hours, baseline=building, fill=True, color=_colour(policy), label=plot_text(policy))
    top.stairs(uncontrolled, hours, baseline=None, color=_UNCONTROLLED_COLOUR, label=UNCONTROLLED)
    if result.site.battery is not None:
        with_battery = controlled + result.battery(policy)["kw"][is_today]
        top.stairs(with_battery, hours, baseline=None, color=_BATTERY_COLOUR, linewidth=1.5, label="with the battery")
    if building.any():
        top.stairs(building, hours, baseline=None, color=_BUILDING_COLOUR, label="without EVs")
    top.axhline(result.site.limit_kw, color="black", linestyle="--", linewidth=1, label="grid limit")
    top.set(ylabel="site's import (kW)")

    bottom.stairs(conditions["price"], hours, baseline=None, color=_PRICE_COLOUR)
    bottom.set(xlim=(0, hours[-1]), xticks=range(0, 24, 3), xlabel="hours from midnight")
    bottom.set(ylabel=plot_text(f"{result.site.currency or 'price'}/kWh"))
    figure.legend(ncols=2, fontsize=9, **_LEGEND)
    return figure
