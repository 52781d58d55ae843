"""When each EV of a charging log came and left."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, read_numbers
from ev_bandit_env.data.reading.columns.utc_times import instants, own_zone
from ev_bandit_env.data.reading.columns.wall_times import read_stamps, seconds, swapped
from ev_bandit_env.data.reading.common.notes import Report, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import DURATION, IDLE, TIME_CHARGING, says
from ev_bandit_env.data.reading.logs.log_columns import duration_column, event_columns, lone_stamp
from ev_bandit_env.data.reading.spelling.dates import DAY, HOUR
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

# The signs that day and month are swapped. Looser values catch more such logs, and warn of more sound ones.
_ABSURD_STAY = pd.Timedelta(days=20)  # a swap makes a night's stay about a month long
_ORDINARY_STAY_HOURS = 48
_MENDED_SHARE = 0.25  # of the absurd stays, which exchanging day and month must make ordinary
_FEWEST_EARLY_DATES = 4  # a scattered log must have this many dates up to the 12th
_SCATTER_RATIO = 1.5  # and be this many times as long as it would be with day and month exchanged

_SECONDS_IN = {r"\b(s|secs?|seconds?)\b": 1, r"\b(mins?|minutes?|minuten)\b": 60, r"\b(h|hrs?|hours?|stunden)\b": HOUR}
# Each spelling of a duration has four groups: days, hours, minutes and seconds.
_DAYS = r"^P?(?:([0-9]{1,4})(?: ?d(?:ays?)?,? ?|\.(?=[0-9]{2}:)))?T?"
_WITH_COLONS = _DAYS + r"([0-9]{1,6}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]*)?))?$"
_COUNT = r"([0-9]{1,6}(?:\.[0-9]+)?) ?"
_WITH_UNITS = rf"{_DAYS}(?:{_COUNT}h[a-z]* ?)?(?:{_COUNT}m(?:in[a-z]*)? ?)?(?:{_COUNT}s[a-z]*)?$"
_SAME_SECONDS = 120  # by which two ways to give a stay may differ
_ENOUGH_ROWS = 10  # to show a unit
_MOSTLY = 0.9  # of the rows


class Event(NamedTuple):
    """When something happened in each row."""

    utc: pd.Series
    written: pd.Series  # on the file's clock; NaT if the file gives a duration


class ArrivalTimes:
    """When each row's EV came, and the later events that are read from there."""

    def __init__(self, table: Table, names: list[str], request: Request) -> None:
        self.names = names
        self.stamps = read_stamps(table, names, request)
        earlier, later = instants(table, names, self.stamps, request)
        self.times = earlier  # in UTC
        self.zone: dt.tzinfo | None = own_zone(table, self.stamps)
        _note_repeated_hour(earlier, later, request)

    def after(
        self, table: Table, names: list[str], keyword: str, request: Request, by: pd.Series | None = None
    ) -> Event:
        """A later event, from a stamp, a date and a time, a time of day or a duration. It comes `by` those times."""
        if is_duration(table, names):
            longest = None if by is None else (by - self.times).dt.total_seconds()
            times = self.times + seconds(durations(table, names[0], keyword, request, longest))
            return Event(utc=times, written=pd.Series(pd.NaT, times.index, times.dtype))
        if len(names) == 1 and table.kind(names[0]) == "clock":
            arrival_date = self.names[0]
            names = [arrival_date, *names]
        ends = _ends(table, self.names, names, self.stamps, request)
        earlier, later = instants(table, names, ends, request)
        _note_repeated_hour(earlier, later, request)
        return Event(utc=earlier.mask(earlier <= self.times, later), written=ends["wall"])


def arrival_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    names = event_columns(table, "arrival", given, request) or lone_stamp(table)
    if not names:
        raise absent(table, "column of arrivals that is recognised", "arrival_column", request)
    return names


def departure_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    """The columns of departures, or else one of stays."""
    names = [] if given is None else all_named(table, given, "departure_column", request)
    if is_duration(table, names):
        return names
    return event_columns(table, "departure", given, request) or [duration_column(table, request)]


def read_stays(table: Table, arrivals: ArrivalTimes, departures: list[str], request: Request) -> pd.DataFrame:
    """Each row's `arrival` and `departure` in UTC.

    `skipped` marks a time that a clock change skips. `written` is the arrival on the file's clock, and
    `swapped_stay` the hours of the stay with day and month exchanged.
    """
    request.report.note(f"Arrivals come from {listing(arrivals.names)}, departures from {listing(departures)}.")
    arrival = Event(utc=arrivals.times, written=arrivals.stamps["wall"])
    departure = arrivals.after(table, departures, "departure_column", request)
    swapped_stay = swapped(departure.written) - swapped(arrival.written)
    return pd.DataFrame(
        {
            "arrival": arrival.utc,
            "departure": _with_gaps_filled(table, arrivals, departures, departure, request),
            "skipped": _is_skipped(arrival) | _is_skipped(departure),
            "written": arrival.written,
            "swapped_stay": swapped_stay.dt.total_seconds() / HOUR,
        }
    )


