"""`backtest`: policies on a site's own records, in money, against the hindsight optimum."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.output.progress import progress_bar
from baselines.site.accounting.accounts import Flows, accounts, ev_power, service, stored_kwh, with_capacity_cost
from baselines.site.accounting.currents import limited_circuits, line_amps, overload_notes
from baselines.site.accounting.reality import RealityCheck, check_against_meter
from baselines.site.accounting.schedules import Entries
from baselines.site.playing.rollout import run_policy
from baselines.site.references import hindsight as optimum
from baselines.site.references.head_start import head_start
from baselines.site.references.uncontrolled import uncontrolled
from baselines.site.registry import HINDSIGHT, UNCONTROLLED, reference_specs, site_policy_specs
from baselines.site.scores import Scores, hindsight_warnings, slack_notes
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.model import DEFAULT_SITE, Site, SiteLike
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, unknown, warn_caller

MAX_ENTRIES = 50_000_000  # slots of all stays
SHORTEN = "To shorten it, choose fewer months (--start, --end) or policies (-p), or give --no-hindsight."
_KWH_DECIMALS = 9  # so that an EV that is full but for rounding is short by exactly 0


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Scores):
    """The result of `backtest`. Money is in the site's currency, and docs/backtest.md defines the columns.

    Attributes:
        site: The one that was run.
        start: The first local date of arrivals.
        end: The last, included.
        notes: What was read, dropped, estimated and filled.
        table: A row for each policy, and for `uncontrolled` and `hindsight`, over the whole span.
        months: The same, by policy and month.
    """

    _span: Span
    _entries: Entries
    _schedules: Mapping[str, Array]

    def _with_row(self, label: str, kw: Array) -> "Backtest":
        """With a first row for a policy that has already made this schedule."""
        earned = with_capacity_cost(_scored(self._span, self._entries, kw).accounts, self._span, keeps_limit=True)
        return replace(self, _accounts={label: earned, **self._accounts}, _schedules={label: kw, **self._schedules})

    @cached_property
    def power(self) -> pd.DataFrame:
        """[slot start, row of the table]: the EVs' total kW at the site's meter, with their losses."""
        span = self._span
        by_row = {label: ev_power(span, self._entries, kw) for label, kw in self._schedules.items()}
        return pd.DataFrame(by_row, index=span.during(span.timeline.slots.starts))

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """[slot start]: the `price` of a kWh imported, `base_kw`, `solar_kw`, and any `carbon` in kg/kWh."""
        span = self._span
        names = ["price", "base_kw", "solar_kw"] + ["carbon"] * self.site.facility.has_carbon
        columns = {name: span.during(getattr(span.timeline, name)) for name in names}
        return pd.DataFrame(columns, index=self.power.index)

    def schedule(self, policy: str) -> pd.DataFrame:
        """[slot start, connector]: kW at the plug, which is negative while a car discharges.

        Args:
            policy: The label of a row of `table`.
        """
        names = self.site.connectors.index
        connector = self._span.stays.connector[self._entries.ev]
        kw = np.zeros((len(self._span), len(names)))
        kw[self._entries.slot, connector] = self._entries.of_evs(self._schedule_of(policy))
        return pd.DataFrame(kw, index=self.power.index, columns=names, copy=False)

    def battery(self, policy: str) -> pd.DataFrame:
        """[slot start]: the battery's `kw`, which is positive while it charges, and its `stored_kwh` at the slot's end.

        Args:
            policy: The label of a row of `table`.
        """
        if self.site.battery is None:
            raise InputError(
                'This site has no battery. Add [battery], or use site.replace(battery={"kwh": 100, "kw": 50}).'
            )
        kw = self._entries.of_battery(self._schedule_of(policy), len(self._span))
        return pd.DataFrame({"kw": kw, "stored_kwh": stored_kwh(self._span, kw)}, index=self.power.index)

    def sessions(self, policy: str) -> pd.DataFrame:
        """The span's sessions as logged, with each one's `connector`, `delivered_kwh`, `short_kwh` and `starts`.

        Args:
            policy: The label of a row of `table`.
        """
        stays = self._span.stays
        delivered, starts = service(self._span, self._entries, Flows.of(self._schedule_of(policy)))
        return self.site.sessions.iloc[self._span.rows].assign(
            connector=self.site.connectors.index[stays.connector],
            delivered_kwh=delivered,
            short_kwh=np.maximum(stays.kwh - delivered, 0).round(_KWH_DECIMALS),
            starts=starts,
        )

    def amps(self, policy: str) -> pd.DataFrame:
        """[slot start, (circuit, line)]: the current on each line that has a limit in amps.

        The circuit "grid" is the grid connection, with the building and solar.

        Args:
            policy: The label of a row of `table`.
        """
        kw = self._schedule_of(policy)
        columns = {}
        for place, circuit in limited_circuits(self.site).items():
            for line, amps in zip(LINES, line_amps(self._span, self._entries, kw, place).T, strict=True):
                columns[circuit.name, line] = amps
        names = pd.MultiIndex.from_tuples(list(columns), names=["circuit", "line"])
        return pd.DataFrame(columns, index=self.power.index, columns=names)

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
        policies: Names, from equal-share, edf, llf, congestion (the default four), mpc and agent, or
            "module:Name". Or a dict from a label to one of those, to a class or function that is called with the env,
            to a `KnowledgePolicy`, or to an `ObservationPolicy` such as a Stable-Baselines3 model.
        start: The first local date: a year, a month or a day. By default the first that the files cover.
        end: The last local date, included. By default the last that the files cover.
        hindsight: Whether to solve for the hindsight optimum, which takes most of the time on a large site.
        progress: Whether to show progress on standard error.

    Returns:
        The accounts of each policy in the site's currency, and its schedule in kW.

    Example:
        >>> from baselines import backtest
        >>> result = backtest("office", ["llf"], start="2025-03-03", end="2025-03-09")
        >>> result.table["profit"].round().to_dict()
        {'llf': 227.0, 'uncontrolled': -53.0, 'hindsight': 385.0}
    """
    specs = site_policy_specs(policies) | reference_specs(hindsight)
    span = Span(Site.load(site), start, end)
    entries = checked_entries(span, hindsight)
    notes = span_notes(span)
    reality = reality_check(span, entries)
    notes += () if reality is None else (reality.verdict,)

    schedules = {}
    monthly = {}
    slow_rows = len(specs) - 1  # uncontrolled charging takes no time
    with (
        progress_bar(slow_rows, progress, SHORTEN) as advance,
        head_start(span, entries, partial(advance, None)) if hindsight else nullcontext() as solve,
    ):
        for label, spec in specs.items():
            advance(label, 0)
            if solve and spec.name == HINDSIGHT:
                scored = _scored(span, entries, *solve())
            else:
                scored = score(spec, span, entries, partial(advance, label))
            schedules[label] = scored.schedule
            monthly[label] = scored.accounts
            notes += scored.notes
    for message in hindsight_warnings(monthly, span.site):
        warn_caller(message)
    notes += slack_notes(monthly)
    monthly = {label: with_capacity_cost(own, span, label != UNCONTROLLED) for label, own in monthly.items()}

    first_day, last_day = span.ends
    return Backtest(span.site, first_day, last_day, notes, monthly, reality, span, entries, schedules)


