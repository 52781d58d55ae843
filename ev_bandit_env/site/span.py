"""A span: the whole local days that an episode or a backtest covers, and the sessions that arrive in them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of
from ev_bandit_env.data.fitting.parking import GAP_DAYS
from ev_bandit_env.data.reading.common.notes import Report, listing
from ev_bandit_env.site.cars.taper import deliverable_kwh
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import CARRY_HOURS, FILL_DAYS
from ev_bandit_env.site.records.slots import DAY, asked_dates, logged_dates
from ev_bandit_env.site.tariff.holidays import holidays_in
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

WARN_SHARE = 0.05  # of the slots filled, or of the energy that no policy can deliver
NOTED_KWH = 0.5  # less of that energy is not worth a note
NOTED_HOLIDAYS = 15


class Span:
    """From `start` to `end`, both included: each a year, a month or a day. By default, all that the files cover.

    On the timeline, slots `first` to `end` are its days. It runs on to `stop`, when its last EV has left.
    """

    def __init__(self, site: Site, start: Any = None, end: Any = None, margin_days: int = 0) -> None:
        """The timeline reaches `margin_days` further on both sides."""
        first, last = asked_dates(site.sessions["arrival"], *_or_as_generated(site, start, end))
        self.site = site
        self.timeline = Timeline(site, first - margin_days * DAY, last + margin_days * DAY)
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
        self.follows = site.records.follows[self.rows]
        self.check_series_last_until(self.stop)

    def check_series_last_until(self, stop: int) -> None:
        for name, series in self.timeline.series.items():
            if np.isnan(series.values[self.first : stop]).any():
                raise InputError(f"[{name}] ends over {FILL_DAYS} days before the last EV leaves. Set cap_hours.")

    def __len__(self) -> int:
        return self.stop - self.first

    def __str__(self) -> str:
        return " to ".join(self.ends)

    @property
    def ends(self) -> tuple[str, str]:
        """The first and the last date."""
        return str(self.dates[0].date()), str(self.dates[-1].date())

    def until(self, stop: int) -> "Span":
        """The same days and sessions, run on to a later slot of the timeline."""
        self.check_series_last_until(stop)
        longer = copy.copy(self)
        longer.stop = stop
        vars(longer).pop("month", None)
        return longer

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
    def discharge_kw(self) -> Array:
        """[session]: the most that its car can give, or 0."""
        return self.timeline.discharge_kw(self.stays.arrives + self.first, self.stays.connector, self.stays.max_kw)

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

    @property
    def month_shares(self) -> Array:
        """[month]: the share of its days that the span covers."""
        return np.bincount(self._month_of_day) / np.asarray(self.months.days_in_month)

    @cached_property
    def demand_prices(self) -> Array:
        """[month, charge]: per kW, for the share of that month's days, or of its year's, that the span covers."""
        charges = self.timeline.calendar.charges
        whole = self.timeline.calendar.days[
            self.first_day + np.searchsorted(self._month_of_day, np.arange(len(self.months)))
        ]
        period_days = np.where(charges["is_yearly"], whole["year_days"][:, None], whole["month_days"][:, None])
        return np.bincount(self._month_of_day)[:, None] / period_days * charges["price"][:, whole["month"]].T

    @cached_property
    def turned_away(self) -> Array:
        """[month]: the generated drivers who found no free connector."""
        if self.site.generated is None:
            return np.zeros(len(self.months), np.int64)
        days = day_of(self.site.generated.turned_away)
        months = days[days.isin(self.dates)].to_period("M")
        return np.bincount(self.months.get_indexer(months), minlength=len(self.months))

    def reported(self, of_its_sessions: bool = True) -> "Span":
        """This span, once it has warned of anything in it that deserves a look."""
        self.report(of_its_sessions).close(0)
        return self

    def report(self, of_its_sessions: bool = True) -> Report:
        """What was filled, cut or lost in these days. Their sessions do not matter where others will be drawn."""
        report = Report()
        if self._narrowed:
            report.note(f"The span is {self}, since the series do not cover all of the log.")
        if of_its_sessions:
            self._report_quiet_days(report)
        self._report_filled_slots(report)
        if of_its_sessions:
            self._report_lost_energy(report)
            turned_away_report(int(self.turned_away.sum()), len(self.stays.kwh), report)
        self._report_building_amps(report)
        self._report_demand_windows(report)
        self._report_tariff(report)
        return report

    def _report_quiet_days(self, report: Report) -> None:
        if not len(self.stays.kwh):
            logged = logged_dates(self.site.sessions["arrival"])
            report.warn(f"No session arrives from {self}. The log runs from {logged}.")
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
                report.tell(
                    f"{name}: {filled:,} of {len(self):,} slots have no value. They take the last one for up to "
                    f"{CARRY_HOURS} hours, and then that of an earlier day.",
                    warn=filled > WARN_SHARE * len(self),
                )

    @property
    def undeliverable_kwh(self) -> float:
        """What does not fit in its stay at the car's full power."""
        stays = self.stays
        hours = (stays.leaves - stays.arrives) * self.timeline.hours
        most_kwh = deliverable_kwh(stays.max_kw, hours, stays.taper_hours, stays.room_kwh)
        return float(np.maximum(stays.kwh - most_kwh, 0).sum())

    def _report_lost_energy(self, report: Report) -> None:
        site = self.site
        stays = self.stays
        cut = int(site.records.cut[self.rows].sum())
        if cut:
            report.note(f"Stays cut to the cap of {site.cap_hours:g} hours: {cut:,}.")
        lost = self.undeliverable_kwh
        if lost >= NOTED_KWH:
            whose = "the cars'" if site.has_cars else "the chargers'"
            keys = "[cars], chargers.kw" if site.has_cars else "chargers.kw"
            report.tell(
                f"No policy can deliver {lost:,.0f} kWh ({lost / stays.kwh.sum():.1%}): they do not fit in their stays "
                f"at {whose} power. That depends on {keys}, slot_minutes and cap_hours.",
                warn=lost > WARN_SHARE * stays.kwh.sum(),
            )

    def _report_building_amps(self, report: Report) -> None:
        wiring = self.site.wiring
        amps = self.during(self.timeline.net_kw) * wiring.building_amps_per_kw
        beyond = np.abs(amps) > wiring.limit_amps[GRID]
        if beyond.any():
            report.warn(
                f"The building or its solar alone passes grid.limit_amps in {beyond.sum():,} slots, with up to "
                f"{np.abs(amps).max():.0f} A. EVs get nothing while the building does, and use of an export only up to "
                "the limit counts. Check grid.limit_amps and chargers.volts."
            )

    def _report_demand_windows(self, report: Report) -> None:
        tariff = self.site.tariff
        metered_minutes = (
            self.timeline.calendar.windows.sum(axis=(0, 1)) * self.timeline.calendar.window_minutes
        )  # [charge]
        if any(minutes > charge.applies.sum() for minutes, charge in zip(metered_minutes, tariff.demand, strict=True)):
            report.warn("A demand charge's hours begin or end within a demand window. That whole window counts.")
        if tariff.demand and self.site.slot_minutes > tariff.demand_minutes:
            report.note(
                f"Peaks are means over a slot, so the utility's {tariff.demand_minutes}-minute peaks may be higher."
            )

    def _report_tariff(self, report: Report) -> None:
        tariff = self.site.tariff
        if tariff.links_months:
            report.note(
                f"Peaks before {self.ends[0]} are taken as zero, for ratchets and yearly charges alike. A yearly "
                "charge is paid for the span's share of the year's days. Run whole years to see either in full."
            )
        if tariff.holidays:
            dates = holidays_in(tariff.holidays, self.dates.year)
            listed = [str(date) for date in dates if pd.Timestamp(date) in self.dates]
            report.note(f"Holidays, which are billed as Sundays: {listing(listed, NOTED_HOLIDAYS) or 'none'}.")
        usual_price = float(np.median(self.during(self.timeline.price)))
        if not isinstance(tariff.export_price, str) and tariff.export_price > max(usual_price, 0):
            report.warn(
                f"tariff.export_price is {tariff.export_price:g} a kWh, and import usually costs {usual_price:.3g}. "
                "Export is never credited above the price of import, so it counts as that. Check the unit."
            )
        if tariff.export_price == "retail" and self._has_a_surplus():
            report.warn(
                "In some month, the site exports more than it imports in the hours of one tariff price. All of that is "
                "credited at that price, though net metering mostly carries such a surplus over, and pays less for "
                "what is left. If so, the EVs' power costs less than shown."
            )

    def _has_a_surplus(self) -> bool:
        """Even with the EVs' energy, spread evenly over each month."""
        line = self.timeline
        months = len(self.months)
        ev_kwh = np.bincount(self.month[self.stays.arrives], self.stays.kwh, months)
        ev_kw = ev_kwh / (np.bincount(self.month) * line.hours)
        import_kw = pd.Series(self.during(line.net_kw) + ev_kw[self.month])
        return bool((import_kw.groupby([self.month, self.during(line.calendar.tariff_price)]).sum() < 0).any())


def turned_away_report(turned_away: int, parked: int, report: Report | None = None) -> Report:
    """A sentence on the generated drivers who were turned away, in `report` or in a new one."""
    report = report or Report()
    if turned_away:
        share = turned_away / (turned_away + parked)
        report.tell(
            f"Drivers who found no free connector: {turned_away:,} ({share:.1%}). They drive on, and count in "
            "neither the demand nor the penalty.",
            warn=share > WARN_SHARE,
        )
    return report


def _or_as_generated(site: Site, start: Any, end: Any) -> tuple[Any, Any]:
    """A generated site's own dates are those that it was drawn for, without any past."""
    if site.generated is None:
        return start, end
    return site.generated.start if start is None else start, site.generated.end if end is None else end
