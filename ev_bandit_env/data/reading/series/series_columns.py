"""Which columns of a series hold its times, and which its values."""

import datetime as dt

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import (
    Names,
    absent,
    all_named,
    date_first,
    named,
    not_saying,
    only,
    saying,
)
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.series.carbon import intensities
from ev_bandit_env.data.reading.series.sums import offer_of_columns, whole_among
from ev_bandit_env.data.reading.spelling.dates import DAY, fields, is_date
from ev_bandit_env.data.reading.spelling.numerals import is_number
from ev_bandit_env.data.reading.spelling.zones import zone_in
from ev_bandit_env.data.reading.tables.table import Table, plain_numbers

_MONEY = r"[$€£¥¢]|\b(eur|usd|gbp|aud|cad|chf|sek|nok|dkk|pln|ct|cents?)\b|per [km]wh"
_COUNTS = rf"{vocabulary.COUNTER}|{vocabulary.ZONE}|\b(hours?|hr|he|period|interval)\b|^(opr)?(hr|interval)$"
_NOT_CLOCK = f"{vocabulary.BOOKKEEPING}|{vocabulary.DURATION}|{vocabulary.ZONE}"
_SIDES_BEST_FIRST = ["start", None, "end"]
_SMALLEST_UNIX_TIME = 1e8  # far above any spreadsheet day
_ROWS_COMPARED = 500  # to see whether two columns tell the same times


def side(name: str) -> str | None:
    """Whether a header speaks of an interval's "start" or of its "end". None if of neither, or of both."""
    says_start = says(name, vocabulary.START)
    says_end = says(name, vocabulary.END)
    if says_start == says_end:
        return None
    return "start" if says_start else "end"


def without_totals(table: Table, names: list[str]) -> Table:
    """Blank the time of day in rows that have no date, such as totals, so that it says nothing about the others."""
    if len(names) < 2 or table.kind(names[1]) != "number":
        return table
    date, time_of_day = names
    codes, cells = table.distinct(date)
    is_dated = np.array([is_date(cell) or is_number(cell) for cell in cells])[codes]
    return table.with_column(time_of_day, table.frame[time_of_day].where(is_dated, ""))


def time_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    """A column of stamps, or a date column and then its column of clock times, hours or periods."""
    if given is not None:
        names = all_named(table, given, "time_column", request)
        if len(names) == 2:
            return date_first(table, names)
        if table.kind(names[0]) == "date":
            return [*names, *_within_day(table, request)]
        if table.kind(names[0]) == "clock" and table.of_kind("date"):
            return [_best(table, table.of_kind("date"), request), *names]
        return names

    # A column that tells when the row was written is a last resort.
    stamps = table.of_kind("stamp")
    dates = table.of_kind("date")
    own_stamps = not_saying(stamps, vocabulary.BOOKKEEPING)
    if own_stamps:
        return [_best(table, own_stamps, request)]
    if dates:
        date = _best(table, not_saying(dates, vocabulary.BOOKKEEPING) or dates, request)
        return [date, *_within_day(table, request)]
    if stamps:
        return [_best(table, stamps, request)]
    raise absent(table, "column of dates and times that is recognised", "time_column", request)


def end_column(table: Table, names: list[str]) -> list[str]:
    """The columns that hold each interval's end on the same clock as `names` holds its start, if there are any."""
    *date, start = names
    kind = table.kind(start)
    if side(start) == "end" or kind not in ("stamp", "clock"):
        return []
    alike = not_saying(table.of_kind(kind), vocabulary.BOOKKEEPING)
    ends = [name for name in alike if side(name) == "end" and _on_same_clock(table, name, start)]
    return [*date, *ends] if len(ends) == 1 else []


def _on_same_clock(table: Table, one: str, other: str) -> bool:
    return _is_absolute(table, one) == _is_absolute(table, other) and zone_in(one) == zone_in(other)


def _within_day(table: Table, request: Request) -> list[str]:
    """The column of clock times, hours or periods that goes with a column of dates, if there is one."""
    clocks = not_saying(table.of_kind("clock"), _NOT_CLOCK)
    if clocks:
        return [_best(table, clocks, request)]
    numbers = not_saying(table.of_kind("number"), rf"{vocabulary.PRICE}|\b[km]wh?\b")
    counts = [name for name in numbers if says(name, r"^(start |end )?time$") or _is_count(table, name)]
    found = saying(counts, vocabulary.HOUR) or saying(counts, vocabulary.PERIOD)
    return [_best(table, found, request)] if found else []


def _sample_texts(table: Table, name: str) -> np.ndarray:
    return np.array([str(cell) for cell in table.sample(name)], object)


def _is_count(table: Table, name: str) -> bool:
    numbers = plain_numbers(_sample_texts(table, name)).dropna()
    return bool((numbers % 1 == 0).all())


