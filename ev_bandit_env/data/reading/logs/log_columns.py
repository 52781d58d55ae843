"""Which columns of a charging log hold the arrival, the departure, the energy and the charger."""

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, not_saying, only, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.tables.table import Table, as_label
from ev_bandit_env.support.errors import InputError

_EVENTS = {
    "arrival": (vocabulary.PLUG_IN, vocabulary.START),
    "departure": (vocabulary.PLUG_OUT, vocabulary.END),
}
_ANY_EVENT = "|".join(pattern for patterns in _EVENTS.values() for pattern in patterns)
_NOT_EVENT = rf"{vocabulary.NOT_ACTUAL}|{vocabulary.ZONE}|duration|modif|updat|\bdone"
_MOST_CONNECTORS = 8


def event_columns(table: Table, event: str, given: Names | None, request: Request) -> list[str]:
    """The stamp column of the "arrival" or "departure", or its date and clock columns. Empty if there is none."""
    keyword = f"{event}_column"
    names = [] if given is None else all_named(table, given, keyword, request)
    if len(names) == 2:
        return names if table.kind(names[0]) in ("date", "stamp") else names[::-1]
    name = names[0] if names else _event_column(table, event, table.of_kind("stamp", "clock", "date"), request)
    if name is None:
        return []
    if table.kind(name) == "clock":
        return [_date_for(table, event, name, request), name]
    if table.kind(name) != "date":
        return [name]
    fractions = saying(table.of_kind("number"), r"time|zeit|heure|hora")
    clock = _event_column(table, event, table.of_kind("clock") or fractions, request)
    if clock is None and event == "arrival":
        clock = next(iter(saying(table.of_kind("clock"), r"^(time|zeit|uhrzeit|heure|hora)$")), None)
    if clock is None and not any(":" in str(cell) for cell in table.sample(name)):
        raise InputError(
            f"{quoted(name)} of {table.source} has dates but no times of day. "
            f"Name the date column and the time column with {request.option(keyword)}."
        )
    return [name, clock] if clock else [name]


def _event_column(table: Table, event: str, names: list[str], request: Request) -> str | None:
    """Plugging in or out comes before a session's start or end, and that before the charging's own or the row's."""
    names = not_saying(names, _NOT_EVENT)
    names = [name for name in names if table.kind(name) != "clock" or not saying([name], vocabulary.DURATION)]
    plugging, general = (saying(names, pattern) for pattern in _EVENTS[event])
    plugging = not_saying(plugging, vocabulary.END) if event == "arrival" else plugging
    created = saying(names, r"^created( at)?$") if event == "arrival" else []
    found = plugging or not_saying(general, vocabulary.CHARGING) or general or created
    for kind in ("stamp", "date", "clock", "number"):
        if alike := [name for name in found if table.kind(name) == kind]:
            in_utc = saying(alike, r"\b(utc|gmt)\b")
            alike = in_utc if len(in_utc) == 1 and len(alike) == 2 else alike
            return only(table, alike, f"columns that may be the {event}", f"{event}_column", request)
    return None


def _date_for(table: Table, event: str, clock: str, request: Request) -> str:
    """The date that goes with a column of clock times: the event's own, or the one that the whole row has."""
    dates = table.of_kind("date")
    own = _event_column(table, event, dates, request)
    shared = not_saying(dates, f"{_ANY_EVENT}|{vocabulary.BOOKKEEPING}")
    found = [own] if own else shared or saying(table.of_kind("date", "stamp"), "|".join(_EVENTS["arrival"]))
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
    found = not_saying(names, rf"{vocabulary.CHARGING}|{vocabulary.NOT_ACTUAL}|idle")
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
    levels = [level for level in (stations, chargers, connectors) if level] or [saying(names, vocabulary.BAY)]
    return [_identifier(table, level) for level in levels if level]


def check_connectors(table: Table, chargers: pd.Series, taken: list[str], is_sure: bool, request: Request) -> None:
    """Tell of an unused column that splits the chargers in a few parts, and is named or numbered like connectors."""
    unused = [name for name in table.of_kind("text", "number") if name not in taken]
    for name in not_saying(unused, f"{vocabulary.NOT_CHARGER}|duration"):
        labels = [as_label(cell) for cell in table.sample(name)]
        is_named = says(name, vocabulary.CONNECTOR)
        if not (is_named or {"1", "2"} <= set(labels) <= set("1234") or {"A", "B"} <= set(labels) <= set("ABCD")):
            continue
        parts = pd.Series(table.texts(name)).replace("", None).groupby(chargers).nunique()
        if 1 < parts.max() <= _MOST_CONNECTORS:
            tell = request.report.note if is_sure else request.report.warn
            tell(
                f"{quoted(name)} may name connectors, and is not used: it would make {parts.clip(lower=1).sum():,} "
                f"chargers of {len(parts):,}. To use it, give {request.option('charger_column')} it and the station."
            )


def _identifier(table: Table, names: list[str]) -> str:
    """Among columns that name the same thing, one that is filled in, and an id before a name."""
    return max(names, key=lambda name: ((table.texts(name) != "").mean() > 0.9, bool(saying([name], r"id\b|number"))))
