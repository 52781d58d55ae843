"""A picture of a site's log beside generated sessions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ev_bandit_env.site.generation.observations import clock_hours, daily_counts
from ev_bandit_env.site.records.stays import hours_between
from ev_bandit_env.site.tariff.rules import WEEK
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

LOG_COLOUR = "#bbbbbb"
DRAWN_COLOUR = "#0072b2"
BINS = 36
SHOWN_QUANTILES = (0.005, 0.995)  # a histogram leaves out the log's tails beyond these


def plot_fit(name: str, log: pd.DataFrame, drawn: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 3, (11, 6))
    days = (len(daily_counts(log["arrival"])), len(daily_counts(drawn["arrival"])))
    logged_traits = _traits(log)
    for axes, (label, generated) in zip(panels, _traits(drawn).items(), strict=False):
        _draw_histograms(axes, logged_traits[label], generated, days)
        axes.set(xlabel=label, ylabel="sessions a day")
    _draw_weekdays(panels[-1], log, drawn)
    for axes in panels:
        axes.set_visible(axes.has_data())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(plot_text(f"{name}: the log, and sessions generated from it"))
    return figure


def _traits(log: pd.DataFrame) -> dict[str, Array]:
    stated_departure = log.get("stated_departure", log["departure"].where(np.zeros(len(log), bool)))
    return {
        "arrival (hour of the day)": clock_hours(log["arrival"]),
        "departure (hour of the day)": clock_hours(log["departure"]),
        "stay (h)": hours_between(log["arrival"], log["departure"]).to_numpy(),
        "energy (kWh)": log["energy_kwh"].to_numpy(),
        "departure less the stated one (h)": hours_between(stated_departure, log["departure"]).dropna().to_numpy(),
    }


def _draw_histograms(axes: Any, logged: Array, generated: Array, days: tuple[int, int]) -> None:
    if not len(logged):
        return
    edges = np.histogram_bin_edges(logged, BINS, tuple(np.quantile(logged, SHOWN_QUANTILES)))
    logged_days, generated_days = days
    axes.stairs(np.histogram(logged, edges)[0] / logged_days, edges, fill=True, color=LOG_COLOUR, label="log")
    axes.stairs(np.histogram(generated, edges)[0] / generated_days, edges, color=DRAWN_COLOUR, label="generated")


def _draw_weekdays(axes: Any, log: pd.DataFrame, drawn: pd.DataFrame) -> None:
    def daily_kwh(sessions: pd.DataFrame) -> pd.Series:
        dates = daily_counts(sessions["arrival"]).index
        kwh = sessions["energy_kwh"].groupby(sessions["arrival"].dt.day_of_week).sum()
        return (kwh / dates.day_of_week.value_counts()).reindex(range(len(WEEK))).fillna(0)

    names = [day.title() for day in WEEK]
    axes.bar(names, daily_kwh(log), color=LOG_COLOUR)
    axes.plot(names, daily_kwh(drawn), "o", color=DRAWN_COLOUR)
    axes.set(ylabel="kWh a day")
