"""A span: the whole local days that an episode or a backtest covers, and the sessions that arrive in them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, period_named
from ev_bandit_env.data.fitting.parking import GAP_DAYS
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import CARRY_HOURS, FILL_DAYS
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

WARN_SHARE = 0.05  # of the slots filled, or of the energy that no policy can deliver


class Span:
    """From `start` to `end`, both included: each a year, a month or a day. By default, all that the files cover.

    Slots `first` to `end` are its days. It runs on to `stop`, when its last EV has left.
    """

    def __init__(self, site: Site, start: Any = None, end: Any = None) -> None:
        arrivals = day_of(pd.DatetimeIndex(site.sessions["arrival"]))
        self._logged = arrivals.min(), arrivals.max()
        first = self._logged[0] if start is None else period_named("start", start).start_time
        last = self._logged[1] if end is None else period_named("end", end).end_time.normalize()
        if first > last:
            raise InputError(
                f"The span would start on {first.date()}, after its end on {last.date()}. The log runs from "
                f"{self._logged[0].date()} to {self._logged[1].date()}. Change start (--start) or end (--end)."
            )
        self.site, self.timeline = site, Timeline(site, first, last)
        slots = self.timeline.slots
        asked = self.first_day, self.last_day = slots.day_number(first), slots.day_number(last)
        for name in self.timeline.series:
            self._fit_within(name, start is None, end is None)
        self._narrowed = asked != (self.first_day, self.last_day)
        self.first, self.end, self.stop, low, high = self.timeline.bounds(self.first_day, self.last_day)
        self.rows = slice(low, high)  # of the site's sessions
        self.stays = self.timeline.stays.take(self.rows).shifted(-self.first)  # in slots from `first`
        self.dates = slots.dates[self.first_day : self.last_day + 1]
        for name, series in self.timeline.series.items():
            if np.isnan(self.during(series.values)).any():
                raise InputError(f"[{name}] ends over {FILL_DAYS} days before the last EV leaves. Set cap_hours.")

    def __len__(self) -> int:
        return self.stop - self.first

    def __str__(self) -> str:
        return " to ".join(self.ends)

    @property
    def ends(self) -> tuple[str, str]:
        """The first and the last date."""
        return str(self.dates[0].date()), str(self.dates[-1].date())

    def during(self, by_slot: Any) -> Any:
        """The part of one of the timeline's arrays that lies in the span."""
        return by_slot[self.first : self.stop]

    def _fit_within(self, name: str, free_start: bool, free_end: bool) -> None:
        """Move an end that the user left open to where the series has whole days, and refuse any other gap."""
        slots = self.timeline.slots
        whole = np.logical_and.reduceat(self.timeline.series[name].usable, slots.day_starts[:-1])
        inside = self.first_day + np.flatnonzero(whole[self.first_day : self.last_day + 1])
        if len(inside):
            self.first_day = int(inside[0]) if free_start else self.first_day
            self.last_day = int(inside[-1]) if free_end else self.last_day
        missing = slots.dates[self.first_day : self.last_day + 1][~whole[self.first_day : self.last_day + 1]]
        if len(missing):
            stamps = getattr(self.site, name).index.tz_convert(self.site.zone)
            raise InputError(
                f"[{name}] lacks all or part of {len(missing):,} days of the span, from {missing[0].date()} to "
                f"{missing[-1].date()}. It runs from {stamps[0]:%Y-%m-%d %H:%M} to {stamps[-1]:%Y-%m-%d %H:%M}, and "
                f"gaps are filled for at most {FILL_DAYS} days. Add files, or change start (--start) and end (--end)."
            )

    @cached_property
    def months(self) -> pd.PeriodIndex:
        return self.dates.to_period("M").unique().rename("month")

    @cached_property
    def month(self) -> Array:
        """[slot]: the place in `months` of the month that it counts toward."""
        day = np.minimum(self.during(self.timeline.slots.day), self.last_day) - self.first_day
        return self.months.get_indexer(self.dates.to_period("M"))[day]

    @cached_property
    def demand_prices(self) -> Array:
        """[month, charge]: per kW, for the share of that month's days that the span covers."""
        days = np.bincount(self.months.get_indexer(self.dates.to_period("M")))
        return np.outer(days / self.months.days_in_month, self.timeline.demand_prices)

    def reported(self) -> "Span":
        """This span, once it has warned of anything in it that deserves a look."""
        self.report().close(0)
        return self

    def report(self) -> Report:
        """What was filled, cut or lost in these days."""
        report, site, stays = Report(), self.site, self.stays
        if self._narrowed:
            report.note(f"The span is {self}, since the series do not cover all of the log.")
        self._report_quiet_days(report)
        for name, series in self.timeline.series.items():
            if filled := int((~self.during(series.recorded)).sum()):
                (report.warn if filled > WARN_SHARE * len(self) else report.note)(
                    f"{name}: {filled:,} of {len(self):,} slots have no value. They take the last one for up to "
                    f"{CARRY_HOURS} hours, and then that of an earlier day."
                )
        if cut := int(site._parking.cut[self.rows].sum()):
            report.note(f"Stays cut to the cap of {site.cap_hours:g} hours: {cut:,}.")
        most = site.wiring.kw[stays.connector] * (stays.leaves - stays.arrives) * self.timeline.hours
        if (lost := np.maximum(stays.kwh - most, 0).sum()) >= 0.5:
            (report.warn if lost > WARN_SHARE * stays.kwh.sum() else report.note)(
                f"No policy can deliver {lost:,.0f} kWh ({lost / stays.kwh.sum():.1%}): they do not fit in their stays "
                "at the chargers' power. That depends on chargers.kw, slot_minutes and cap_hours."
            )
        windows = self.timeline.windows.repeat(self.timeline.window_minutes, axis=1)
        if any(windows[:, :, at].sum() > charge.applies.sum() for at, charge in enumerate(site.tariff.demand)):
            report.warn("A demand charge's hours begin or end within a demand window. That whole window counts.")
        if site.tariff.demand and site.slot_minutes > site.tariff.demand_minutes:
            report.note(
                f"Peaks are means over a slot, so the utility's {site.tariff.demand_minutes}-minute "
                f"peaks may be higher."
            )
        return report

    def _report_quiet_days(self, report: Report) -> None:
        if not len(self.stays.kwh):
            first, last = (day.date() for day in self._logged)
            report.warn(f"No session arrives from {self}. The log runs from {first} to {last}.")
            return
        busy = np.unique(self.during(self.timeline.slots.day)[self.stays.arrives])
        quiet = np.diff([self.first_day - 1, *busy, self.last_day + 1]) - 1
        if quiet.max() >= GAP_DAYS:
            report.warn(
                f"{quiet[quiet >= GAP_DAYS].sum():,} days of the span lie in runs of {GAP_DAYS} or more "
                f"with no session. "
                "If the log has a gap there, demand charges weigh too much: change start and end."
            )
