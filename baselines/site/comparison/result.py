"""The result of `compare` for a site."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from baselines.bounds.regret import estimate
from baselines.evaluation.checks import FEWEST_TO_JUDGE
from baselines.evaluation.result import Paired
from baselines.output.export import Exported, nan_as_none, records
from baselines.site.comparison.episodes import Setting
from baselines.site.registry import HINDSIGHT
from baselines.site.scores import described, size_for_shares, with_ratios
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
CAVEAT = (
    "The causal bound is statistical. It bounds the mean profit of any controller under the fitted model, not that of "
    "one episode or of the recorded log."
)


@dataclass(frozen=True, repr=False, eq=False)
class SiteComparison(Paired, Exported):
    """Policies on a site's generated episodes. Figures are means by episode, in the site's currency.

    Attributes:
        bound_returns: [episode's seed, bound]. One episode's causal value is no bound: only the mean is.
        notes: What was read, estimated and fitted, and any warning about these figures.
    """

    _setting: Setting
    _accounts: pd.DataFrame  # by policy and seed
    bound_returns: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def site(self) -> Site:
        """The one whose log the model was fitted to."""
        return self._setting.site

    @cached_property
    def returns(self) -> pd.DataFrame:
        """[episode's seed, policy]: each episode's profit."""
        return self._accounts["profit"].unstack("policy", sort=False)

    @cached_property
    def bounds(self) -> dict[str, float]:
        """`hindsight` and `causal`."""
        return {name: estimate(values.to_numpy()).mean for name, values in self.bound_returns.items()}

    @cached_property
    def bounds_ci95(self) -> dict[str, float]:
        """The half-width of each bound's 95% interval. That of a gap is far smaller, since it is paired."""
        return {name: estimate(values.to_numpy()).ci95 for name, values in self.bound_returns.items()}

    @property
    def tightest(self) -> str:
        """The name of the bound to which `gap` is taken: the lower, unless too few episodes give the causal one."""
        if HINDSIGHT in self.bounds and len(self.returns) < FEWEST_TO_JUDGE:
            return HINDSIGHT
        return min(self.bounds, key=self.bounds.__getitem__)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each policy, and for `uncontrolled`. docs/generated.md defines the columns."""
        means = self._accounts.groupby("policy", sort=False).mean()
        accounts = with_ratios(means, np.nan, self.site).drop(columns=["profit", "gap_share"])
        intervals = self.returns.apply(lambda profits: estimate(profits.to_numpy()).ci95)
        gaps = [self._gaps(self.tightest), *(self._gaps(name).add_prefix(f"{name}_") for name in self.bounds)]
        return pd.concat([means["profit"], intervals.rename("ci95"), *gaps, accounts], axis=1)

    def _gaps(self, name: str) -> pd.DataFrame:
        """A share of a bound that is near zero, or a loss, would mislead, and is left out as in a backtest."""
        shortfalls = self.returns.rsub(self.bound_returns[name], axis=0)
        rows = {label: estimate(own.to_numpy()) for label, own in shortfalls.items()}
        gaps = pd.DataFrame(rows.values(), self.returns.columns, ["gap", "gap_ci95"])
        size = size_for_shares(self.bounds[name], self._accounts["wanted_kwh"].mean(), self.site)
        return gaps.assign(gap_share=gaps["gap"] / size)

    @property
    def headline(self) -> str:
        """What was run."""
        setting = self._setting
        growth = "" if setting.growth == 1 else f", with {setting.growth:g} times the drivers"
        return (
            f"{self.site.name}: {len(self.returns):,} generated episodes of {setting.days} days, within "
            f"{setting.start} to {setting.end}{growth}"
        )

    @property
    def unit(self) -> str:
        """Of the profits and the bounds."""
        period = "a week" if self._setting.days == 7 else "an episode"
        return f"{self.site.currency or 'money'} {period}"

    def plot(self) -> "Figure":
        """Each policy's profit with its interval, against the bounds."""
        from baselines.output.score_bars import plot_scores

        site = self.site
        title = f"{site.name}, {len(self.returns):,} generated episodes, knows = {site.knows}, sensing = {site.sensing}"
        return plot_scores(self.table["profit"], self.table["ci95"], self.bounds, f"profit ({self.unit})", title)

    def _run(self) -> dict[str, Any]:
        setting = self._setting
        return {
            "start": setting.start,
            "end": setting.end,
            "days": setting.days,
            "growth": setting.growth,
            "episodes": len(self.returns),
            "seed": int(self.returns.index[0]),
        }

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        return {
            **described(self.site),
            "format": FORMAT,
            "generated": True,
            **self._run(),
            "bounds": self.bounds,
            "bounds_ci95": nan_as_none(self.bounds_ci95),
            "tightest": self.tightest,
            "policies": {row.pop("policy"): row for row in records(self.table)},
            "notes": list(self.notes),
        }

    def flat(self) -> pd.DataFrame:
        """`table`, with columns for the bounds and for what was run."""
        site = self.site
        return self.table.reset_index().assign(
            **{f"{name}_bound": value for name, value in self.bounds.items()},
            site=site.name,
            knows=site.knows,
            sensing=site.sensing,
            limit_kw=site.limit_kw,
            generated=True,
            **self._run(),
            digest=site.digest,
            version=__version__,
        )

    def __repr__(self) -> str:
        rows = self.table[["profit", "ci95", "gap", "gap_ci95", "gap_share", "demand_met"]].round(3).to_string()
        bounds = ", ".join(f"{name} {value:.1f}" for name, value in self.bounds.items())
        caveats = [note for note in self.notes if note == CAVEAT]
        return "\n".join([f"{self.headline}. {self.site.knew}", rows, f"bounds: {bounds}", *caveats])
