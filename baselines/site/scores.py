"""The tables of a backtest, and how they are written."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from baselines.output.export import Exported, records
from baselines.site.accounts import SUMS
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
PROJECTION = "scale"  # what the site env does to a request past a limit, as result files name it
NEAR_ZERO = 0.02  # of what all the energy is worth: a share of a smaller optimum would mislead
COLUMNS = [
    "profit",
    "revenue",
    "penalty",
    "energy_cost",
    "demand_charge",
    "demand_met",
    "peak_kw",
    "gap_share",
    "starts_per_session",
    "site_bill",
    "sessions",
    "left_short",
    "wanted_kwh",
    "delivered_kwh",
]


def with_ratios(sums: pd.DataFrame, best: Any, site: Site) -> pd.DataFrame:
    """`COLUMNS`, from the accounts' sums and the hindsight profit for each row."""
    clear = np.abs(best) > NEAR_ZERO * site.worth * sums["wanted_kwh"] + 1e-9
    return sums.assign(
        demand_met=(sums["delivered_kwh"] / sums["wanted_kwh"]).fillna(1.0).clip(upper=1),
        gap_share=((best - sums["profit"]) / np.abs(best)).where(clear),
        starts_per_session=sums["starts"] / sums["sessions"].where(sums["sessions"] > 0),
    )[COLUMNS]


def described(site: Site) -> dict[str, Any]:
    """What every result file says of the release and the site."""
    settings = ("name", "currency", "knows", "limit_kw", "slot_minutes", "sell_price", "unmet_penalty")
    return {
        "format": FORMAT,
        "version": __version__,
        "task": {"name": site.name, "digest": site.digest},
        "projection": PROJECTION,
        "site": {key: getattr(site, key) for key in settings},
    }


@dataclass(frozen=True, repr=False, eq=False)
class Scores(Exported):
    """Money is in the site's currency, for the whole span. docs/backtest.md defines the columns."""

    site: Site
    start: str
    end: str
    notes: tuple[str, ...]  # what was read, dropped, estimated and filled
    _accounts: Mapping[str, pd.DataFrame]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each policy, and for `uncontrolled` and `hindsight`."""
        by_row = pd.concat(self._accounts, names=["policy"]).groupby("policy", sort=False)
        sums = by_row[SUMS].sum().assign(peak_kw=by_row["peak_kw"].max())
        return with_ratios(sums, sums["profit"].get("hindsight", np.nan), self.site)

    @cached_property
    def months(self) -> pd.DataFrame:
        """The same, by policy and month."""
        best = self._accounts["hindsight"]["profit"] if "hindsight" in self._accounts else np.nan
        return pd.concat(
            {name: with_ratios(sums, best, self.site) for name, sums in self._accounts.items()}, names=["policy"]
        )

    def plot(self) -> "Figure":
        """Each policy's profit, against the hindsight optimum."""
        from baselines.output.score_bars import plot_scores

        profit = self.table["profit"]
        bars, title = (
            profit.drop("hindsight", errors="ignore"),
            f"{self.site.name}, {self.start} to {self.end}, knows = {self.site.knows}",
        )
        return plot_scores(
            bars, 0 * bars, profit.filter(["hindsight"]).to_dict(), f"profit ({self.site.currency or 'money'})", title
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        rows = {row.pop("policy"): row for row in records(self.table)}
        parts = {"policies": rows, "months": records(self.months), "notes": list(self.notes)}
        return {**described(self.site), "start": self.start, "end": self.end, **parts}

    def flat(self) -> pd.DataFrame:
        """`table`, with columns that say what was run."""
        site = self.site
        settings = {
            "site": site.name,
            "knows": site.knows,
            "limit_kw": site.limit_kw,
            "start": self.start,
            "end": self.end,
        }
        return self.table.reset_index().assign(
            **settings, projection=PROJECTION, digest=site.digest, version=__version__
        )

    def __repr__(self) -> str:
        rows = self.table.iloc[:, :9].round(3).to_string()
        return f"{self.site.name}, {self.start} to {self.end}. {self.site.knew}\n{rows}"
