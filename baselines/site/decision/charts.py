"""The pictures of a decision."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from baselines.output.styles import BOUND_STYLES, OTHER_COLOUR, POLICY_COLOURS
from baselines.site.backtesting import Backtest
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

PANEL = (4.4, 4.2)  # inches: one chart of the report, which fits a phone
_TITLES = {"choose": "chosen on", "confirm": "confirmed on"}
_PRICE = "#b8860b"


def limit_curves(
    curve: pd.DataFrame, periods: Mapping[str, tuple[str, str]], policy: str, limit_kw: float, site: Site
) -> Figure:
    """A column for each of `periods`."""
    figure, panels = new_figure(2, len(periods), (PANEL[0] * len(periods), 5.4), sharex=True)
    for (top, bottom), (period, dates) in zip(panels.reshape(2, -1).T, periods.items(), strict=True):
        rows = curve.loc[period]
        for axes, column in ((top, "profit"), (bottom, "demand_met")):
            for name, values in rows[column].groupby("policy", sort=False):
                axes.plot(values.droplevel("policy"), **_style(name))
            axes.plot(
                limit_kw, rows.loc[(limit_kw, policy), column], "o", mfc="none", mec="black", ms=12, label="recommended"
            )
        _leave_out_deep_losses(top, rows["profit"])
        top.set(ylabel=plot_text(f"profit ({site.currency or 'money'})"))
        top.set_title(f"{_TITLES[period]} {dates[0]} to {dates[1]}", fontsize=10)
        bottom.set(xlabel=f"grid limit (kW); knows = {site.knows}", ylabel="demand met")
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2 * len(periods), frameon=False
    )
    return figure


def _style(name: str) -> dict[str, Any]:
    if name == "hindsight":
        return BOUND_STYLES[name] | {"linewidth": 1}
    line = {"linestyle": "--"} if name == "uncontrolled" else {"marker": "."}
    return {"label": plot_text(name), "color": POLICY_COLOURS.get(name, OTHER_COLOUR), **line}


def _leave_out_deep_losses(axes: Any, profit: pd.Series) -> None:
    """Far too low a limit loses so much that it would flatten the rest of the curve."""
    high, low = profit.max(), profit.groupby("policy").max().min()
    reach = max(high - low, 0.5 * abs(high), 1)
    axes.set_ylim(max(profit.min(), low - 0.4 * reach) - 0.05 * reach, high + 0.08 * reach)


def monthly_bills(result: Backtest, policy: str) -> Figure:
    """What the EVs add to each month's bill."""
    figure, (axes,) = new_figure(size=(PANEL[0], 3.4))
    months = result.months.index.unique("month")
    for shift, name in ((-0.2, "uncontrolled"), (0.2, policy)):
        rows, place = result.months.loc[name], np.arange(len(months)) + shift
        colour, label = POLICY_COLOURS.get(name, OTHER_COLOUR), plot_text(name)
        axes.bar(place, rows["energy_cost"], 0.38, color=colour, label=f"{label}: energy")
        if result.site.tariff.demand:
            below = rows["energy_cost"].clip(lower=0)
            axes.bar(place, rows["demand_charge"], 0.38, below, color=colour, alpha=0.45, label=f"{label}: demand")
    every = -(-len(months) // 5)
    axes.set_xticks(range(0, len(months), every), [str(month) for month in months[::every]], fontsize=9)
    axes.set(ylabel=plot_text(f"added to the bill ({result.site.currency or 'money'})"))
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def one_day(result: Backtest, policy: str, day: Any) -> Figure:
    """The site's import on a local date, against the limit and the price."""
    today = result.power.index.date == day
    power, conditions = result.power[today], result.conditions[today]
    hours, building = (
        np.arange(len(power) + 1) * result.site.slot_minutes / 60,
        conditions["base_kw"] - conditions["solar_kw"],
    )
    figure, (top, bottom) = new_figure(2, 1, PANEL, sharex=True, height_ratios=(3, 1))
    colour = POLICY_COLOURS.get(policy, OTHER_COLOUR)
    top.stairs(building + power[policy], hours, baseline=building, fill=True, color=colour, label=plot_text(policy))
    top.stairs(building + power["uncontrolled"], hours, baseline=None, color="#666666", label="uncontrolled")
    if building.any():
        top.stairs(building, hours, baseline=None, color="#0072b2", label="without EVs")
    top.axhline(result.site.limit_kw, color="black", linestyle="--", linewidth=1, label="grid limit")
    top.set(ylabel="site's import (kW)")
    bottom.stairs(conditions["price"], hours, baseline=None, color=_PRICE)
    bottom.set(xlim=(0, hours[-1]), xticks=range(0, 24, 3), xlabel="hours from midnight")
    bottom.set(ylabel=plot_text(f"{result.site.currency or 'price'}/kWh"))
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