def _with_gaps_filled(
    table: Table, arrivals: ArrivalTimes, names: list[str], departure: Event, request: Request
) -> pd.Series:
    """A blank departure follows from a column of stays, if that agrees with the departures that are there."""
    is_blank = departure.utc.isna() & departure.written.isna()
    if not is_blank.any() or is_duration(table, names):
        return departure.utc
    aside = replace(request, report=Report())
    with suppress(InputError), aside.report.asking():
        name = duration_column(table, aside)
        by_stay = arrivals.after(table, [name], "departure_column", aside).utc
        seconds_apart = (by_stay - departure.utc).dt.total_seconds().abs().dropna()
        filled = (is_blank & by_stay.notna()).sum()
        if filled and not aside.report.questions and (seconds_apart <= _SAME_SECONDS).mean() >= _MOSTLY:
            request.report.note(f"Blank departures that are taken from {quoted(name)}: {filled:,}.")
            return departure.utc.mask(is_blank, by_stay)
    return departure.utc


def _is_skipped(event: Event) -> pd.Series:
    """A time that is written but has no instant lies in the hour that a clock change skips."""
    return event.written.notna() & event.utc.isna()


def is_duration(table: Table, names: list[str]) -> bool:
    if len(names) != 1 or table.kind(names[0]) in ("stamp", "date"):
        return False
    return table.kind(names[0]) == "number" or says(names[0], f"{DURATION}|{TIME_CHARGING}|{IDLE}")


def _ends(
    table: Table, arrivals: list[str], departures: list[str], starts: pd.DataFrame, request: Request
) -> pd.DataFrame:
    """Where a row has one date for both events, an end before the start is on the next day."""
    ends = read_stamps(table, departures, request)
    overnight = ends["wall"] < starts["wall"]
    shares_date = len(departures) == 2 and departures[0] == arrivals[0]
    if shares_date and overnight.any():
        ends["wall"] = ends["wall"].mask(overnight, ends["wall"] + pd.Timedelta(days=1))
        request.report.note(
            f"{quoted(departures[1])} has no date of its own, so a time before the arrival is the next day's."
        )
    return ends


def _note_repeated_hour(earlier: pd.Series, later: pd.Series, request: Request) -> None:
    if (earlier < later).any():
        request.report.note(
            "A time in the hour that a clock change repeats is its first pass, unless the stay would then be negative."
        )


def durations(table: Table, name: str, keyword: str, request: Request, longest: pd.Series | None = None) -> pd.Series:
    """Seconds, from text or from numbers. If no header names their unit, it is the largest that fits in `longest`."""
    if table.kind(name) != "number":
        written = _written_durations(pd.Series(table.texts(name)))
        is_minutes_and_seconds = says(name, r"(?<!hh )\bmm ss")  # Under 'mm:ss', 8:30 is not eight and a half hours.
        return written / 60 if is_minutes_and_seconds else written
    scales = [scale for pattern, scale in _SECONDS_IN.items() if says(name, pattern)]
    values = pd.Series(read_numbers(table, name, request).values)
    if not scales and longest is not None and values.count() >= _ENOUGH_ROWS:
        fitting = (scale for scale in (HOUR, 60, 1) if (values * scale > longest + _SAME_SECONDS).mean() < 1 - _MOSTLY)
        scales = list(fitting)[:1]
    if len(scales) != 1:
        raise InputError(
            f"{quoted(name)} of {table.source} does not say whether it counts seconds, minutes or hours. Put the unit "
            f"in its header, or name a column of times with {request.option(keyword)}."
        )
    return values * scales[0]


def _written_durations(texts: pd.Series) -> pd.Series:
    """Seconds, from '8:30:00.5', '1 day, 8:30', '1.08:30', '8h 30m' or 'PT8H30M'."""
    return _seconds_by(_WITH_COLONS, texts).fillna(_seconds_by(_WITH_UNITS, texts))


def _seconds_by(pattern: str, texts: pd.Series) -> pd.Series:
    parts = texts.str.extract(pattern, flags=re.IGNORECASE).astype(float)
    return (parts * [DAY, HOUR, 60, 1]).sum(axis=1, min_count=1)


def check_swapped_dates(rows: pd.DataFrame, request: Request) -> None:
    """Warn of stays of weeks, or a log scattered over the year, that become ordinary with day and month exchanged."""
    absurd = (rows["departure"] - rows["arrival"]).abs() > _ABSURD_STAY
    ordinary_if_swapped = rows["swapped_stay"].between(0, _ORDINARY_STAY_HOURS)
    n_mended = int((absurd & ordinary_if_swapped).sum())
    if n_mended and n_mended >= _MENDED_SHARE * absurd.sum():
        sign = f"{n_mended:,} stay(s) last weeks or end before they start, and would be ordinary"
    elif _is_scattered(rows):
        sign = "the log is scattered over months, and would be far shorter"
    else:
        return
    fix = "Leave that out" if request.date_order == "swapped" else "Giving it 'swapped' repairs every such date"
    request.report.warn(
        f"Day and month seem to be swapped in dates up to the 12th: {sign} with the two exchanged. Other sessions on "
        f"such dates may be on the wrong date and weekday. Check {request.option('date_order')}. {fix}."
    )


def _is_scattered(rows: pd.DataFrame) -> bool:
    """Whether a log has dates on both sides of the 12th, and would be far shorter with day and month exchanged."""
    arrivals = rows["arrival"].dropna()
    early_dates = arrivals[arrivals.dt.day <= 12].dt.normalize().nunique()
    has_late_dates = (arrivals.dt.day > 13).any()  # These are in UTC, where a local 12th may reach into the 13th.
    if early_dates < _FEWEST_EARLY_DATES or not has_late_dates:
        return False
    exchanged = swapped(rows["written"].dropna())
    return arrivals.max() - arrivals.min() > _SCATTER_RATIO * (exchanged.max() - exchanged.min())