def _is_absolute(table: Table, name: str) -> bool:
    """Whether a column's times are instants, which no clock change can blur."""
    texts = _sample_texts(table, name)
    is_numeric = table.kind(name) == "stamp" and not any(map(is_date, table.sample(name)))
    if is_numeric:
        return bool(plain_numbers(texts).max() > _SMALLEST_UNIX_TIME)
    parts = fields(texts)
    has_zone = parts["offset"].notna() | (parts["abbreviation"] != "")
    return zone_in(name) is dt.UTC or has_zone.mean() > 0.5


def _best(table: Table, names: list[str], request: Request) -> str:
    """Instants before local times, and starts before ends. Columns that tie must tell the same times."""
    ranks = {}  # the lowest is best
    for name in names:
        is_local = not _is_absolute(table, name)
        ranks[name] = (is_local, _SIDES_BEST_FIRST.index(side(name)))
    best = [name for name in names if ranks[name] == min(ranks.values())]
    first, *others = best
    if all(_agree(table, first, other) or _ends_at(table, first, other) for other in others):
        return first
    return only(table, best, "time columns", "time_column", request)


def _agree(table: Table, one: str, other: str) -> bool:
    """Whether two columns hold the same texts, or show the same time of day in UTC in each of the first rows."""
    if (table.texts(one) == table.texts(other)).all():
        return True
    clocks = _utc_clocks(table, one)
    return _is_absolute(table, one) and clocks.notna().any() and clocks.equals(_utc_clocks(table, other))


def _ends_at(table: Table, start: str, end: str) -> bool:
    """Whether most times in `end` are the next row's in `start`, so that they close its intervals."""
    next_starts = table.texts(start)[1:]
    return len(table) > 1 and (table.texts(end)[:-1] == next_starts).mean() > 0.5


def _utc_clocks(table: Table, name: str) -> pd.Series:
    parts = fields(table.texts(name)[:_ROWS_COMPARED])
    return (parts["clock"] - parts["offset"].fillna(0)) % DAY


def value_column(table: Table, given: str | None, times: list[str], request: Request) -> str:
    """The column that the caller names, or the only one whose header fits, or the only one of measured numbers."""
    if given is not None:
        return named(table, given, "column", request)
    numbers = [name for name in table.of_kind("number") if name not in times]
    if request.subject == "prices":
        what = "price"
        found = _prices(table, numbers)
    elif request.subject == "carbon":
        what = "carbon intensity"
        found = intensities(table, numbers, _measured(numbers))
    elif request.subject == "solar":
        what = "solar generation"
        found = _generation(numbers)
    else:
        what = "load"
        found = _load(numbers)
    if not found:
        raise absent(table, f"{what} column with numbers that is recognised", "column", request)
    if len(found) == 1:
        return found[0]
    if whole := whole_among(table, found, request):
        return whole
    offer = offer_of_columns(table, found, request)
    return only(table, found, f"columns that may be the {what}", "column", request, offer)


def _prices(table: Table, numbers: list[str]) -> list[str]:
    """Whole prices come before their parts, such as congestion and losses."""
    priced = saying(numbers, f"{vocabulary.PRICE}|{_MONEY}")
    priced = not_saying(priced, r"\b(id|node|area)$|(exchange|fx|tax|vat) rate")
    if saying(priced, vocabulary.PRICE_PART):
        return not_saying(priced, f"{vocabulary.PRICE_PART}|energy") or priced
    if priced:
        return priced
    if saying(table.of_kind("empty"), vocabulary.PRICE):
        return []  # The prices have a column, and it is blank. No other may stand in for it.
    return not_saying(_measured(numbers), f"{vocabulary.NOT_PRICE}|rate")


def _generation(numbers: list[str]) -> list[str]:
    possible = not_saying(_measured(numbers), vocabulary.NOT_SOLAR)
    return saying(numbers, vocabulary.SOLAR) or saying(possible, vocabulary.GENERATION) or possible


def _load(numbers: list[str]) -> list[str]:
    numbers = not_saying(numbers, f"{vocabulary.NOT_LOAD}|{vocabulary.EXTREME}")
    with_unit = [name for name in numbers if measure([name])]
    loads = saying(_measured(numbers), vocabulary.LOAD)
    return [name for name in numbers if name in with_unit + loads] or _measured(numbers)


def _measured(numbers: list[str]) -> list[str]:
    """The columns that do not just count or number things, or the only column of numbers if it has no name."""
    measured = not_saying(numbers, _COUNTS)
    if saying(measured, vocabulary.NIGHT):  # Then 'day' is the other register, and counts no days.
        measured = [name for name in numbers if name in measured or says(name, r"\bday\b(?! of)")]
    if not measured and len(numbers) == 1:
        return saying(numbers, r"^column \d+$")
    return measured
