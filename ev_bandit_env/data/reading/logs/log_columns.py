"""Which columns of a charging log hold the arrival, the departure, the energy and the charger."""

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, date_first, not_saying, only, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.tables.table import Table, as_label
from ev_bandit_env.support.errors import InputError

_PLUGGING = {"arrival": vocabulary.PLUG_IN, "departure": vocabulary.PLUG_OUT}
_START_OR_END = {"arrival": vocabulary.START, "departure": vocabulary.END}
_ARRIVAL = f"{vocabulary.PLUG_IN}|{vocabulary.START}"
_ANY_EVENT = f"{_ARRIVAL}|{vocabulary.PLUG_OUT}|{vocabulary.END}"
_NOT_EVENT = rf"{vocabulary.NOT_ACTUAL}|{vocabulary.ZONE}|duration|modif|updat|\bdone"
_MOST_CONNECTORS = 8  # a column that splits a charger in more parts holds something else
_MOSTLY_FILLED = 0.9  # of a column's cells
_MANY_SESSIONS = 20  # in a shorter log, each charger may well be used only once


def event_columns(table: Table, event: str, given: Names | None, request: Request) -> list[str]:
    """The stamp column of the "arrival" or "departure", or its date and clock columns. Empty if there is none."""
    names = [] if given is None else all_named(table, given, f"{event}_column", request)
    if len(names) == 2:
        return date_first(table, names)
    name = names[0] if names else _event_column(table, event, table.of_kind("stamp", "clock", "date"), request)
    if name is None:
        return []
    if table.kind(name) == "clock":
        return [_date_for(table, event, name, request), name]
    if table.kind(name) == "date":
        return _with_clock(table, event, name, request)
    return [name]


def _with_clock(table: Table, event: str, date: str, request: Request) -> list[str]:
    """A column of dates, and its column of clock times. It needs none if it holds stamps that are all at midnight."""
    numeric_clocks = saying(table.of_kind("number"), r"time|zeit|heure|hora")
    clock = _event_column(table, event, table.of_kind("clock") or numeric_clocks, request)
    if clock is None and event == "arrival":
        bare_times = saying(table.of_kind("clock"), r"^(time|zeit|uhrzeit|heure|hora)$")
        clock = bare_times[0] if bare_times else None
    if clock:
        return [date, clock]
    if not any(":" in str(cell) for cell in table.sample(date)):
        raise InputError(
            f"{quoted(date)} of {table.source} has dates but no times of day. "
            f"Name the date column and the time column with {request.option(f'{event}_column')}."
        )
    return [date]


def _event_column(table: Table, event: str, names: list[str], request: Request) -> str | None:
    """The one among `names` that holds the event.

    Plugging in or out is preferred to a session's start or end, that to the start or end of charging, and that to
    the time at which the row was created.
    """
    names = not_saying(names, _NOT_EVENT)
    names = [name for name in names if not (table.kind(name) == "clock" and says(name, vocabulary.DURATION))]
    plugging = saying(names, _PLUGGING[event])
    start_or_end = saying(names, _START_OR_END[event])
    created = []
    if event == "arrival":
        plugging = not_saying(plugging, vocabulary.END)  # 'connection end' is no arrival
        created = saying(names, r"^created( at)?$")
    found = plugging or not_saying(start_or_end, vocabulary.CHARGING) or start_or_end or created

    for kind in ("stamp", "date", "clock", "number"):
        alike = [name for name in found if table.kind(name) == kind]
        if not alike:
            continue
        in_utc = saying(alike, r"\b(utc|gmt)\b")
        if len(alike) == 2 and len(in_utc) == 1:  # The same event twice, in UTC and in local time.
            alike = in_utc
        return only(table, alike, f"columns that may be the {event}", f"{event}_column", request)
    return None


def _date_for(table: Table, event: str, clock: str, request: Request) -> str:
    """The date that goes with a column of clock times: the event's own, the whole row's, or else the arrival's."""
    dates = table.of_kind("date")
    own = _event_column(table, event, dates, request)
    if own:
        return own
    shared = not_saying(dates, f"{_ANY_EVENT}|{vocabulary.BOOKKEEPING}")
    found = shared or saying(table.of_kind("date", "stamp"), _ARRIVAL)
    if not found:
        raise absent(table, f"column of dates to go with {quoted(clock)}", f"{event}_column", request)
    return only(table, found, f"date columns to go with {quoted(clock)}", f"{event}_column", request)


