"""Many backtests, each one policy on one site and span, through the sweeps' workers and store."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from baselines.site.accounts import SUMS
from baselines.site.backtesting import checked_entries, score
from baselines.site.entrants import MAKERS, YARDSTICKS
from baselines.site.scores import PROJECTION
from baselines.sweeps.resuming import Resumer
from baselines.sweeps.store import Row, Store, key_of
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.threads import one_core
from ev_bandit_env.support.version import __version__

SHORTEN = "To shorten it, choose fewer limits, months or policies. Finished runs are kept, so it can be stopped."


@dataclass(frozen=True, eq=False)
class Run:
    site: Site
    dates: tuple[str, str]
    label: str
    entrant: Any

    @property
    def is_ours(self) -> bool:
        """Only our own policies are stored, since a user's code may have changed."""
        return isinstance(self.entrant, str) and self.entrant in (*MAKERS, *YARDSTICKS)

    @property
    def settings(self) -> dict[str, Any]:
        policy = self.entrant if self.is_ours else f"user's {self.label}"
        return {
            "release": __version__,
            "site_sha256": self.site.digest,
            "dates": self.dates,
            "policy": policy,
            "projection": PROJECTION,
        }

    @cached_property
    def key(self) -> str:
        return key_of(self.settings)


def _perform(run: Run) -> tuple[str, Row | str]:
    """The run's key, and its accounts or what was wrong with its input."""
    try:
        with one_core():
            span = Span(run.site, *run.dates)
            sums = score(run.entrant, span, checked_entries(span, run.label == "hindsight"), lambda share: None)[1]
    except InputError as error:
        return run.key, str(error)
    return run.key, {"month": list(sums.index.astype(str)), **sums.to_dict("list")}


def _is_whole(row: Row) -> bool:
    columns = [row.get(name) for name in ("month", "peak_kw", *SUMS)]
    if not all(isinstance(column, list) and len(column) == len(row["month"]) > 0 for column in columns):
        return False
    return all(isinstance(value, int | float) for column in columns[1:] for value in column or [])


class Runner(Resumer):
    def __init__(self, store: PathLike | None, jobs: int | None, scheduler: str | None, progress: bool) -> None:
        shelf = None if store is None else Store(store, "backtest", _is_whole)
        super().__init__(_perform, shelf, jobs, scheduler, progress, SHORTEN)

    def accounts(self, run: Run) -> pd.DataFrame:
        row = self.rows[run.key]
        if isinstance(row, str):
            raise InputError(f"{run.label}: {row}")
        return pd.DataFrame(row).set_index(pd.PeriodIndex(row["month"], freq="M", name="month")).drop(columns="month")
