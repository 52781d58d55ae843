"""The backtests behind a choice of battery.

Each size is run with a real policy. The hindsight optimum would choose batteries that only it could make pay.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from baselines.calling.specs import PolicySpec
from baselines.site.decision.battery_choice import NO_BATTERY, WHOLE, BatteryChoice, Investment, Size
from baselines.site.decision.candidates import CHOOSE, CONFIRM, split_periods
from baselines.site.decision.runs import BacktestRun
from baselines.site.decision.study import Stages, Study
from baselines.site.decision.summary import YEAR_DAYS
from baselines.workers.runs import Runner
from ev_bandit_env.site.model import Site, as_known_before
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, finite_number, not_negative, warn_caller

MAX_SIZES = 50


def checked_sizes(batteries: Any) -> list[Size]:
    """From the smallest up."""
    try:
        sizes = set(map(_as_size, batteries)) - {NO_BATTERY}
    except (TypeError, KeyError):
        sizes = set()
    if not 0 < len(sizes) <= MAX_SIZES:
        raise InputError(f"batteries must be 1 to {MAX_SIZES} pairs of kWh and kW, such as [(50, 25), (100, 50)].")
    return sorted(
        Size(*(finite_number("Each size of a battery", own, positive=True) for own in size)) for size in sizes
    )


def _as_size(given: Any) -> Size:
    """From a pair or a dict."""
    if isinstance(given, str):
        raise TypeError("two letters would unpack as a pair")
    return Size(given["kwh"], given["kw"]) if isinstance(given, dict) else Size(*given)


def checked_investment(price: Any, years: Any) -> Investment:
    if price is None:
        raise InputError("Give battery_price (--battery-price): what a kWh of battery costs, and perhaps each kW too.")
    parts = list(price) if np.iterable(price) and not isinstance(price, str) else [price, 0]
    if len(parts) != 2:
        raise InputError(f"battery_price is a price per kWh, or a pair: per kWh and per kW. It is {price!r:.60}.")
    per_kwh, per_kw = (not_negative("battery_price", part) for part in parts)
    return Investment(per_kwh, per_kw, finite_number("battery_years", years, positive=True))


class BatteryStudy(Study):
    """Backtests by period, size and policy, under the site's own limit."""

    def __init__(
        self,
        span: Span,
        policies: dict[str, PolicySpec],
        runner: Runner,
        sizes: list[Size],
        investment: Investment,
        confirm_from: Any,
    ) -> None:
        super().__init__(span, policies, False, runner)
        if not policies:
            raise InputError('Give at least one policy to run the batteries, such as ["congestion"].')
        self._sizes = [NO_BATTERY, *sizes]
        self._investment = investment
        self._periods = split_periods(span, confirm_from)
        if len(span.dates) < YEAR_DAYS:
            message = (
                f"The span has only {len(span.dates)} days, and what a battery earns follows the season. A year's "
                "figures are scaled from these days, so run a whole year before you buy."
            )
            self._warned[message] = None
            warn_caller(message)

    def stages(self) -> Stages:
        site = self._span.site
        known = {CHOOSE: as_known_before(site, self._periods[CONFIRM][0]), CONFIRM: site}
        dates = dict(self._periods)
        if site.tariff.links_months:  # each period starts with a clean bill, so the two do not add up
            known[WHOLE] = site
            dates[WHOLE] = self._span.ends
        backtests = {}
        for period, size in product(dates, self._sizes):
            sized = _with_battery(known[period], size)
            runs = {label: BacktestRun(spec, sized, dates[period]) for label, spec in self._policies.items()}
            backtests[period, *size] = runs
        yield [run for runs in backtests.values() for run in runs.values()]
        tables = {place: self._scores(runs).table for place, runs in backtests.items()}
        curve = pd.concat(tables, names=["period", *Size._fields])
        return BatteryChoice(
            site=site,
            periods=self._periods,
            curve=curve.drop(WHOLE, level="period", errors="ignore"),
            notes=(*self._notes, *self._warned),
            _whole=curve.loc[WHOLE] if WHOLE in dates else None,
            _investment=self._investment,
            _reality=self._reality,
            _warnings=(*site._warned, *self._span.report().warnings, *self._warned),
        )


def _with_battery(site: Site, size: Size) -> Site:
    """Any battery of the site's own gives its efficiency and its price of wear."""
    return site.replace(battery=None if size == NO_BATTERY else {**(site.battery or {}), **size._asdict()})