def span_notes(span: Span) -> tuple[str, ...]:
    """The notes of the site and of the span. Any warning among the span's is raised too."""
    report = span.report()
    report.close(0)
    return (*span.site.notes, *report.notes)


def reality_check(span: Span, entries: Entries) -> RealityCheck | None:
    """None where there is nothing to check. It warns if the simulation is far from the meter."""
    if span.site.metered is None or span.site.generated:
        return None
    check = check_against_meter(span, ev_power(span, entries, uncontrolled(span, entries)))
    if check.is_off:
        warn_caller(check.verdict, DataWarning)
    return check


def checked_entries(span: Span, hindsight: bool) -> Entries:
    """The entries of the span's schedules, unless they would take too much memory."""
    stays = span.stays
    total = (stays.leaves - stays.arrives).sum()
    fix = "Choose a shorter span, longer slots (slot_minutes) or shorter stays (cap_hours)"
    if total > MAX_ENTRIES:
        raise InputError(f"The stays add up to {total:,.0f} slots, over the limit of {MAX_ENTRIES:,}. {fix}.")
    if hindsight:
        optimum.check_size(span, fix)
    return Entries.of(stays.arrives, stays.leaves)


class Scored(NamedTuple):
    schedule: Array
    accounts: pd.DataFrame  # by month
    notes: tuple[str, ...]


def score(spec: PolicySpec, span: Span, entries: Entries, advance: Callable[[float], None]) -> Scored:
    """Run a policy or a reference."""
    if spec.name == HINDSIGHT:
        return _scored(span, entries, *optimum.hindsight(span, entries, advance))
    if spec.name == UNCONTROLLED:
        kw = uncontrolled(span, entries)
        return _scored(span, entries, kw)._replace(notes=overload_notes(span, entries, kw, UNCONTROLLED))
    return _scored(span, entries, run_policy(spec, span, entries, advance))


def _scored(span: Span, entries: Entries, kw: Array, slack: Array | float = 0.0) -> Scored:
    """The hindsight profit is an upper bound, which lies above what its schedule earns by `slack` [month]."""
    earned = accounts(span, entries, Flows.of(kw))
    return Scored(kw, earned.assign(profit=earned["profit"] + slack, slack=slack), notes=())
