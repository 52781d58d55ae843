"""The tables of a backtest, and how they are written."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from baselines.output.export import Exported, records
from baselines.site.accounting.accounts import FURTHER_SUMS, SUMS
from baselines.site.accounting.reality import RealityCheck
from baselines.site.registry import HINDSIGHT, UNCONTROLLED
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.money import TERM_NAMES, USUAL_TERMS
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
PROJECTION = "scale"  # what the site env does to a request past a limit, as result files name it
NEAR_ZERO = 0.02  # of what all the energy is worth: a share of a smaller optimum would mislead
_ROUNDING = 1e-9
_UNPLANNED_CAPACITY = (
    "With capacity_price and no limit_kw, each row pays for its own peak. Nothing plans for that, so the hindsight row "
    "is no bound. Set limit_kw under [grid], or choose one with --limits auto."
)
_SOLVER_TOLERANCE = 1e-6  # a policy may pass the hindsight optimum by this share of its revenue, and this much money
_LEAST_NOTED_SLACK = 0.005  # less would be printed as 0.00
_MAIN_COLUMNS = ["profit", *TERM_NAMES[:USUAL_TERMS], "demand_met", "peak_kw", "gap_share", "starts_per_session"]
COLUMNS = [
    *_MAIN_COLUMNS,
    "site_bill",
    "sessions",
    "left_short",
    "wanted_kwh",
    "delivered_kwh",
    *TERM_NAMES[USUAL_TERMS:],
]


def size_for_shares(best: Any, wanted_kwh: Any, site: Site) -> Any:
    """Of an optimum, or NaN if a share of it would mislead. It is a profit, or a cost where nothing is sold."""
    size = -best if site.sell_price == 0 else best
    return np.where(size > NEAR_ZERO * (site.sell_price + site.unmet_penalty) * wanted_kwh + _ROUNDING, size, np.nan)


def with_ratios(sums: pd.DataFrame, best: Any, site: Site) -> pd.DataFrame:
    """`COLUMNS`, from the accounts' sums. `best` is the hindsight profit for each row, or NaN if there is none."""
    demand_met = sums["delivered_kwh"] / sums["wanted_kwh"]
    sessions = sums["sessions"].where(sums["sessions"] > 0)
    table = sums.assign(
        demand_met=demand_met.fillna(1.0).clip(upper=1),
        gap_share=(best - sums["profit"]) / size_for_shares(best, sums["wanted_kwh"], site),
        starts_per_session=sums["starts"] / sessions,
    )
    return table.filter([*COLUMNS, *FURTHER_SUMS])


def totals_of(months: pd.DataFrame) -> pd.DataFrame:
    """A policy's accounts over the whole span, as one row."""
    sums = {name: [months[name].sum()] for name in (*SUMS, *FURTHER_SUMS) if name in months}
    return pd.DataFrame(sums | {"peak_kw": [months["peak_kw"].max()]})


def hindsight_warnings(accounts: Mapping[str, pd.DataFrame], site: Site) -> list[str]:
    """`accounts` are by label and month. Where charging is free, a policy may cut the bill by serving less."""
    if HINDSIGHT not in accounts:
        return []
    unplanned = [_UNPLANNED_CAPACITY] if site.capacity_price and site.limit_kw is None else []
    if site.is_free:
        return unplanned
    best = accounts[HINDSIGHT]["profit"].sum()
    return unplanned + [
        f"{label} passes the hindsight optimum, which is a fault of ev-bandit-env."
        for label, months in accounts.items()
        if label != UNCONTROLLED and months["profit"].sum() > best + _SOLVER_TOLERANCE * (months["revenue"].sum() + 1)
    ]


