"""`backtest`: policies on a site's own records, in money, against the hindsight optimum."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from baselines.output.progress import progress_bar
from baselines.site import hindsight as optimum
from baselines.site.accounts import accounts, ev_power, service
from baselines.site.entrants import YARDSTICKS, checked_entrants, run_policy
from baselines.site.schedules import Entries
from baselines.site.scores import Scores
from baselines.site.uncontrolled import uncontrolled
from ev_bandit_env.site.model import DEFAULT_SITE, Site, SiteLike
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, unknown

MAX_ENTRIES = 50_000_000  # slots of all stays
MAX_PLANNED = 3_000_000  # the same, in one linear program
SHORTEN = "To shorten it, choose fewer months (--start, --end) or policies (-p), or give --no-hindsight."


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Scores):
    """The result of `backtest`: `table`, `months`, `power`, `schedule(policy)`, `sessions(policy)` and `notes`."""

    _span: Span
    _entries: Entries
    _schedules: Mapping[str, Array]

    @cached_property
    def power(self) -> pd.DataFrame:
        """[slot start, row of the table]: the EVs' total kW."""
        by_row = {name: ev_power(self._span, self._entries, kw) for name, kw in self._schedules.items()}
        return pd.DataFrame(by_row, self._span.during(self._span.timeline.slots.starts))

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """[slot start]: the `price` of a kWh imported, `base_kw` and `solar_kw`."""
        columns = {
            name: self._span.during(getattr(self._span.timeline, name)) for name in ("price", "base_kw", "solar_kw")
        }
        return pd.DataFrame(columns, self.power.index)

    def schedule(self, policy: str) -> pd.DataFrame:
        """[slot start, connector]: kW."""
        names = self.site.connectors.index
        kw = np.zeros((len(self._span), len(names)))
        kw[self._entries.slot, self._span.stays.connector[self._entries.ev]] = self._schedule_of(policy)
        return pd.DataFrame(kw, self.power.index, names, copy=False)

    def sessions(self, policy: str) -> pd.DataFrame:
        """The span's sessions as logged, with each one's `connector`, `delivered_kwh`, `short_kwh` and `starts`."""
        stays, log = self._span.stays, self.site.sessions.iloc[self._span.rows]
        delivered, starts = service(self._span, self._entries, self._schedule_of(policy))
        served = {
            "delivered_kwh": delivered,
            "short_kwh": np.maximum(stays.kwh - delivered, 0).round(9),
            "starts": starts,
        }
        return log.assign(connector=self.site.connectors.index[stays.connector], **served)

    def _schedule_of(self, policy: str) -> Array:
        if policy not in self._schedules:
            raise unknown("policy", policy, self._schedules)
        return self._schedules[policy]


def backtest(
    site: SiteLike = DEFAULT_SITE,
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    hindsight: bool = True,
    progress: bool = False,
) -> Backtest:
    """Run policies on the sessions that arrive from `start` to `end`, beside uncontrolled charging and hindsight.

    Args:
        site: A `Site`, a bundled name or a path.
        policies: Names, from equal-share, edf, llf, congestion (the default four) and mpc, or "module:Name". Or a
            dict from a label to one of those, to a class or function that is called with the env, or to an object with
            `decide(knowledge)` or `predict(observation)`, such as a Stable-Baselines3 model.
        start: The first local date: a year, a month or a day. By default the first that the files cover.
        end: The last, included.
        hindsight: Whether to solve for the hindsight optimum, which takes most of the time on a large site.
        progress: Whether to show progress on standard error.
    """
    entrants, span = checked_entrants(policies), Span(Site.load(site), start, end)
    entrants |= {name: name for name in YARDSTICKS[: 1 + hindsight]}
    entries, notes = checked_entries(span, hindsight), span_notes(span)
    schedules, sums = {}, {}
    with progress_bar(len(entrants) - 1, progress, SHORTEN) as advance:
        for label, entrant in entrants.items():
            schedules[label], sums[label] = score(entrant, span, entries, partial(advance, label))
    if hindsight:
        notes += _hindsight_notes(sums)
    return Backtest(span.site, *span.ends, notes, sums, span, entries, schedules)


def span_notes(span: Span) -> tuple[str, ...]:
    """The notes of the site and of the span. Those of the span that are doubts are also raised as warnings."""
    report = span.report()
    report.close(0)
    return (*span.site.notes, *report.notes)


def checked_entries(span: Span, hindsight: bool) -> Entries:
    stays = span.stays
    by_month = np.bincount(span.month[stays.arrives], stays.leaves - stays.arrives, len(span.months))
    planned = by_month.sum() if len(by_month) <= optimum.EXACT_MONTHS else by_month.max()
    fix = "Choose a shorter span, longer slots (slot_minutes) or shorter stays (cap_hours)"
    if by_month.sum() > MAX_ENTRIES:
        raise InputError(f"The stays add up to {by_month.sum():,.0f} slots, over the limit of {MAX_ENTRIES:,}. {fix}.")
    if hindsight and planned > MAX_PLANNED:
        raise InputError(
            f"The hindsight optimum would plan {planned:,.0f} slots of stays at once, over the limit of "
            f"{MAX_PLANNED:,}. {fix}, or leave it out with hindsight=False (--no-hindsight)."
        )
    return Entries.of(stays.arrives, stays.leaves)


def score(entrant: Any, span: Span, entries: Entries, advance: Callable[[float], None]) -> tuple[Array, pd.DataFrame]:
    """The schedule and the accounts of a policy or a yardstick."""
    slack: Any = 0.0
    if not isinstance(entrant, str) or entrant not in YARDSTICKS:
        kw = run_policy(entrant, span, entries, advance)
    elif entrant == "hindsight":
        kw, slack = optimum.hindsight(span, entries, advance)
    else:
        kw = uncontrolled(span, entries)
    sums = accounts(span, entries, kw)
    return kw, sums.assign(profit=sums["profit"] + slack, slack=slack)


def _hindsight_notes(sums: Mapping[str, pd.DataFrame]) -> tuple[str, ...]:
    best, slack = sums["hindsight"][["profit", "slack"]].sum()
    for label, own in sums.items():
        if label != "uncontrolled" and own["profit"].sum() > best + 1e-6 * own["revenue"].sum() + 1e-6:
            warnings.warn(f"{label} passes the hindsight optimum, which is a fault of ev-bandit-env.", stacklevel=3)
    note = f"The hindsight profit is an upper bound. Its schedule, planned month by month, earns {slack:,.2f} less."
    return (note,) if slack >= 0.005 else ()
