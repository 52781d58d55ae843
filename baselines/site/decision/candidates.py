"""What a choice tries: which limits, and on which days."""

from typing import Any

import numpy as np

from baselines.site.accounting.accounts import ev_power
from baselines.site.backtesting import checked_entries
from baselines.site.references.uncontrolled import uncontrolled
from ev_bandit_env.data.clock import period_named
from ev_bandit_env.site.bill import bill
from ev_bandit_env.site.records.slots import logged_dates
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.errors import InputError, not_negative

MAX_LIMITS = 200
CHOOSE = "choose"  # the earlier days
CONFIRM = "confirm"  # the later days
PERIODS = (CHOOSE, CONFIRM)

_BUSY_BUILDING = 0.75  # the quantile of its load from which limits are tried
_LEAST_PEAK_KW = 1  # so that a site with no load still gets limits
_DECIMALS = 6  # of a limit in kW


def checked_limits(limits: Any) -> list[float]:
    """One limit or several, in kW, from the lowest up."""
    is_several = np.iterable(limits) and not isinstance(limits, str)
    listed = list(limits) if is_several else [limits]
    if not 0 < len(listed) <= MAX_LIMITS:
        raise InputError(f"Give from 1 to {MAX_LIMITS} limits, in kW, not {len(listed):,}.")
    return sorted({not_negative("Each limit", limit) for limit in listed})


def possible_limits(span: Span) -> list[float]:
    """Round numbers of kW up to the span's peak under uncontrolled charging, and the site's own limit if it is below.

    They begin under the building's own peak, since a limit may pay that stops the EVs in the building's busiest hours.
    """
    entries = checked_entries(span, hindsight=False)
    ev_kw = ev_power(span, entries, uncontrolled(span, entries))
    site_peak = max(bill(span, ev_kw).peak_kw.max(), _LEAST_PEAK_KW)
    building_kw = max(np.quantile(span.during(span.timeline.net_kw), _BUSY_BUILDING), 0)
    reach = max(site_peak - building_kw, site_peak / 10)  # the step is for a tenth of the peak at least
    step = _round_step(reach)
    round_limits = np.arange(building_kw // step + 1, site_peak // step + 1) * step
    highest = float(np.floor(site_peak * 10 + 1e-6) / 10)  # the peak, rounded down to 0.1 kW

    limits = {*round_limits.round(_DECIMALS).tolist(), highest}
    if span.site.limit_kw and span.site.limit_kw < highest:
        limits.add(span.site.limit_kw)
    return sorted(limits)


def _round_step(reach: float) -> float:
    """1, 2 or 5 times a power of ten, such that `reach` is 40 to 100 steps."""
    power_of_ten = 10 ** np.floor(np.log10(reach / 40))
    return next(factor * power_of_ten for factor in (1, 2, 5, 10) if reach <= 100 * factor * power_of_ten)


def split_periods(span: Span, confirm_from: Any) -> dict[str, tuple[str, str]]:
    """The first and the last date of each of `PERIODS`."""
    dates = span.dates
    if confirm_from is None:
        earlier_days = _usual_cut(span)
    else:
        earlier_days = (period_named("confirm-from", confirm_from).start_time - dates[0]).days
    if not 0 < earlier_days < len(dates):
        raise InputError(
            f"The choice is made on earlier days and confirmed on later ones, and the span, {span}, leaves no day for "
            "one of the two. Change start, end or confirm_from (--confirm-from)."
        )
    parts = {CHOOSE: dates[:earlier_days], CONFIRM: dates[earlier_days:]}
    arrival_days = span.during(span.timeline.slots.day)[span.stays.arrives[span.stays.kwh > 0]] - span.first_day
    for days in parts.values():
        if not dates[arrival_days].isin(days).any():
            logged = logged_dates(span.site.sessions["arrival"])
            raise InputError(
                f"The choice is made on earlier days and confirmed on later ones, but no session arrives from "
                f"{days[0].date()} to {days[-1].date()}. The log runs from {logged}. "
                "Change start, end or confirm_from (--confirm-from)."
            )
    return {period: (str(days[0].date()), str(days[-1].date())) for period, days in parts.items()}


def _usual_cut(span: Span) -> int:
    """Two thirds through, or the month's start nearest to that which leaves each part a fifth of the days or more."""
    days = len(span.dates)
    month_starts = np.flatnonzero(span.dates.day == 1).tolist()
    fair_starts = [day for day in month_starts if days / 5 <= day <= 4 * days / 5]
    if not fair_starts:
        return 2 * days // 3
    return min(fair_starts, key=lambda day: abs(day - 2 * days / 3))
