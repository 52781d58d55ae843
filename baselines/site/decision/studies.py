"""`choose_limit` and `backtest_sites`: backtests over grid limits and over sites, side by side."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from baselines.site.accounts import ev_power
from baselines.site.backtesting import checked_entries, span_notes
from baselines.site.decision.outcome import PERIODS, Decision, best_by_policy
from baselines.site.decision.runs import Run, Runner
from baselines.site.entrants import YARDSTICKS, checked_entrants
from baselines.site.scores import Scores
from baselines.site.uncontrolled import uncontrolled
from ev_bandit_env.data.clock import period_named
from ev_bandit_env.site.model import DEFAULT_SITE, KNOWS, Site, SiteLike
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, finite_number, not_negative
from ev_bandit_env.support.files import PathLike

MAX_LIMITS = 200
_USUAL_SHARES = np.array([0, 0.08, 0.17, 0.27, 0.38, 0.5, 0.7, 1])  # of the way from the building's peak to the site's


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

    The site, policies, dates and `hindsight` are those of `backtest`. The numbers do not depend on where they are run.

    Args:
        limits: In kW, on the site's whole import. By default about eight, up to the peak of uncontrolled charging.
        meet: Choose the smallest limit that delivers this share of the energy, rather than the most profitable.
        confirm_from: The first date of the later part. By default the start of a month, about two thirds through.
        store: A folder that keeps each backtest as it ends, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
    """
    study = _LimitStudy(
        Span(Site.load(site), start, end), checked_entrants(policies), hindsight, limits, meet, confirm_from
    )
    (result,) = _complete([study], Runner(store, jobs, scheduler, progress))
    if isinstance(result, InputError):
        raise result
    return result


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
    """For each site in turn, its tables as from `backtest`, or with `limits` its decision as from `choose_limit`.

    `limits="auto"` takes each site's default limits. A site with bad input gets its `InputError` in place of a
    result, and the others still run.
    """
    entrants = checked_entrants(policies)
    if isinstance(sites, str | Site) or not np.iterable(sites):
        raise InputError("sites must be a list of sites or paths. For one site, call backtest or choose_limit.")
    if limits is None and (meet is not None or confirm_from is not None):
        raise InputError('meet and confirm_from are about choosing a limit. Give limits, or limits="auto".')
    grid = None if limits is None or (isinstance(limits, str) and limits == "auto") else _checked_limits(limits)

    def study(site: SiteLike) -> "_Study":
        span = Span(Site.load(site), start, end)
        return (
            _Study(span, entrants, hindsight)
            if limits is None
            else _LimitStudy(span, entrants, hindsight, grid, meet, confirm_from)
        )

    return _complete([_attempt(study, site) for site in sites], Runner(store, jobs, scheduler, progress))


def _attempt(step: Callable[..., Any], subject: Any, *arguments: Any) -> Any:
    try:
        return subject if isinstance(subject, InputError) else step(subject, *arguments)
    except InputError as error:
        return error


def _complete(studies: list[Any], runner: Runner) -> list[Any]:
    sound = [study for study in studies if not isinstance(study, InputError)]
    runner.run(run for study in sound for run in study.runs())
    later: list[Run] = []
    for study in sound:
        with suppress(InputError):  # its result raises that again
            later += study.later_runs(runner)
    runner.run(later)
    return [_attempt(lambda study: study.result(runner), study) for study in studies]


class _Study:
    """One backtest of one site."""

    def __init__(self, span: Span, entrants: dict[str, Any], hindsight: bool) -> None:
        self.span, self.site, self.entries = span, span.site, checked_entries(span, hindsight)
        self.entrants, self.notes = entrants | {name: name for name in YARDSTICKS[: 1 + hindsight]}, span_notes(span)

    def runs(self) -> list[Run]:
        return self._backtest(self.site, self.span.ends)

    def later_runs(self, runner: Runner) -> list[Run]:
        """Those that depend on the results of `runs`."""
        return []

    def result(self, runner: Runner) -> Any:
        return self._scores(self.runs(), runner)

    def _backtest(self, site: Site, dates: tuple[str, str]) -> list[Run]:
        return [Run(site, dates, label, entrant) for label, entrant in self.entrants.items()]

    def _scores(self, runs: list[Run], runner: Runner) -> Scores:
        return Scores(runs[0].site, *runs[0].dates, self.notes, {run.label: runner.accounts(run) for run in runs})


