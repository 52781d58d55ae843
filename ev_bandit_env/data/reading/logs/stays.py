"""When each EV of a charging log came and left."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, read_numbers
from ev_bandit_env.data.reading.columns.utc_times import instants, own_zone
from ev_bandit_env.data.reading.columns.wall_times import calendar_dates, read_stamps, seconds
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import DURATION, says
from ev_bandit_env.data.reading.logs.log_columns import duration_column, event_columns, lone_stamp
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_SECONDS_IN = {r"\b(s|secs?|seconds?)\b": 1, r"\b(mins?|minutes?|minuten)\b": 60, r"\b(h|hrs?|hours?|stunden)\b": 3600}
_DAYS = r"^(?:([0-9]{1,4}) ?d(?:ays?)?,? ?)?"
_DURATIONS = (
    _DAYS + r"([0-9]{1,6}):([0-9]{2})(?::([0-9]{2}))?$",
    _DAYS + r"(?:([0-9]{1,6}) ?h[a-z]* ?)?(?:([0-9]{1,6}) ?m(?:in[a-z]*)? ?)?(?:([0-9]{1,6}) ?s[a-z]*)?$",
)


def read_stays(
    table: Table, arrival: Names | None, departure: Names | None, request: Request
) -> tuple[pd.DataFrame, dt.tzinfo | None]:
    """Each row's `arrival` and `departure` in UTC, and the zone that the table names.

    `skipped` marks a time that a clock change skips. `swapped_stay` is the stay with day and month exchanged.
    """
    arrivals = event_columns(table, "arrival", arrival, request) or lone_stamp(table)
    if not arrivals:
        raise absent(table, "column of arrivals that is recognised", "arrival_column", request)
    stay = _named_duration(table, departure, request)
    departures = [] if stay else event_columns(table, "departure", departure, request)
    stay = stay or (None if departures else duration_column(table, request))
    request.report.note(f"Arrivals come from {listing(arrivals)}, departures from {listing(departures or [stay])}.")
    starts = read_stamps(table, arrivals, request)
    came, came_later = instants(table, arrivals, starts, request)
    rows = pd.DataFrame({"arrival": came, "skipped": starts["wall"].notna() & came.isna()})
    _note_repeated_hour(came, came_later, request)
    if stay:
        rows["departure"] = came + seconds(_durations(table, stay, request))
        return rows.assign(swapped_stay=np.nan), own_zone(table, starts)
    ends = _ends(table, arrivals, departures, starts, request)
    left, left_later = instants(table, departures, ends, request)
    _note_repeated_hour(left, left_later, request)
    rows["departure"] = left.mask(left <= came, left_later)
    rows["skipped"] |= ends["wall"].notna() & left.isna()
    rows["swapped_stay"] = (_swapped(ends["wall"]) - _swapped(starts["wall"])).dt.total_seconds() / 3600
    return rows, own_zone(table, starts)


def _named_duration(table: Table, departure: Names | None, request: Request) -> str | None:
    """The caller may name a column of stays in place of departures."""
    names = [] if departure is None else all_named(table, departure, "departure_column", request)
    if len(names) != 1 or table.kind(names[0]) in ("stamp", "date"):
        return None
    return names[0] if table.kind(names[0]) == "number" or says(names[0], f"{DURATION}|charging ?time") else None


def _ends(
    table: Table, arrivals: list[str], departures: list[str], starts: pd.DataFrame, request: Request
) -> pd.DataFrame:
    """Where a row has one date for both events, an end before the start is on the next day."""
    ends = read_stamps(table, departures, request)
    overnight = ends["wall"] < starts["wall"]
    if len(departures) == 2 and departures[0] == arrivals[0] and overnight.any():
        ends["wall"] = ends["wall"].mask(overnight, ends["wall"] + pd.Timedelta(days=1))
        request.report.note("Departures have no date of their own, so one before its arrival is on the next day.")
    return ends


def _note_repeated_hour(earlier: pd.Series, later: pd.Series, request: Request) -> None:
    if (earlier < later).any():
        request.report.note(
            "A time in the hour that a clock change repeats is its first pass, unless the stay would then be negative."
        )


def _durations(table: Table, name: str, request: Request) -> pd.Series:
    """Stays in seconds, from text or from numbers whose unit is in the header."""
    if table.kind(name) != "number":
        return _written_durations(pd.Series(table.texts(name))) / (60 if says(name, r"(?<!hh )\bmm ss") else 1)
    scales = [scale for pattern, scale in _SECONDS_IN.items() if says(name, pattern)]
    if len(scales) != 1:
        raise InputError(
            f"{quoted(name)} of {table.source} does not say whether it counts seconds, minutes or hours. Put the unit "
            f"in its header, or name a column of departures with {request.option('departure_column')}."
        )
    return pd.Series(read_numbers(table, name, request).values * scales[0])


def _written_durations(texts: pd.Series) -> pd.Series:
    """Seconds, from '8:30:00', '1 day, 8:30' or '8h 30m'."""
    spellings = [texts.str.extract(pattern, flags=re.IGNORECASE).astype(float) for pattern in _DURATIONS]
    totals = [(parts * [86_400, 3600, 60, 1]).sum(axis=1, min_count=1) for parts in spellings]
    return totals[0].fillna(totals[1])


def _swapped(wall: pd.Series) -> pd.Series:
    """The times with day and month exchanged, wherever that gives a date."""
    exchanged = calendar_dates(wall.dt.year, wall.dt.day, wall.dt.month) + (wall - wall.dt.normalize())
    return exchanged.fillna(wall)
