"""One backtest of one policy, as a run for the workers and the store."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from baselines.site.accounts import SUMS
from baselines.site.backtesting import checked_entries, score
from baselines.site.registry import HINDSIGHT
from baselines.site.scores import PROJECTION
from baselines.workers.runs import Run, Runner
from baselines.workers.store import Row
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError


@dataclass(frozen=True, eq=False)
class BacktestRun(Run):
    """`dates` are the first and the last local date. Its row holds the accounts, as a list by month for each column."""

    file_prefix = "backtest"
    how_to_shorten = (
        "To shorten it, choose fewer limits, months or policies. Finished runs are kept, so it can be stopped."
    )

    site: Site
    dates: tuple[str, str]

    def problem(self) -> dict[str, Any]:
        problem: dict[str, Any] = {"site_sha256": self.site.digest, "dates": self.dates}
        sharing_a_plug = self.site._follows.nonzero()[0]  # which the digest leaves out, as it has only whole slots
        if len(sharing_a_plug):
            problem["sharing_a_plug"] = sharing_a_plug.tolist()
        return problem

    def method(self) -> dict[str, Any]:
        return {"projection": PROJECTION}

    def perform(self) -> Row | str:
        """Bad input comes back as its message, so that one bad site does not stop the others."""
        try:
            span = Span(self.site, *self.dates)
            entries = checked_entries(span, hindsight=self.policy.name == HINDSIGHT)
            accounts = score(self.policy, span, entries, advance=lambda share: None).accounts
        except InputError as error:
            return str(error)
        return {"month": list(accounts.index.astype(str)), **accounts.to_dict("list")}

    @staticmethod
    def is_whole(row: Row) -> bool:
        months = row.get("month")
        if not isinstance(months, list) or not months:
            return False
        return all(_is_numbers(row.get(column), len(months)) for column in ("peak_kw", *SUMS))

    def accounts(self, runner: Runner) -> pd.DataFrame:
        """By month, once `runner` has completed this run. This is where its bad input is raised."""
        row = runner.results[self.key]
        if isinstance(row, str):
            raise InputError(f"{self.policy.label}: {row}")
        months = pd.PeriodIndex(row["month"], freq="M", name="month")
        return pd.DataFrame(row).drop(columns="month").set_index(months)


def _is_numbers(values: Any, count: int) -> bool:
    if not isinstance(values, list) or len(values) != count:
        return False
    return all(isinstance(value, int | float) for value in values)