class _LimitStudy(_Study):
    def __init__(
        self, span: Span, entrants: dict[str, Any], hindsight: bool, limits: Any, meet: float | None, confirm_from: Any
    ) -> None:
        super().__init__(span, entrants, hindsight)
        if not entrants:
            raise InputError('Give at least one policy to choose from, such as ["llf"].')
        if meet is not None and not 0 < finite_number("meet", meet) <= 1:
            raise InputError(f"meet (--meet) is a share above 0 and at most 1, such as 0.98, not {meet:g}.")
        self.meet, self.periods = meet, dict(zip(PERIODS, _split(span, confirm_from), strict=True))
        limits = self._usual_limits() if limits is None else _checked_limits(limits)
        self.variants = {limit: self.site.replace(limit_kw=limit) for limit in limits}
        self.grid = {
            (period, limit): self._backtest(site, dates)
            for period, dates in self.periods.items()
            for limit, site in self.variants.items()
        }

    def _usual_limits(self) -> list[float]:
        """Round numbers up to the uncontrolled peak of the earlier part, and the site's own limit."""
        span = Span(self.site, *self.periods[PERIODS[0]])
        entries, net = checked_entries(span, False), span.during(span.timeline.net_kw)
        low, high = max(net.max(), 0), max((net + ev_power(span, entries, uncontrolled(span, entries))).max(), 1)
        reach = max(high - low, high / 10)
        step = 10 ** np.floor(np.log10(reach / 10))
        step *= 5 if reach > 50 * step else 2 if reach > 20 * step else 1
        found = np.ceil((low + reach * _USUAL_SHARES) / step) * step
        found = found[found > 0]
        return sorted({*found.round(6).tolist(), self.site.limit_kw or found[-1].item()})

    def runs(self) -> list[Run]:
        return [run for runs in self.grid.values() for run in runs]

    def _curve(self, runner: Runner) -> pd.DataFrame:
        tables = {place: self._scores(runs, runner).table for place, runs in self.grid.items()}
        return pd.concat(tables, names=["period", "limit_kw"])

    def later_runs(self, runner: Runner) -> list[Run]:
        """The chosen limit under each kind of knowledge, with the policy that makes most of it."""
        ranked = best_by_policy(self._curve(runner), self.meet)
        label = next((label for label, entrant in self.entrants.items() if entrant == "congestion"), ranked.index[0])
        site = self.variants[ranked["limit_kw"].iloc[0]]
        kinds = [knows for knows in KNOWS if knows != "stated" or site.has_statements]
        return [Run(site.replace(knows=knows), self.span.ends, label, self.entrants[label]) for knows in kinds]

    def result(self, runner: Runner) -> Decision:
        curve, runs = self._curve(runner), self.later_runs(runner)
        by_knows = pd.concat({run.site.knows: self._scores([run], runner).table for run in runs}, names=["knows"])
        policies = {label: entrant for label, entrant in self.entrants.items() if label not in YARDSTICKS}
        return Decision(self.site, self.periods, self.meet, curve, by_knows, self.notes, policies)


def _checked_limits(limits: Any) -> list[float]:
    listed = list(limits) if np.iterable(limits) and not isinstance(limits, str) else [limits]
    if not 0 < len(listed) <= MAX_LIMITS:
        raise InputError(f"Give from 1 to {MAX_LIMITS} limits, in kW, not {len(listed):,}.")
    return sorted({not_negative("Each limit", limit) for limit in listed})


def _split(span: Span, confirm_from: Any) -> tuple[tuple[str, str], tuple[str, str]]:
    """The earlier and the later dates. They part at a month's start, if one leaves each a fifth of the days or more."""
    dates, count = span.dates, len(span.dates)
    if confirm_from is not None:
        cut = (period_named("confirm-from", confirm_from).start_time - dates[0]).days
    else:
        firsts = [at for at in np.flatnonzero(dates.day == 1) if count / 5 <= at <= 4 * count / 5]
        cut = min(firsts, key=lambda at: abs(at - 2 * count / 3), default=2 * count // 3)
    if not 0 < cut < count:
        raise InputError(
            f"A limit is chosen on earlier days and confirmed on later ones, and the span, {span}, leaves no day for "
            "one of the two. Change start, end or confirm_from (--confirm-from)."
        )
    first, before, after, last = (str(day.date()) for day in dates[[0, cut - 1, cut, -1]])
    return (first, before), (after, last)
