"""`choose_limit` and `backtest_sites`: backtests over grid limits and over sites, side by side."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.backtesting import checked_entries, span_notes
from baselines.site.decision.candidates import CHOOSE, checked_limits, split_periods, usual_limits
from baselines.site.decision.outcome import Decision, best_by_policy
from baselines.site.decision.runs import BacktestRun
from baselines.site.registry import reference_specs, site_policy_specs
from baselines.site.scores import Scores
from baselines.workers.runs import Runner
from ev_bandit_env.site.model import DEFAULT_SITE, KNOWS, Site, SiteLike
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, finite_number
from ev_bandit_env.support.files import PathLike


def choose_limit(
    site: SiteLike = DEFAULT_SITE,
    limits: Iterable[float] | None = None,
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    meet: float | None = None,
    confirm_from: Any = None,
    hindsight: bool = True,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Decision:
    """Choose a policy and a grid limit on the earlier part of a span, and confirm them on the later part.

    Args:
        site: A `Site`, a bundled name or a path.
        limits: Those to try, in kW of the site's whole import. By default about eight, up to the peak of uncontrolled
            charging.
        policies: Those to choose from, in any form that `backtest` takes.
        start: The first local date: a year, a month or a day. By default the first that the files cover.
        end: The last local date, included. By default the last that the files cover.
        meet: A share of the energy, above 0 and at most 1. With it, the choice is the smallest limit that delivers
            that share, rather than the most profitable.
        confirm_from: The first date of the later part. By default the start of a month, about two thirds through.
        hindsight: Whether to solve for the hindsight optimum at each limit.
        store: A folder that keeps each backtest as it ends, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core. The numbers do not depend on it.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        The recommendation, the tables behind it, and a report to hand on.

    Example:
        >>> from baselines import choose_limit
        >>> decision = choose_limit("office", [50, 70, 110], ["llf"], "2025-03-03", "2025-03-23", jobs=1)
        >>> decision.policy, decision.limit_kw
        ('llf', 70.0)
        >>> decision.periods["confirm"]
        ('2025-03-17', '2025-03-23')
    """
    span = Span(Site.load(site), start, end)
    study = _LimitStudy(span, site_policy_specs(policies), hindsight, limits, meet, confirm_from)
    runner = Runner(BacktestRun, store, jobs, scheduler, progress)
    _complete([study], runner)
    return study.result(runner)


def backtest_sites(
    sites: Iterable[SiteLike],
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    limits: Iterable[float] | str | None = None,
    meet: float | None = None,
    confirm_from: Any = None,
    hindsight: bool = True,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Any]:
    """Backtest many sites side by side, or choose a limit for each.

    Args:
        sites: Each is a `Site`, a bundled name or a path.
        policies: In any form that `backtest` takes.
        start: The first local date: a year, a month or a day. By default the first that each site's files cover.
        end: The last local date, included. By default the last that they cover.
        limits: Grid limits to choose from, in kW, or "auto" for each site's default limits. By default each site is
            backtested under its own limit, and nothing is chosen.
        meet: With `limits`, the share of the energy to deliver, as in `choose_limit`.
        confirm_from: With `limits`, the first date of the later part, as in `choose_limit`.
        hindsight: Whether to solve for the hindsight optimum.
        store: A folder that keeps each backtest as it ends, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        For each site, its tables as from `backtest`, or with `limits` its decision as from `choose_limit`. A site
            with bad input gets its `InputError` in place of a result, and the others still run.
    """
    specs = site_policy_specs(policies)
    if isinstance(sites, str | Site) or not np.iterable(sites):
        raise InputError("sites must be a list of sites or paths. For one site, call backtest or choose_limit.")
    if limits is None and (meet is not None or confirm_from is not None):
        raise InputError('meet and confirm_from are about choosing a limit. Give limits, or limits="auto".')
    is_auto = isinstance(limits, str) and limits == "auto"
    given_limits = None if limits is None or is_auto else checked_limits(limits)

    def study_of(site: SiteLike | InputError) -> _Study | InputError:
        if isinstance(site, InputError):  # the command passes on a site that it could not load
            return site
        try:
            span = Span(Site.load(site), start, end)
            if limits is None:
                return _Study(span, specs, hindsight)
            return _LimitStudy(span, specs, hindsight, given_limits, meet, confirm_from)
        except InputError as error:
            return error

    studies = [study_of(site) for site in sites]
    runner = Runner(BacktestRun, store, jobs, scheduler, progress)
    _complete([study for study in studies if isinstance(study, _Study)], runner)
    return [_result_or_error(study, runner) for study in studies]


class _Study:
    """One backtest of one site: the runs that it needs, and its result from them."""

    def __init__(self, span: Span, policies: dict[str, PolicySpec], hindsight: bool) -> None:
        checked_entries(span, hindsight)  # refuses too long a span, before any work
        self._span = span
        self._policies = policies
        self._references = reference_specs(hindsight)
        self._notes = span_notes(span)

    def runs(self) -> list[BacktestRun]:
        return self._backtest(self._span.site, self._span.ends)

    def later_runs(self, runner: Runner) -> list[BacktestRun]:
        """Those that depend on the results of `runs`."""
        return []

    def result(self, runner: Runner) -> Any:
        return self._scores(self.runs(), runner)

    def _backtest(self, site: Site, dates: tuple[str, str]) -> list[BacktestRun]:
        specs = self._policies | self._references
        return [BacktestRun(spec, site, dates) for spec in specs.values()]

    def _scores(self, runs: list[BacktestRun], runner: Runner) -> Scores:
        """Of runs that share a site and dates."""
        start, end = runs[0].dates
        accounts = {run.policy.label: run.accounts(runner) for run in runs}
        return Scores(runs[0].site, start, end, self._notes, accounts)


class _LimitStudy(_Study):
    """A backtest for each period and limit, and then the chosen limit under each kind of knowledge."""

    def __init__(
        self,
        span: Span,
        policies: dict[str, PolicySpec],
        hindsight: bool,
        limits: Any,
        meet: float | None,
        confirm_from: Any,
    ) -> None:
        super().__init__(span, policies, hindsight)
        if not policies:
            raise InputError('Give at least one policy to choose from, such as ["llf"].')
        if meet is not None and not 0 < finite_number("meet", meet) <= 1:
            raise InputError(f"meet (--meet) is a share above 0 and at most 1, such as 0.98, not {meet:g}.")
        self._meet = meet
        self._periods = split_periods(span, confirm_from)
        if limits is None:
            earlier = Span(span.site, *self._periods[CHOOSE])
            limits = usual_limits(earlier)
        else:
            limits = checked_limits(limits)
        self._site_by_limit = {limit: span.site.replace(limit_kw=limit) for limit in limits}
        self._backtests = {
            (period, limit): self._backtest(site, dates)
            for period, dates in self._periods.items()
            for limit, site in self._site_by_limit.items()
        }

    def runs(self) -> list[BacktestRun]:
        return [run for runs in self._backtests.values() for run in runs]

    def later_runs(self, runner: Runner) -> list[BacktestRun]:
        """They use `congestion` if it ran, since it makes most of what it knows, and otherwise the best policy."""
        ranked = best_by_policy(self._curve(runner), self._meet)
        best_policy = self._policies[ranked.index[0]]
        spec = next((spec for spec in self._policies.values() if spec.name == "congestion"), best_policy)
        site = self._site_by_limit[ranked["limit_kw"].iloc[0]]
        kinds = [knows for knows in KNOWS if knows != "stated" or site.has_statements]
        return [BacktestRun(spec, site.replace(knows=knows), self._span.ends) for knows in kinds]

    def result(self, runner: Runner) -> Decision:
        curve = self._curve(runner)
        tables = {run.site.knows: self._scores([run], runner).table for run in self.later_runs(runner)}
        return Decision(
            site=self._span.site,
            periods=self._periods,
            meet=self._meet,
            curve=curve,
            by_knows=pd.concat(tables, names=["knows"]),
            notes=self._notes,
            _policies=self._policies,
        )

    def _curve(self, runner: Runner) -> pd.DataFrame:
        tables = {place: self._scores(runs, runner).table for place, runs in self._backtests.items()}
        return pd.concat(tables, names=["period", "limit_kw"])


def _complete(studies: list[_Study], runner: Runner) -> None:
    """All the studies' first runs side by side, and then all their later ones."""
    runner.complete(run for study in studies for run in study.runs())
    later: list[BacktestRun] = []
    for study in studies:
        with suppress(InputError):  # its result raises that again
            later += study.later_runs(runner)
    runner.complete(later)


def _result_or_error(study: _Study | InputError, runner: Runner) -> Any:
    if isinstance(study, InputError):
        return study
    try:
        return study.result(runner)
    except InputError as error:
        return error
