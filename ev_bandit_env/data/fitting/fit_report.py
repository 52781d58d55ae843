"""The result of a fit, and the check of its model against the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, nearest_slot, period_of
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.distributions import stationary_distributions
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.text import plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATA, _MODEL = "#999999", "#0072b2"


class Profile(NamedTuple):
    """How a lot is used, in the log or in a simulation."""

    occupancy: Array  # [period]: the mean number of EVs parked
    arrivals: Array  # [period]: the mean number that arrive
    stay_hours: Array  # [EV]
    energy_kwh: Array  # [EV]
    days: float

    def summary(self) -> dict[str, float]:
        return {
            "energy per day (kWh)": self.energy_kwh.sum() / self.days,
            "mean occupancy (EVs)": self.occupancy.mean(),
            "arrivals per day": len(self.energy_kwh) / self.days,
            "mean stay (hours)": self.stay_hours.sum() / max(len(self.stay_hours), 1),
            "mean demand (kWh)": self.energy_kwh.sum() / max(len(self.energy_kwh), 1),
        }


def logged_profile(log: pd.DataFrame, used: pd.DataFrame, slots: pd.DatetimeIndex, site: SiteUnits) -> Profile:
    """From the log as it is, before any rounding or cap. Occupancy is counted in the middle of each slot."""
    periods, period = 1440 // site.slot_minutes, period_of(slots, site.slot_minutes)
    middles = (slots + pd.Timedelta(minutes=site.slot_minutes / 2)).as_unit("ns")
    came, left = (pd.DatetimeIndex(log[name]).as_unit("ns").sort_values() for name in ("arrival", "departure"))
    parked = came.searchsorted(middles) - left.searchsorted(middles)
    arrived = period_of(nearest_slot(pd.DatetimeIndex(used["arrival"]), site.slot_minutes), site.slot_minutes)
    visits = np.maximum(np.bincount(period, minlength=periods), 1)
    return Profile(
        occupancy=np.bincount(period, parked, periods) / visits,
        arrivals=np.bincount(arrived, minlength=periods) / visits,
        stay_hours=(used["departure"] - used["arrival"]).dt.total_seconds().to_numpy() / 3600,
        energy_kwh=used["energy_kwh"].to_numpy(float),
        days=day_of(slots).nunique(),
    )


def simulated_profile(scenario: Scenario, site: SiteUnits, days: int = 20) -> Profile:
    """From the env itself, once the empty start has worn off."""
    lots = Lots.started(scenario, range(int(np.clip(5000 // scenario.n_chargers, 4, 200))))
    state, idle, periods = lots.batch.state, np.zeros_like(lots.batch.active), scenario.n_periods
    for _ in range(2 * (periods + scenario.max_lead_time)):
        lots.step(idle)
    occupancy, arrivals, evs = np.zeros(periods), np.zeros(periods), []
    for _ in range(days * periods):
        free = state.lead_time <= 1
        lots.step(idle)
        new = free & (state.lead_time > 0)
        occupancy[state.period[0]] += np.count_nonzero(state.lead_time)
        arrivals[state.period[0]] += new.sum()
        evs.append((state.lead_time[new], state.demand[new]))
    lead_time, demand = np.concatenate(evs, axis=1)
    total, hours = days * lots.lanes, site.slot_minutes / 60
    return Profile(occupancy / total, arrivals / total, lead_time * hours, demand * (site.kwh_per_slot or 1), total)


@dataclass(frozen=True, repr=False)
class Fit:
    """A fitted `scenario`, with `notes` on what the fit assumed and changed."""

    scenario: Scenario
    notes: list[str]
    _logged: Profile | None
    _costs: pd.Series | None
    price_note: str = ""  # the note that says which prices were used

    @property
    def _site(self) -> SiteUnits:
        return self.scenario.site or SiteUnits()

    @cached_property
    def _simulated(self) -> Profile:
        return simulated_profile(self.scenario, self._site)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Averages of the `data` and of the `model`, and the model's relative `error`."""
        data, model = ({}, {}) if self._logged is None else (self._logged.summary(), self._simulated.summary())
        if self._costs is not None:
            label = "mean cost (share of the selling price)"
            data[label], model[label] = self._costs.mean(), self.scenario.mean_cost
        table = pd.DataFrame({"data": data, "model": model})
        return table.assign(error=table["model"] / table["data"] - 1)

    def plot(self) -> "Figure":
        """Data beside model: occupancy and arrivals by hour, stays, demands, and costs by hour."""
        from ev_bandit_env.support.figures import new_figure

        count = (0 if self._logged is None else 4) + (self._costs is not None)
        rows, columns = {1: (1, 1), 4: (2, 2), 5: (2, 3)}[count]
        figure, panels = new_figure(rows, columns, (3.2 * columns + 1.5, 2.7 * rows + 0.8))
        if self._logged is not None:
            _draw_use(panels, self._logged, self._simulated, self._site)
        if self._costs is not None:
            _draw_costs(panels[count - 1], self._costs, self.scenario, self._site)
        for unused in panels[count:]:
            unused.set_visible(False)
        panels[0].legend(frameon=False)
        figure.suptitle(plot_text(f"{self.scenario.name}: data beside model"))
        return figure

    def __repr__(self) -> str:
        return "\n".join([repr(self.scenario), *self.notes, str(self.table.round(3))])


def _by_hour(axes: Any, data: Array, model: Array, label: str) -> Array:
    hours = np.arange(len(data)) * 24 / len(data)
    axes.plot(hours, data, color=_DATA, linewidth=4, label="data")
    axes.plot(hours, model, color=_MODEL, label="model")
    axes.set(xlabel="hour of the day", ylabel=label, xticks=range(0, 25, 6))
    return hours


def _draw_use(panels: Any, data: Profile, model: Profile, site: SiteUnits) -> None:
    hours = site.slot_minutes / 60
    _by_hour(panels[0], data.occupancy, model.occupancy, "EVs parked")
    _by_hour(panels[1], data.arrivals / hours, model.arrivals / hours, "arrivals per hour")
    sizes = [("stay (hours)", "stay_hours", hours), ("demand (kWh)", "energy_kwh", site.kwh_per_slot or 1)]
    for axes, (label, field, unit) in zip(panels[2:], sizes, strict=False):
        logged, simulated = getattr(data, field), getattr(model, field)
        edges = (np.arange(min(np.quantile(logged, 0.995) // unit, 200) + 3) - 0.5) * unit
        for values, style in ((logged, {"color": _DATA, "fill": True}), (simulated, {"color": _MODEL, "lw": 1.5})):
            axes.stairs(np.histogram(values, edges)[0] / max(len(values), 1), edges, **style)
        axes.set(xlabel=label, ylabel="share of EVs")


def _draw_costs(axes: Any, costs: pd.Series, scenario: Scenario, site: SiteUnits) -> None:
    unit = site.sell_price or 1.0
    label = f"cost ({site.currency or 'money'} per kWh)" if site.sell_price else "cost / selling price"
    by_period = (costs * unit).groupby(period_of(costs.index, site.slot_minutes))
    mean = (stationary_distributions(scenario.transition) * scenario.cost).sum(axis=1)
    hours = _by_hour(axes, by_period.mean().to_numpy(), mean * unit, plot_text(label))
    axes.fill_between(hours, by_period.quantile(1 / 16), by_period.quantile(15 / 16), color=_DATA, alpha=0.25, lw=0)
    axes.plot(hours, scenario.cost[:, [0, -1]] * unit, color=_MODEL, linestyle=":")
    axes.set_title("band: 7 in 8 slots; dots: outer states", fontsize=8)
