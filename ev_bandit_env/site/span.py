"""A span: the whole local days that an episode or a backtest covers, and the sessions that arrive in them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, period_named
from ev_bandit_env.data.fitting.parking import GAP_DAYS
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.cars.taper import deliverable_kwh
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import CARRY_HOURS, FILL_DAYS
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

WARN_SHARE = 0.05  # of the slots filled, or of the energy that no policy can deliver
NOTED_KWH = 0.5  # less of that energy is not worth a note


class Span:
    """From `start` to `end`, both included: each a year, a month or a day. By default, all that the files cover.

    On the timeline, slots `first` to `end` are its days. It runs on to `stop`, when its last EV has left.
    """

    def __init__(self, site: Site, start: Any = None, end: Any = None) -> None:
        arrivals = day_of(pd.DatetimeIndex(site.sessions["arrival"]))
        self._log_dates = f"{arrivals.min().date()} to {arrivals.max().date()}"
        first = arrivals.min() if start is None else period_named("start", start).start_time
        last = arrivals.max() if end is None else period_named("end", end).end_time.normalize()
        if first > last:
            raise InputError(
                f"The span would start on {first.date()}, after its end on {last.date()}. The log runs from "
                f"{self._log_dates}. Change start (--start) or end (--end)."
            )
        self.site = site
        self.timeline = Timeline(site, first, last)
        slots = self.timeline.slots

        self.first_day = slots.day_number(first)
        self.last_day = slots.day_number(last)
        for name in self.timeline.series:
            self._fit_within(name, free_start=start is None, free_end=end is None)
        self.dates = slots.dates[self.first_day : self.last_day + 1]
        self._narrowed = (self.dates[0], self.dates[-1]) != (first, last)

        extent = self.timeline.extent(self.first_day, self.last_day)
        self.first = extent.first
        self.end = extent.end
        self.stop = extent.stop
        self.rows = slice(extent.first_session, extent.end_session)  # of the site's sessions
        self.stays = self.timeline.stays.take(self.rows).shifted(-self.first)  # in slots from `first`
        self.follows = site._follows[self.rows]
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
        is_whole = np.logical_and.reduceat(self.timeline.series[name].usable, slots.day_starts[:-1])  # [day]
        whole_days = self.first_day + np.flatnonzero(is_whole[self.first_day : self.last_day + 1])
        if len(whole_days) and free_start:
            self.first_day = int(whole_days[0])
        if len(whole_days) and free_end:
            self.last_day = int(whole_days[-1])
        days = slice(self.first_day, self.last_day + 1)
        missing = slots.dates[days][~is_whole[days]]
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
    def _month_of_day(self) -> Array:
        return self.months.get_indexer(self.dates.to_period("M"))

    @cached_property
    def month(self) -> Array:
        """[slot]: the place in `months` of the month that it counts toward."""
        day = np.minimum(self.during(self.timeline.slots.day), self.last_day) - self.first_day
        return self._month_of_day[day]

    @cached_property
    def demand_prices(self) -> Array:
        """[month, charge]: per kW, for the share of that month's days that the span covers."""
        share = np.bincount(self._month_of_day) / self.months.days_in_month
        return np.outer(share, self.timeline.demand_prices)

    def reported(self) -> "Span":
        """This span, once it has warned of anything in it that deserves a look."""
        self.report().close(0)
        return self

    def report(self) -> Report:
        """What was filled, cut or lost in these days."""
        report = Report()
        if self._narrowed:
            report.note(f"The span is {self}, since the series do not cover all of the log.")
        self._report_quiet_days(report)
        self._report_filled_slots(report)
        self._report_lost_energy(report)
        self._report_demand_windows(report)
        return report

    def _report_quiet_days(self, report: Report) -> None:
        if not len(self.stays.kwh):
            report.warn(f"No session arrives from {self}. The log runs from {self._log_dates}.")
            return
        busy_days = np.unique(self.during(self.timeline.slots.day)[self.stays.arrives])
        quiet_runs = np.diff([self.first_day - 1, *busy_days, self.last_day + 1]) - 1
        long_runs = quiet_runs[quiet_runs >= GAP_DAYS]
        if len(long_runs):
            report.warn(
                f"{long_runs.sum():,} days of the span lie in runs of {GAP_DAYS} or more with no session. "
                "If the log has a gap there, demand charges weigh too much: change start and end."
            )

    def _report_filled_slots(self, report: Report) -> None:
        for name, series in self.timeline.series.items():
            filled = int((~self.during(series.recorded)).sum())
            if filled:
                tell = report.warn if filled > WARN_SHARE * len(self) else report.note
                tell(
                    f"{name}: {filled:,} of {len(self):,} slots have no value. They take the last one for up to "
                    f"{CARRY_HOURS} hours, and then that of an earlier day."
                )

    def _report_lost_energy(self, report: Report) -> None:
        site = self.site
        stays = self.stays
        cut = int(site._cut[self.rows].sum())
        if cut:
            report.note(f"Stays cut to the cap of {site.cap_hours:g} hours: {cut:,}.")
        hours = (stays.leaves - stays.arrives) * self.timeline.hours
        most_kwh = deliverable_kwh(stays.max_kw, hours, stays.taper_hours, stays.room_kwh)
        lost = np.maximum(stays.kwh - most_kwh, 0).sum()
        if lost >= NOTED_KWH:
            whose = "the cars'" if site.has_cars else "the chargers'"
            keys = "[cars], chargers.kw" if site.has_cars else "chargers.kw"
            tell = report.warn if lost > WARN_SHARE * stays.kwh.sum() else report.note
            tell(
                f"No policy can deliver {lost:,.0f} kWh ({lost / stays.kwh.sum():.1%}): they do not fit in their stays "
                f"at {whose} power. That depends on {keys}, slot_minutes and cap_hours."
            )

    def _report_demand_windows(self, report: Report) -> None:
        tariff = self.site.tariff
        metered_minutes = self.timeline.windows.sum(axis=(0, 1)) * self.timeline.window_minutes  # [charge]
        if any(minutes > charge.applies.sum() for minutes, charge in zip(metered_minutes, tariff.demand, strict=True)):
            report.warn("A demand charge's hours begin or end within a demand window. That whole window counts.")
        if tariff.demand and self.site.slot_minutes > tariff.demand_minutes:
            report.note(
                f"Peaks are means over a slot, so the utility's {tariff.demand_minutes}-minute peaks may be higher."
            )
