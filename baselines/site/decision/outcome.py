"""The result of `choose_limit`: the recommendation, and the tables behind it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.output.export import Exported, records
from baselines.site.backtesting import backtest
from baselines.site.decision.candidates import CHOOSE, CONFIRM, PERIODS
from baselines.site.registry import REFERENCES, UNCONTROLLED
from baselines.site.scores import PROJECTION, described, drawing_of
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.files import PathLike, check_writable, write_text
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY_DECIMALS = 2  # profits that agree to the cent are equal
_SHARE_DECIMALS = 9  # and shares of the energy that agree to this many places
_ROUNDING_KW = 1e-6
_NOTABLE_LOSS = 0.01  # a choice that misses the later days' best profit by more than this share of it gets a caution


def best_by_policy(curve: pd.DataFrame, meet: float | None) -> pd.DataFrame:
    """Each policy's row at its best limit on the earlier days, the best first. Of equal profits, the lower limit wins.

    With `meet`, a policy that reaches that share at no limit comes last, at the limit where it comes nearest.
    """
    rows = curve.loc[CHOOSE].reset_index()
    rows = rows[~rows["policy"].isin(REFERENCES)]
    loss = -rows["profit"].round(_MONEY_DECIMALS)
    if meet is None:
        sort_keys = {"loss": loss, "limit": rows["limit_kw"]}
    else:
        shortfall = (meet - rows["demand_met"]).round(_SHARE_DECIMALS).clip(lower=0)
        sort_keys = {"shortfall": shortfall, "limit": rows["limit_kw"], "loss": loss}
    order = pd.DataFrame(sort_keys).sort_values(list(sort_keys), kind="stable").index
    return rows.loc[order].drop_duplicates("policy").set_index("policy")


@dataclass(frozen=True, repr=False, eq=False)
class Decision(Exported):
    """A policy and a grid limit, chosen on earlier days and confirmed on later ones. Money is in the site's currency.

    Attributes:
        site: The site as it was given, with its own limit.
        periods: The first and last date of "choose" and of "confirm".
        meet: The share of the energy that was to be delivered, or None if the aim was profit.
        curve: The columns of a backtest's table, by period, limit and policy.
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

    @cached_property
    def table(self) -> pd.DataFrame:
        """Profit, demand met and peak kW in both periods, for each policy at its own best limit.

        The best policy comes first, and `uncontrolled` last.
        """
        best_limits = best_by_policy(self.curve, self.meet)["limit_kw"]
        rows = {policy: {"limit_kw": limit, **self._figures(policy, limit)} for policy, limit in best_limits.items()}
        any_limit = best_limits.iloc[0]  # uncontrolled charging ignores it
        rows[UNCONTROLLED] = {"limit_kw": math.nan, **self._figures(UNCONTROLLED, any_limit)}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    def _figures(self, policy: str, limit: float) -> dict[str, float]:
        return {
            f"{period}_{column}": self.curve.loc[(period, limit, policy), column]
            for period in PERIODS
            for column in ("profit", "demand_met", "peak_kw")
        }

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

    def money(self, amount: float) -> str:
        """A sum as text, in whole units and with the site's currency.

        Args:
            amount: In the site's currency.
        """
        return f"{amount:z,.0f} {self.site.currency or ''}".strip()

    @property
    def recommendation(self) -> tuple[str, str, str]:
        """Three sentences: what to run, how it did on the later days, and what drivers' statements are worth."""
        return self._what_to_run(), self._how_it_did(), self._worth_of_statements()

    def _what_to_run(self) -> str:
        earlier = " to ".join(self.periods[CHOOSE])
        choice = f"the policy {self.policy} under a grid limit of {self.limit_kw:g} kW"
        if self.meet is None:
            return f"Run {choice}, the most profitable of the policies and limits tried on {earlier}."
        if self._meets_target(CHOOSE):
            return f"Run {choice}, the smallest limit tried that delivers {self.meet:.1%} of the energy on {earlier}."
        return (
            f"No limit tried delivers {self.meet:.1%} of the energy on {earlier}; the nearest is {choice}, at "
            f"{self._chosen['choose_demand_met']:.1%}."
        )

    def _how_it_did(self) -> str:
        later = " to ".join(self.periods[CONFIRM])
        chosen = self._chosen
        uncontrolled = self.table.loc[UNCONTROLLED]
        gain = chosen["confirm_profit"] - uncontrolled["confirm_profit"]
        more_or_less = "more" if gain >= 0 else "less"
        shortfall = "" if self._meets_target(CONFIRM) else ", short of the target"
        return (
            f"On {later}, which played no part in the choice, it earns {self.money(chosen['confirm_profit'])}, which "
            f"is {self.money(abs(gain))} {more_or_less} than uncontrolled charging, with a peak of "
            f"{chosen['confirm_peak_kw']:,.0f} kW against {uncontrolled['confirm_peak_kw']:,.0f}, and delivers "
            f"{chosen['confirm_demand_met']:.1%} of the energy{shortfall}."
        )

    def _meets_target(self, period: str) -> bool:
        if self.meet is None:
            return True
        return bool(self._chosen[f"{period}_demand_met"] >= self.meet - 10**-_SHARE_DECIMALS)

    def _worth_of_statements(self) -> str:
        (policy,) = self.by_knows.index.unique("policy")
        profit = self.by_knows["profit"].droplevel("policy")
        gain = profit - profit["nothing"]
        where = f"to {policy} over the whole span"
        if "stated" not in gain:
            return f"The log holds no drivers' plans; exact ones would be worth {self.money(gain['truth'])} {where}."
        return (
            f"Having drivers state their plans, as accurately as they did, is worth {self.money(gain['stated'])} "
            f"{where}, and exact plans would be worth {self.money(gain['truth'])}."
        )

    @property
    def cautions(self) -> list[str]:
        """What may speak against the recommendation."""
        chosen = self._chosen
        found = []

        later_profits = self.curve.loc[CONFIRM].drop(list(REFERENCES), level="policy", errors="ignore")["profit"]
        missed = later_profits.max() - chosen["confirm_profit"]
        if self.meet is None and missed > _NOTABLE_LOSS * abs(later_profits.max()):
            limit, policy = later_profits.idxmax()
            found.append(f"On the later days, {policy} at {limit:g} kW would have earned {self.money(missed)} more.")

        tried = self.curve.index.unique("limit_kw")
        if len(tried) > 1 and self.limit_kw == tried.min():
            found.append("The limit is the lowest tried. A lower one may do.")
        if len(tried) > 1 and self.limit_kw == tried.max():
            found.append("The limit is the highest tried. A higher one may do better.")

        congestion_labels = [label for label, spec in self._policies.items() if spec.name == "congestion"]
        congestion_met = self.table.loc[congestion_labels, "choose_demand_met"]
        if self.meet is not None and (congestion_met < self.meet).any():
            found.append(
                "congestion leaves energy undelivered where that pays. A higher unmet_penalty makes it serve more."
            )

        if self.site.generated:
            found.append(self.site.generated.label)

        present = self.site.limit_kw
        if present is not None and self.limit_kw > present:
            found.append(
                f"The limit is above the site's present {present:g} kW, and the cost of raising it is not counted."
            )
        if max(chosen["choose_peak_kw"], chosen["confirm_peak_kw"]) > self.limit_kw + _ROUNDING_KW:
            found.append("The building alone passes this limit at times. The EVs then get nothing.")
        return found

    def plot(self) -> "Figure":
        """Profit and demand met against the grid limit, in both periods."""
        from baselines.site.decision.charts import limit_curves

        return limit_curves(self.curve, self.periods, self.policy, self.limit_kw, self.site)

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, as text. It backtests the choice once more, over the whole span.

        Args:
            path: A file to write it to as well.
        """
        from baselines.site.decision.report import page

        if path is not None:
            check_writable(path)
        start, _ = self.periods[CHOOSE]
        _, end = self.periods[CONFIRM]
        site = self.site.replace(limit_kw=self.limit_kw)
        policies = {self.policy: self._policies[self.policy].given}
        text = page(self, backtest(site, policies, start, end, hindsight=False))
        if path is not None:
            write_text(path, text)
        return text

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        return {
            **described(self.site),
            "policy": self.policy,
            "limit_kw": self.limit_kw,
            "meet": self.meet,
            "periods": dict(self.periods),
            "recommendation": list(self.recommendation),
            "cautions": self.cautions,
            "notes": list(self.notes),
            "table": records(self.table),
            "curve": records(self.curve),
            "by_knows": records(self.by_knows),
        }

    def flat(self) -> pd.DataFrame:
        """`curve`, with columns that say what was run."""
        rows = self.curve.reset_index()
        dates = [self.periods[period] for period in rows["period"]]
        return rows.assign(
            site=self.site.name,
            knows=self.site.knows,
            start=[start for start, _ in dates],
            end=[end for _, end in dates],
            projection=PROJECTION,
            **drawing_of(self.site),
            digest=self.site.digest,
            version=__version__,
        )

    def __repr__(self) -> str:
        return "\n".join([*self.recommendation, *self.cautions, self.site.knew, self.table.round(3).to_string()])
