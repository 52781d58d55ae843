"""What the choice of a policy and a limit aims at, and the ranking that follows."""

from typing import NamedTuple

import pandas as pd

from baselines.site.decision.candidates import CHOOSE
from baselines.site.registry import REFERENCES
from ev_bandit_env.site.model import Site

ORDINARY = "equal-share"  # what an ordinary load manager does
NEARLY_BEST = 0.01  # of the best profit, or the lowest bill, which is given up for a smaller limit
EVERYONE = 0.001  # of the energy: a policy that leaves less undelivered than this, of what can be, serves everyone
SHARE_DECIMALS = 9  # shares of the energy that agree to this many places are equal
CENT = 0.005


class Aim(NamedTuple):
    """Without a `share` of the energy to deliver, the aim is profit."""

    share: float | None = None
    wants_smallest_limit: bool = False  # that delivers that share, rather than the lowest bill

    @classmethod
    def of(cls, site: Site, meet: float | None, deliverable: float) -> "Aim":
        """`deliverable` is a share of the energy that no policy can pass."""
        if meet is not None:
            return cls(meet, wants_smallest_limit=True)
        return cls(deliverable - EVERYONE) if site.is_free else cls()

    def is_met_by(self, demand_met: float) -> bool:
        return self.share is None or bool(round(self.share - demand_met, SHARE_DECIMALS) <= 0)


def policy_rows(curve: pd.DataFrame, period: str) -> pd.DataFrame:
    """A row for each limit and policy, with those as columns."""
    rows = curve.loc[period].reset_index()
    return rows[~rows["policy"].isin(REFERENCES)]


def best_by_policy(curve: pd.DataFrame, aim: Aim) -> pd.DataFrame:
    """Each policy's row at its best limit on the earlier days. The first is the choice, then the best of the rest."""
    rows = policy_rows(curve, CHOOSE)
    ranked = []
    while len(rows):
        ranked.append(best_row(rows, aim))
        rows = rows[rows["policy"] != ranked[-1]["policy"]]
    return pd.DataFrame(ranked).set_index("policy")


def best_row(rows: pd.DataFrame, aim: Aim) -> pd.Series:
    """Of those that come nearest to the share, and then nearly earn most, the one with the smallest limit.

    At that limit, an ordinary load manager is preferred to any policy that it nearly equals.
    """
    if aim.share is not None:
        shortfall = (aim.share - rows["demand_met"]).round(SHARE_DECIMALS).clip(lower=0)
        rows = rows[shortfall == shortfall.min()]
    if not aim.wants_smallest_limit:
        rows = _nearly_best(rows)
    rows = _nearly_best(rows[rows["limit_kw"] == rows["limit_kw"].min()])
    is_ordinary = rows["policy"] == ORDINARY
    if is_ordinary.any():
        return rows[is_ordinary].iloc[0]
    return rows[rows["profit"] >= rows["profit"].max() - CENT].iloc[0]


def _nearly_best(rows: pd.DataFrame) -> pd.DataFrame:
    best = rows["profit"].max()
    return rows[rows["profit"] >= best - NEARLY_BEST * abs(best) - CENT]
