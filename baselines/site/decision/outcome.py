"""The result of `choose_limit`: the recommendation, and the tables behind it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.output.export import records
from baselines.site.accounting.reality import RealityCheck
from baselines.site.backtesting import Backtest, backtest
from baselines.site.decision.advice import Advice
from baselines.site.decision.candidates import CHOOSE, CONFIRM, PERIODS
from baselines.site.decision.choice import Aim, best_by_policy
from baselines.site.decision.chosen import Chosen
from baselines.site.decision.runs import fresh
from baselines.site.decision.summary import FirstScreen
from baselines.site.registry import UNCONTROLLED
from baselines.site.scores import described, metered_records
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.money import cash_of
from ev_bandit_env.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Decision(Chosen):
    """A policy and a grid limit, chosen on earlier days and confirmed on later ones. Money is in the site's currency.

    Attributes:
        site: The site as it was given, with its own limit.
        periods: The first and last date of "choose" and of "confirm".
        meet: The share of the energy that was to be delivered, or None if none was asked for.
        curve: The columns of a backtest's table, by period, limit and policy. A search tries each at its own limits.
        by_knows: The same for the whole span at the chosen limit, by what the policy knew.
        notes: What was read, dropped, estimated and filled.
    """

    site: Site
    periods: Mapping[str, tuple[str, str]]
    meet: float | None
    curve: pd.DataFrame
    by_knows: pd.DataFrame
    notes: tuple[str, ...]
    _policies: Mapping[str, PolicySpec]
    _aim: Aim
    _ordinary: pd.DataFrame  # the curve of an ordinary load manager, whether or not it is among the policies
    _worth: float | None  # what the chosen policy was told that a kWh is worth, if not the site's own
    _deliverable: Mapping[str, float]  # by period: the share of the energy that no policy can pass
    _whole: pd.DataFrame  # the table of the choice and of uncontrolled charging, over the whole span
    _schedule: Array | None  # of the choice over that span, unless its stored run lacks it
    _reality: RealityCheck | None
    _was_searched: bool  # whether the limits were, rather than given
    _warnings: tuple[str, ...]  # those of `notes` that bear on how far to trust it

    @cached_property
    def table(self) -> pd.DataFrame:
        """Profit, demand met, peak kW and cash in both periods, for each policy at its own best limit.

        Cash is the profit without the notional penalty. The best policy comes first, and `uncontrolled` last.
        """
        best_limits = best_by_policy(self.curve, self._aim)["limit_kw"]
        rows = {policy: {"limit_kw": limit, **self._figures(policy, limit)} for policy, limit in best_limits.items()}
        any_limit = best_limits.iloc[0]  # uncontrolled charging ignores it
        rows[UNCONTROLLED] = {"limit_kw": math.nan, **self._figures(UNCONTROLLED, any_limit)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def _figures(self, policy: str, limit: float) -> dict[str, float]:
        rows = {period: self.curve.loc[(period, limit, policy)] for period in PERIODS}
        columns = ("profit", "demand_met", "peak_kw")
        figures = {f"{period}_{column}": row[column] for period, row in rows.items() for column in columns}
        return figures | {f"{period}_cash": cash_of(row) for period, row in rows.items()}

    @property
    def policy(self) -> str:
        """The recommended policy."""
        return str(self.table.index[0])

    @property
    def limit_kw(self) -> float:
        """The recommended grid limit."""
        return float(self._chosen["limit_kw"])

    @property
    def _chosen(self) -> pd.Series:
        return self.table.iloc[0]

    @property
    def headline(self) -> str:
        """The decision in one sentence."""
        return FirstScreen(self).headline()

    @property
    def recommendation(self) -> tuple[str, str, str]:
        """Three paragraphs: what to do, how that did on the later days, and what drivers' statements are worth."""
        advice = Advice(self)
        return advice.what_to_do(), advice.how_it_did(), advice.worth_of_statements()

    @property
    def cautions(self) -> list[str]:
        """What may speak against the recommendation."""
        return Advice(self).cautions()

    def plot(self) -> "Figure":
        """Profit and demand met against the grid limit, in both periods."""
        from baselines.site.decision.charts import limit_curves

        return limit_curves(self.curve, self.periods, self.policy, self.limit_kw, self.site)

    def _page(self) -> str:
        """With the choice backtested over the whole span."""
        from baselines.site.decision.report import page

        return page(self, self._backtest())

    def _backtest(self) -> Backtest:
        start, _ = self.periods[CHOOSE]
        _, end = self.periods[CONFIRM]
        site = self.site.replace(limit_kw=self.limit_kw, metered=None)
        if self._schedule is not None:
            return backtest(site, [], start, end, hindsight=False)._with_row(self.policy, self._schedule)
        policies = {self.policy: fresh(self._policies[self.policy], self._worth).given}
        return backtest(site, policies, start, end, hindsight=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        return {
            **described(self.site),
            "policy": self.policy,
            "limit_kw": self.limit_kw,
            "meet": self.meet,
            "periods": dict(self.periods),
            "headline": self.headline,
            "recommendation": list(self.recommendation),
            "cautions": self.cautions,
            "notes": list(self.notes),
            "table": records(self.table),
            "curve": records(self.curve),
            "by_knows": records(self.by_knows),
            **metered_records(self.metered),
        }

    def __repr__(self) -> str:
        return "\n".join(
            [self.headline, *self.recommendation, *self.cautions, self.site.knew, self.table.round(3).to_string()]
        )