def slack_notes(accounts: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    slack = accounts[HINDSIGHT]["slack"].sum() if HINDSIGHT in accounts else 0
    if slack < _LEAST_NOTED_SLACK:
        return ()
    return (
        f"The hindsight profit is an upper bound. Its schedule, which is planned in parts, earns {slack:,.2f} less.",
    )


def described(site: Site) -> dict[str, Any]:
    """What every result file says of the release and the site."""
    settings = ("name", "currency", "knows", "sensing", "limit_kw", "slot_minutes", "sell_price", "unmet_penalty")
    return {
        "format": FORMAT,
        "version": __version__,
        "task": {"name": site.name, "digest": site.digest},
        "projection": PROJECTION,
        "site": {key: getattr(site, key) for key in settings} | {"assumed_cars": site.assumed_cars},
        **drawing_of(site),
    }


def metered_records(months: pd.DataFrame | None) -> dict[str, Any]:
    return {} if months is None else {"metered": records(months)}


def drawing_of(site: Site) -> dict[str, Any]:
    """What labels the results of generated sessions. Recorded ones have none of it."""
    if site.generated is None:
        return {}
    return {"generated": True, "generated_seed": site.generated.seed, "growth": site.generated.growth}


@dataclass(frozen=True, repr=False, eq=False)
class Scores(Exported):
    """The tables of a backtest. Money is in the site's currency, and docs/backtest.md defines the columns.

    Attributes:
        site: The one that was run.
        start: The first local date of arrivals.
        end: The last, included.
        notes: What was read, dropped, estimated and filled.
    """

    site: Site
    start: str
    end: str
    notes: tuple[str, ...]
    _accounts: Mapping[str, pd.DataFrame]  # by label, each with a row for each month
    _reality: RealityCheck | None

    @property
    def metered(self) -> pd.DataFrame | None:
        """By month, the site's peak and import under simulated uncontrolled charging, beside those of `[metered]`."""
        return None if self._reality is None else self._reality.months

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each policy, and for `uncontrolled` and `hindsight`, over the whole span."""
        sums = pd.concat({label: totals_of(own) for label, own in self._accounts.items()}, names=["policy", None])
        sums = sums.droplevel(1)
        best = sums["profit"].get(HINDSIGHT, np.nan)
        return with_ratios(sums, best, self.site)

    @cached_property
    def months(self) -> pd.DataFrame:
        """The same, by policy and month."""
        best = self._accounts[HINDSIGHT]["profit"] if HINDSIGHT in self._accounts else np.nan
        tables = {label: with_ratios(sums, best, self.site) for label, sums in self._accounts.items()}
        return pd.concat(tables, names=["policy"])

    def plot(self) -> "Figure":
        """Each policy's profit, against the hindsight optimum."""
        from baselines.output.score_bars import plot_scores

        site = self.site
        profit = self.table["profit"]
        bars = profit.drop(HINDSIGHT, errors="ignore")
        no_intervals = 0 * bars
        bounds = profit.filter([HINDSIGHT]).to_dict()
        title = f"{site.name}, {self.start} to {self.end}, knows = {site.knows}, sensing = {site.sensing}"
        return plot_scores(bars, no_intervals, bounds, f"profit ({site.currency or 'money'})", title)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        by_policy = {}
        for row in records(self.table):
            label = row.pop("policy")
            by_policy[label] = row
        return {
            **described(self.site),
            "start": self.start,
            "end": self.end,
            "policies": by_policy,
            "months": records(self.months),
            **metered_records(self.metered),
            "notes": list(self.notes),
        }

    def flat(self) -> pd.DataFrame:
        """`table`, with columns that say what was run."""
        return self.table.reset_index().assign(
            site=self.site.name,
            knows=self.site.knows,
            sensing=self.site.sensing,
            limit_kw=self.site.limit_kw,
            start=self.start,
            end=self.end,
            projection=PROJECTION,
            **drawing_of(self.site),
            digest=self.site.digest,
            version=__version__,
        )

    def __repr__(self) -> str:
        further = [
            name for name in self.table.filter([*TERM_NAMES[USUAL_TERMS:], "carbon_kg"]) if self.table[name].any()
        ]
        rows = self.table[[*_MAIN_COLUMNS, *further]].round(3).to_string()
        return f"{self.site.name}, {self.start} to {self.end}. {self.site.knew}\n{rows}"