def lone_stamp(table: Table) -> list[str]:
    """The only time in a log that gives each stay as a duration, unless its header says that it is an end."""
    found = not_saying(table.of_kind("stamp"), f"{_ANY_EVENT}|{_NOT_EVENT}")
    return found if len(table.of_kind("stamp")) == 1 else []


def duration_column(table: Table, request: Request) -> str:
    """The length of the stay, for a log without departures. Time spent charging is not that."""
    names = saying(table.of_kind("number", "clock", "text"), vocabulary.DURATION)
    found = not_saying(names, rf"{vocabulary.CHARGING}|{vocabulary.NOT_ACTUAL}|{vocabulary.IDLE}|\bactive")
    if not found:
        raise absent(table, "column of departures or of stays that is recognised", "departure_column", request)
    return only(table, found, "columns that may be the stay", "departure_column", request)


def charger_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    """The columns that together name a place for one EV: a station, a charger and a connector, as far as there are."""
    if given is not None:
        return all_named(table, given, "charger_column", request)
    names = not_saying(table.of_kind("text", "number", "clock"), vocabulary.NOT_CHARGER)
    connectors = saying(names, vocabulary.CONNECTOR)
    chargers = [name for name in saying(names, vocabulary.CHARGER) if name not in connectors]
    stations = [name for name in saying(names, vocabulary.STATION) if name not in connectors + chargers]
    levels = [stations, chargers, connectors]
    if not any(levels):
        levels = [saying(names, vocabulary.BAY)]
    found = [_identifier(table, level) for level in levels if level]
    for name in saying(found, vocabulary.CONNECTOR):
        if _never_repeats(table, name):
            request.report.warn(
                f"{quoted(name)} differs in every row, so each session gets a charger of its own. If it numbers the "
                f"sessions, name the chargers' columns with {request.option('charger_column')}."
            )
    return found


def _never_repeats(table: Table, name: str) -> bool:
    """Whether a column is like an id of the session."""
    texts = table.texts(name)
    filled = texts[texts != ""]
    return len(filled) >= _MANY_SESSIONS and len(set(filled)) == len(filled)


def check_connectors(table: Table, chargers: pd.Series, taken: list[str], is_sure: bool, request: Request) -> None:
    """Tell of an unused column that splits the chargers in a few parts, and is named or numbered like connectors.

    That is only a note if the choice of charger columns `is_sure`, and otherwise a warning.
    """
    unused = [name for name in table.of_kind("text", "number") if name not in taken]
    for name in not_saying(unused, f"{vocabulary.NOT_CHARGER}|duration|phase"):
        if not _looks_like_connectors(table, name):
            continue
        cells = pd.Series(table.texts(name)).replace("", None)
        parts = cells.groupby(chargers).nunique()  # for each charger
        if 1 < parts.max() <= _MOST_CONNECTORS:
            request.report.tell(
                f"{quoted(name)} may name connectors, and is not used: it would make {parts.clip(lower=1).sum():,} "
                f"chargers of {len(parts):,}. To use it, give {request.option('charger_column')} it and the station.",
                warn=not is_sure,
            )


def _looks_like_connectors(table: Table, name: str) -> bool:
    labels = {as_label(cell) for cell in table.sample(name)}
    is_numbered = {"1", "2"} <= labels <= {"1", "2", "3", "4"}
    is_lettered = {"A", "B"} <= labels <= {"A", "B", "C", "D"}
    return says(name, vocabulary.CONNECTOR) or is_numbered or is_lettered


def _identifier(table: Table, names: list[str]) -> str:
    """Among columns that name the same thing, one that is filled in, then one that repeats, then an id."""

    def merit(name: str) -> tuple[bool, bool, bool]:
        is_filled = (table.texts(name) != "").mean() > _MOSTLY_FILLED
        is_id = says(name, r"id\b|number")
        return is_filled, not _never_repeats(table, name), is_id

    return max(names, key=merit)
