"""One backtest of one policy, as a run for the workers and the store."""

import base64
import copy
import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.calling.training_env import is_sb3
from baselines.calling.wrapped import Wrapped
from baselines.site.accounting.accounts import SUMS
from baselines.site.backtesting import checked_entries, score
from baselines.site.congestion.policy import Congestion
from baselines.site.registry import HINDSIGHT
from baselines.site.scores import PROJECTION
from baselines.workers.runs import Run, Runner, collecting_warnings
from baselines.workers.store import Row
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller

_KW = "<f8"  # the type of a stored schedule's numbers, on any machine
_NOT_ACCOUNTS = ("month", "notes", "warnings", "schedule")


@dataclass(frozen=True, eq=False)
class BacktestRun(Run):
    """`dates` are the first and the last local date. Its row holds the accounts, as a list by month for each column."""

    file_prefix = "backtest"
    how_to_shorten = (
        "To shorten it, choose fewer limits, months or policies. Finished runs are kept, so it can be stopped."
    )

    site: Site
    dates: tuple[str, str]
    worth: float | None = None  # what congestion takes a kWh to be worth, in place of the site's
    keeps_schedule: bool = False  # which spares a report from running it again

    def problem(self) -> dict[str, Any]:
        problem: dict[str, Any] = {"site_sha256": self.site.digest, "dates": self.dates}
        (sharing_a_plug,) = self.site.records.follows.nonzero()  # which the digest leaves out
        if len(sharing_a_plug):
            problem["sharing_a_plug"] = sharing_a_plug.tolist()
        return problem

    def method(self) -> dict[str, Any]:
        return {"projection": PROJECTION} | ({} if self.worth is None else {"worth": self.worth})

    def perform(self) -> Row | str:
        """Bad input comes back as its message, so that one bad site does not stop the others."""
        try:
            with collecting_warnings() as messages:
                span = Span(self.site, *self.dates)
                entries = checked_entries(span, hindsight=self.policy.name == HINDSIGHT)
                scored = score(fresh(self.policy, self.worth), span, entries, advance=lambda share: None)
        except InputError as error:
            return str(error)
        by_month = {"month": list(scored.accounts.index.astype(str)), **scored.accounts.to_dict("list")}
        row = by_month | {"notes": list(scored.notes), "warnings": messages}
        if self.keeps_schedule:
            row["schedule"] = base64.b64encode(zlib.compress(scored.schedule.astype(_KW).tobytes())).decode()
        return row

    @staticmethod
    def is_whole(row: Row) -> bool:
        months = row.get("month")
        if not isinstance(months, list) or not months:
            return False
        return all(_is_numbers(row.get(column), len(months)) for column in ("peak_kw", "slack", *SUMS))

    def accounts(self, runner: Runner) -> pd.DataFrame:
        """By month, once `runner` has completed this run. This is where its bad input is raised."""
        row = runner.results[self.key]
        if isinstance(row, str):
            raise InputError(f"{self.policy.label}: {row}")
        months = pd.PeriodIndex(row["month"], freq="M", name="month")
        columns = {name: values for name, values in row.items() if name not in _NOT_ACCOUNTS}
        return pd.DataFrame(columns, months)

    def told(self, runner: Runner, kind: str) -> list[str]:
        """Its "notes" or its "warnings", once `accounts` has passed."""
        return runner.results[self.key].get(kind, [])

    def schedule(self, runner: Runner) -> Array | None:
        """The kW of each entry, or None if its row does not hold them whole."""
        with suppress(KeyError, TypeError, ValueError, zlib.error):
            return np.frombuffer(zlib.decompress(base64.b64decode(runner.results[self.key]["schedule"])), _KW)
        return None


def fresh(spec: PolicySpec, worth: float | None) -> PolicySpec:
    """A user's object is copied for each run, so that what it remembers of one cannot change the next."""
    if worth is not None:
        return PolicySpec(spec.label, Congestion(worth=worth))
    inner = spec.given.policy if isinstance(spec.given, Wrapped) else spec.given
    if spec.name is not None or spec.is_factory or is_sb3(inner):  # a model has no memory, and holds open files
        return spec
    try:
        return PolicySpec(spec.label, copy.deepcopy(spec.given))
    except (TypeError, copy.Error) as error:
        warn_caller(
            f"It cannot be copied ({error}), so anything that it remembers carries over from one run to the next. Give "
            "a function that makes it instead."
        )
        return spec


def _is_numbers(values: Any, count: int) -> bool:
    if not isinstance(values, list) or len(values) != count:
        return False
    return all(isinstance(value, int | float) for value in values)
