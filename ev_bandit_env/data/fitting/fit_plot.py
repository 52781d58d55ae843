"""The panels that set a fit's data beside its model. Only `Fit.plot` imports this, since it loads Matplotlib."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ev_bandit_env.data.clock import period_of
from ev_bandit_env.data.fitting.profiles import Profile
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.distributions import stationary_distributions
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.figures import new_figure
from ev_bandit_env.support.text import plot_text

USE_PANELS = 4  # those that `draw_use` fills
_GRID_FOR_PANELS = {1: (1, 1), 4: (2, 2), 5: (2, 3)}  # rows and columns
_DATA_COLOUR = "#999999"
_MODEL_COLOUR = "#0072b2"
_SHARE_SHOWN = 0.995  # a histogram leaves out the largest values, which would squeeze the rest into a corner
_MOST_BARS = 200


def figure_of(n_panels: int) -> tuple[Figure, Any]:
    """An empty figure, and its panels."""
    rows, columns = _GRID_FOR_PANELS[n_panels]
    width_inches = 3.2 * columns + 1.5
    height_inches = 2.7 * rows + 0.8
    figure, panels = new_figure(rows, columns, (width_inches, height_inches))
    for unused in panels[n_panels:]:
        unused.set_visible(False)
    return figure, panels[:n_panels]


def draw_use(panels: Any, data: Profile, model: Profile, site: SiteUnits) -> None:
    occupancy, arrivals, stays, demands = panels
    slot_hours = site.slot_minutes / 60
    _draw_by_hour(occupancy, data.occupancy, model.occupancy, "EVs parked")
    _draw_by_hour(arrivals, data.arrivals / slot_hours, model.arrivals / slot_hours, "arrivals per hour")
    _draw_histograms(stays, data.stay_hours, model.stay_hours, "stay (hours)", bar_width=slot_hours)
    _draw_histograms(demands, data.energy_kwh, model.energy_kwh, "demand (kWh)", bar_width=site.kwh_per_slot or 1)


def draw_costs(axes: Any, costs: pd.Series, scenario: Scenario, site: SiteUnits) -> None:
    """The mean cost by hour, with a band for the data's spread and dots for the cheapest and dearest states."""
    unit = site.sell_price or 1.0
    label = f"cost ({site.currency or 'money'} per kWh)" if site.sell_price else "cost / selling price"
    by_period = (costs * unit).groupby(period_of(costs.index, site.slot_minutes))
    model_mean = (stationary_distributions(scenario.transition) * scenario.cost).sum(axis=1)
    _draw_by_hour(axes, by_period.mean().to_numpy(), model_mean * unit, plot_text(label))

    hours = _hours_of_day(len(by_period))
    low = by_period.quantile(1 / 16)
    high = by_period.quantile(15 / 16)
    axes.fill_between(hours, low, high, color=_DATA_COLOUR, alpha=0.25, lw=0)
    outer_states = scenario.cost[:, [0, -1]]
    axes.plot(hours, outer_states * unit, color=_MODEL_COLOUR, linestyle=":")
    axes.set_title("band: 7 in 8 slots; dots: outer states", fontsize=8)


def _hours_of_day(periods: int) -> Array:
    return np.arange(periods) * 24 / periods


def _draw_by_hour(axes: Any, data: Array, model: Array, label: str) -> None:
    hours = _hours_of_day(len(data))
    axes.plot(hours, data, color=_DATA_COLOUR, linewidth=4, label="data")
    axes.plot(hours, model, color=_MODEL_COLOUR, label="model")
    axes.set(xlabel="hour of the day", ylabel=label, xticks=range(0, 25, 6))


def _draw_histograms(axes: Any, data: Array, model: Array, label: str, bar_width: float) -> None:
    """Bars are centred on whole slots, which are the only values that the model has."""
    last_bar = min(np.quantile(data, _SHARE_SHOWN) // bar_width, _MOST_BARS) + 1
    edges = (np.arange(last_bar + 2) - 0.5) * bar_width
    axes.stairs(_shares(data, edges), edges, color=_DATA_COLOUR, fill=True)
    axes.stairs(_shares(model, edges), edges, color=_MODEL_COLOUR, lw=1.5)
    axes.set(xlabel=label, ylabel="share of EVs")


def _shares(values: Array, edges: Array) -> Array:
    counts, _ = np.histogram(values, edges)
    return counts / max(len(values), 1)
