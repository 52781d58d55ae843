"""The result of `choose_limit`: the recommendation, and the tables behind it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.output.export import Exported, records
from baselines.site.backtesting import backtest
from baselines.site.entrants import YARDSTICKS
from baselines.site.scores import PROJECTION, described
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.files import PathLike, check_writable, write_text
from ev_bandit_env.support.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERIODS = ("choose", "confirm")


def best_by_policy(curve: pd.DataFrame, meet: float | None) -> pd.DataFrame:
    """Each policy's row at its best limit on the earlier days, the best first. Of equal profits, the lower limit wins.

    With `meet`, a policy that reaches that share at no limit comes last, at the limit where it comes nearest.
    """
    rows = curve.loc[PERIODS[0]].reset_index()
    rows = rows[~rows["policy"].isin(YARDSTICKS)]
    keys = {"loss": -rows["profit"].round(2), "limit": rows["limit_kw"]}
    if meet is not None:
        keys = {
            "short": (meet - rows["demand_met"]).round(9).clip(lower=0),
            "limit": keys["limit"],
            "loss": keys["loss"],
        }
    order = pd.DataFrame(keys).sort_values(list(keys), kind="stable").index
    return rows.loc[order].drop_duplicates("policy").set_index("policy")


@dataclass(frozen=True, repr=False, eq=False)
class Decision(Exported):
    """A policy and a grid limit, chosen on earlier days and confirmed on later ones.

    Attributes:
        periods: The first and last date of "choose" and of "confirm".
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
    _policies: Mapping[str, Any]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each policy at its own best limit, the best first, and `uncontrolled`: profit and demand met in
        both periods.
        """
        limits = best_by_policy(self.curve, self.meet)["limit_kw"].to_dict()
        rows = {
            policy: {"limit_kw": float("nan") if policy in YARDSTICKS else limit}
            | {
                f"{period}_{name}": self.curve.loc[(period, limit, policy), name]
                for period in PERIODS
                for name in ("profit", "demand_met", "peak_kw")
            }
            for policy, limit in (limits | {"uncontrolled": next(iter(limits.values()))}).items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")

    @property
    def policy(self) -> str:
        """The recommended policy."""
        return str(self.table.index[0])

    @property
    def limit_kw(self) -> float:
        """The recommended grid limit."""
        return float(self.table["limit_kw"].iloc[0])

    def money(self, amount: float) -> str:
        return f"{amount:z,.0f} {self.site.currency or ''}".strip()

    @property
    def recommendation(self) -> tuple[str, str, str]:
        """Three sentences: what to run, how it did on the later days, and what drivers' statements are worth."""
        ours, plain = self.table.iloc[0], self.table.loc["uncontrolled"]
        earlier, later = (" to ".join(self.periods[period]) for period in PERIODS)
        choice, gain = (
            f"the policy {self.policy} under a grid limit of {self.limit_kw:g} kW",
            ours["confirm_profit"] - plain["confirm_profit"],
        )
        if self.meet is None:
            first = f"Run {choice}, the most profitable of the policies and limits tried on {earlier}."
        elif self._meets("choose"):
            first = f"Run {choice}, the smallest limit tried that delivers {self.meet:.1%} of the energy on {earlier}."
        else:
            first = (
                f"No limit tried delivers {self.meet:.1%} of the energy on {earlier}; the nearest is {choice}, at "
                f"{ours['choose_demand_met']:.1%}."
            )
        second = (
            f"On {later}, which played no part in the choice, it earns {self.money(ours['confirm_profit'])}, which is "
            f"{self.money(abs(gain))} {'more' if gain >= 0 else 'less'} than uncontrolled charging, with a peak of "
            f"{ours['confirm_peak_kw']:,.0f} kW against {plain['confirm_peak_kw']:,.0f}, and delivers "
            f"{ours['confirm_demand_met']:.1%} of the "
            f"energy{'' if self._meets('confirm') else ', short of the target'}."
        )
        return first, second, self._worth_of_statements()

    def _meets(self, period: str) -> bool:
        return self.meet is None or bool(self.table[f"{period}_demand_met"].iloc[0] >= self.meet - 1e-9)

    def _worth_of_statements(self) -> str:
        profit, policy = self.by_knows["profit"].droplevel("policy"), self.by_knows.index[0][1]
        gain = profit - profit["nothing"]
        where = f"to {policy} over the whole span"
        if "stated" not in gain:
            return f"The log holds no drivers' plans; exact ones would be worth {self.money(gain['truth'])} {where}."
        return (
            f"Having drivers state their plans, as accurately as they did, is worth "
            f"{self.money(gain['stated'])} {where}, "
            f"and exact plans would be worth {self.money(gain['truth'])}."
        )

    @property
    def cautions(self) -> list[str]:
        """What may speak against the recommendation."""
        limits, own, found = self.curve.index.unique("limit_kw"), self.site.limit_kw, []
        confirm = self.curve.loc["confirm"].drop(list(YARDSTICKS), level="policy", errors="ignore")["profit"]
        (limit, policy), missed = confirm.idxmax(), confirm.max() - self.table["confirm_profit"].iloc[0]
        if self.meet is None and missed > 0.01 * abs(confirm.max()):
            found.append(f"On the later days, {policy} at {limit:g} kW would have earned {self.money(missed)} more.")
        if len(limits) > 1 and self.limit_kw == limits.min():
            found.append("The limit is the lowest tried. A lower one may do.")
        if len(limits) > 1 and self.limit_kw == limits.max():
            found.append("The limit is the highest tried. A higher one may do better.")
        ours = self.table.loc[[label for label, entrant in self._policies.items() if entrant == "congestion"]]
        if self.meet is not None and (ours["choose_demand_met"] < self.meet).any():
            found.append(
                "congestion leaves energy undelivered where that pays. A higher unmet_penalty makes it serve more."
            )
        if own is not None and self.limit_kw > own:
            found.append(
                f"The limit is above the site's present {own:g} kW, and the cost of raising it is not counted."
            )
        if self.table[["choose_peak_kw", "confirm_peak_kw"]].iloc[0].max() > self.limit_kw + 1e-6:
            found.append("The building alone passes this limit at times. The EVs then get nothing.")
        return found

    def plot(self) -> "Figure":
        """Profit and demand met against the grid limit, in both periods."""
        from baselines.site.decision.charts import limit_curves

        return limit_curves(self.curve, self.periods, self.policy, self.limit_kw, self.site)

    def report(self, path: PathLike | None = None) -> str:
        """One self-contained HTML page, also written to `path` if there is one. It backtests the choice once more."""
        from baselines.site.decision.report import page

        if path is not None:
            check_writable(path)
        dates = self.periods["choose"][0], self.periods["confirm"][1]
        chosen = {self.policy: self._policies[self.policy]}
        text = page(self, backtest(self.site.replace(limit_kw=self.limit_kw), chosen, *dates, hindsight=False))
        if path is not None:
            write_text(path, text)
        return text

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with None for what is undefined."""
        choice = {"policy": self.policy, "limit_kw": self.limit_kw, "meet": self.meet, "periods": dict(self.periods)}
        texts = {"recommendation": list(self.recommendation), "cautions": self.cautions, "notes": list(self.notes)}
        tables = {"table": records(self.table), "curve": records(self.curve), "by_knows": records(self.by_knows)}
        return described(self.site) | choice | texts | tables

    def flat(self) -> pd.DataFrame:
        """`curve`, with columns that say what was run."""
        rows = self.curve.reset_index()
        dates = {
            name: [self.periods[period][at] for period in rows["period"]] for at, name in enumerate(("start", "end"))
        }
        return rows.assign(
            site=self.site.name,
            knows=self.site.knows,
            **dates,
            projection=PROJECTION,
            digest=self.site.digest,
            version=__version__,
        )

    def __repr__(self) -> str:
        return "\n".join([*self.recommendation, *self.cautions, self.site.knew, self.table.round(3).to_string()])
