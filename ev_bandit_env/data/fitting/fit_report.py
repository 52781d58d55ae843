"""The result of a fit, and the check of its model against the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ev_bandit_env.data.fitting.profiles import Profile, simulated_profile
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.text import plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Fit:
    """What `fit_scenario` returns. Printing it shows the scenario, the notes and the table.

    Attributes:
        scenario: The fitted scenario.
        notes: What the fit assumed and changed, a sentence or two each.
        price_note: The one of those notes that says which prices were used. It is empty if there were none.
    """

    scenario: Scenario
    notes: list[str]
    _logged: Profile | None  # None without a log
    _costs: pd.Series | None  # the cost in each fitted slot; None if it is constant
    price_note: str = ""

    @property
    def _site(self) -> SiteUnits:
        return self.scenario.site or SiteUnits()

    @cached_property
    def _simulated(self) -> Profile:
        return simulated_profile(self.scenario, self._site)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Averages of the `data` and of the `model`, and the model's relative `error`."""
        data: dict[str, float] = {}
        model: dict[str, float] = {}
        if self._logged is not None:
            data = self._logged.summary()
            model = self._simulated.summary()
        if self._costs is not None:
            label = "mean cost (share of the selling price)"
            data[label] = self._costs.mean()
            model[label] = self.scenario.mean_cost
        table = pd.DataFrame({"data": data, "model": model})
        return table.assign(error=table["model"] / table["data"] - 1)

    def plot(self) -> "Figure":
        """Data beside model: occupancy and arrivals by hour, stays, demands, and costs by hour."""
        from ev_bandit_env.data.fitting.fit_plot import USE_PANELS, draw_costs, draw_use, figure_of

        n_panels = 0
        if self._logged is not None:
            n_panels += USE_PANELS
        if self._costs is not None:
            n_panels += 1
        figure, panels = figure_of(n_panels)
        if self._logged is not None:
            draw_use(panels[:USE_PANELS], self._logged, self._simulated, self._site)
        if self._costs is not None:
            draw_costs(panels[-1], self._costs, self.scenario, self._site)
        panels[0].legend(frameon=False)
        figure.suptitle(plot_text(f"{self.scenario.name}: data beside model"))
        return figure

    def __repr__(self) -> str:
        return "\n".join([repr(self.scenario), *self.notes, str(self.table.round(3))])
