"""`choose_limit`, `choose_battery` and `backtest_sites`: backtests over limits, batteries and sites, side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from baselines.site.decision.battery_choice import BatteryChoice
from baselines.site.decision.battery_study import BatteryStudy, checked_investment, checked_sizes
from baselines.site.decision.candidates import checked_limits
from baselines.site.decision.limit_study import LimitStudy
from baselines.site.decision.outcome import Decision
from baselines.site.decision.runs import BacktestRun
from baselines.site.decision.study import Study, complete
from baselines.site.registry import site_policy_specs
from baselines.workers.runs import Runner
from ev_bandit_env.site.model import DEFAULT_SITE, Site, SiteLike
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike

BATTERY_YEARS = 10.0
BATTERY_POLICIES = ("congestion",)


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
        limits: Those to try, in kW of the site's whole import. By default each policy's best is searched for, up to the
            peak of uncontrolled charging.
        policies: Those to choose from, in any form that `backtest` takes.
        start: The first local date: a year, a month or a day. By default the first that the files cover.
        end: The last local date, included. By default the last that the files cover.
        meet: A share of the energy, above 0 and at most 1. With it, the choice is the smallest limit that delivers
            that share, and congestion is made to serve it. By default it is the smallest that earns within 1% of the
            most, or where charging is free and has no penalty, that serves everyone within 1% of the lowest bill.
        confirm_from: The first date of the later part. By default the start of a month, about two thirds through.
        hindsight: Whether to solve for the hindsight optimum at each limit given, or at the one that a search chose.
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
    specs = site_policy_specs(policies)
    runner = Runner(BacktestRun, store, jobs, scheduler, progress)
    return _result_of(LimitStudy(span, specs, hindsight, runner, limits, meet, confirm_from), runner)


def _result_of(study: Study, runner: Runner) -> Any:
    (result,) = complete([study], runner)
    if isinstance(result, InputError):
        raise result
    return result


def choose_battery(
    site: SiteLike,
    batteries: Iterable[tuple[float, float]],
    battery_price: float | tuple[float, float],
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    battery_years: float = BATTERY_YEARS,
    confirm_from: Any = None,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> BatteryChoice:
    """Backtest each size of battery and none, choose on the earlier part of a span, and confirm on the later part.

    Args:
        site: A `Site`, a bundled name or a path. A battery of its own gives the efficiency and the price of wear.
        batteries: The sizes to try, each as its kWh and its kW.
        battery_price: What one costs, installed: per kWh, or a pair, per kWh and per kW.
        policies: Those that may run it, in any form that `backtest` takes. By default congestion.
        start: The first local date: a year, a month or a day. By default the first that the files cover.
        end: The last local date, included. By default the last that the files cover.
        battery_years: How long it lasts. It pays if it saves its price within that time.
        confirm_from: The first date of the later part. By default the start of a month, about two thirds through.
        store: A folder that keeps each backtest as it ends, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core. The numbers do not depend on it.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        The size that pays best or none, each size's saving, payback and cycles a year, and a report to hand on.
    """
    sizing = (checked_sizes(batteries), checked_investment(battery_price, battery_years))
    span = Span(Site.load(site), start, end)
    specs = site_policy_specs(BATTERY_POLICIES if policies is None else policies)
    runner = Runner(BacktestRun, store, jobs, scheduler, progress)
    return _result_of(BatteryStudy(span, specs, runner, *sizing, confirm_from), runner)


def backtest_sites(
    sites: Iterable[SiteLike],
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    *,
    limits: Iterable[float] | str | None = None,
    meet: float | None = None,
    batteries: Iterable[tuple[float, float]] | None = None,
    battery_price: float | tuple[float, float] | None = None,
    battery_years: float = BATTERY_YEARS,
    confirm_from: Any = None,
    hindsight: bool = True,
    store: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Any]:
    """Backtest many sites side by side, or choose a limit or a battery for each.

    Args:
        sites: Each is a `Site`, a bundled name or a path.
        policies: In any form that `backtest` takes.
        start: The first local date: a year, a month or a day. By default the first that each site's files cover.
        end: The last local date, included. By default the last that they cover.
        limits: Grid limits to choose from, in kW, or "auto" to search for each site's best. By default each site is
            backtested under its own limit, and nothing is chosen.
        meet: With `limits`, the share of the energy to deliver, as in `choose_limit`.
        batteries: In place of `limits`, the sizes to choose from, as in `choose_battery`.
        battery_price: With `batteries`, what one costs.
        battery_years: With `batteries`, how long one lasts.
        confirm_from: With either, the first date of the later part, as in `choose_limit`.
        hindsight: Whether to solve for the hindsight optimum.
        store: A folder that keeps each backtest as it ends, so that the same call resumes.
        jobs: Processes on this machine; by default one for each core.
        scheduler: The address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error.

    Returns:
        For each site, its tables as from `backtest`, or the result of `choose_limit` or `choose_battery`. A site
            with bad input gets its `InputError` in place of a result, and the others still run.
    """
    specs = site_policy_specs(BATTERY_POLICIES if policies is None and batteries is not None else policies)
    if isinstance(sites, str | Site) or not np.iterable(sites):
        raise InputError("sites must be a list of sites or paths. For one site, call backtest or choose_limit.")
    sizing = None if batteries is None else (checked_sizes(batteries), checked_investment(battery_price, battery_years))
    if sizing is None and battery_price is not None:
        raise InputError("battery_price (--battery-price) needs the sizes to try. Give batteries (--batteries).")
    if sizing is not None and (limits is not None or meet is not None):
        raise InputError("Choose a battery or a limit, one at a time. To try batteries under a limit, set limit_kw.")
    if limits is None and sizing is None and (meet is not None or confirm_from is not None):
        raise InputError('meet and confirm_from are about choosing a limit. Give limits, or limits="auto".')
    is_auto = isinstance(limits, str) and limits == "auto"
    given_limits = None if limits is None or is_auto else checked_limits(limits)

    runner = Runner(BacktestRun, store, jobs, scheduler, progress)

    def study_of(site: SiteLike | InputError) -> Study | InputError:
        if isinstance(site, InputError):  # the command passes on a site that it could not load
            return site
        try:
            span = Span(Site.load(site), start, end)
            if sizing is not None:
                return BatteryStudy(span, specs, runner, *sizing, confirm_from)
            if limits is None:
                return Study(span, specs, hindsight, runner)
            return LimitStudy(span, specs, hindsight, runner, given_limits, meet, confirm_from)
        except InputError as error:
            return error

    return complete([study_of(site) for site in sites], runner)
