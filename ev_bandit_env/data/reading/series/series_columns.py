"""Which columns of a series hold its times, and which its values."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, named, not_saying, only, saying
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import fields, is_date
from ev_bandit_env.data.reading.spelling.numerals import is_number
from ev_bandit_env.data.reading.spelling.zones import zone_in
from ev_bandit_env.data.reading.tables.table import Table, plain_numbers

_MONEY = r"[$€£¥¢]|\b(eur|usd|gbp|aud|cad|chf|sek|nok|dkk|pln|ct|cents?)\b|per [km]wh"
_COUNTS = rf"{vocabulary.COUNTER}|{vocabulary.ZONE}|\b(hours?|hr|he|period|interval)\b|^(opr)?(hr|interval)$"


def side(name: str) -> str | None:
    """Whether a header speaks of an interval's start or of its end."""
    start, end = says(name, vocabulary.START), says(name, vocabulary.END)
    return None if start == end else "start" if start else "end"


def without_totals(table: Table, names: list[str]) -> Table:
    """Blank the time of day in rows that have no date, such as totals, so that it says nothing about the others."""
    if len(names) < 2 or table.kind(names[1]) != "number":
        return table
    codes, cells = table.distinct(names[0])
    dated = np.array([is_date(cell) or is_number(cell) for cell in cells])[codes]
    return replace(table, frame=table.frame.assign(**{names[1]: table.frame[names[1]].where(dated, "")}))


def time_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    """A column of stamps, or a date column and then its column of clock times, hours or periods."""
    if given is not None:
        names = all_named(table, given, "time_column", request)
        if len(names) == 2:
            return names if table.kind(names[0]) in ("date", "stamp") else names[::-1]
        return [*names, *_within_day(table, request)] if table.kind(names[0]) == "date" else names
    stamps, dates = table.of_kind("stamp"), table.of_kind("date")
    if found := not_saying(stamps, vocabulary.BOOKKEEPING) or ([] if dates else stamps):
        return [_best(table, found, request)]
    if not dates:
        raise absent(table, "column of dates and times that is recognised", "time_column", request)
    return [_best(table, not_saying(dates, vocabulary.BOOKKEEPING) or dates, request), *_within_day(table, request)]


def end_column(table: Table, names: list[str]) -> list[str]:
    """The columns that hold each interval's end on the same clock as `names` holds its start, if there are any."""
    last = names[-1]
    found = [
        name
        for name in not_saying(table.of_kind(table.kind(last)), vocabulary.BOOKKEEPING)
        if side(name) == "end"
        and (_is_absolute(table, name), zone_in(name)) == (_is_absolute(table, last), zone_in(last))
    ]
    usable = len(found) == 1 and side(last) != "end" and table.kind(last) in ("stamp", "clock")
    return [*names[:-1], *found] if usable else []


def _within_day(table: Table, request: Request) -> list[str]:
    if clocks := not_saying(
        table.of_kind("clock"), f"{vocabulary.BOOKKEEPING}|{vocabulary.DURATION}|{vocabulary.ZONE}"
    ):
        return [_best(table, clocks, request)]
    numbers = not_saying(table.of_kind("number"), rf"{vocabulary.PRICE}|\b[km]wh?\b")
    counts = [name for name in numbers if says(name, r"^(start |end )?time$") or _is_count(table, name)]
    found = saying(counts, vocabulary.HOUR) or saying(counts, vocabulary.PERIOD)
    return [_best(table, found, request)] if found else []


def _is_count(table: Table, name: str) -> bool:
    return bool((plain_numbers(np.array([str(cell) for cell in table.sample(name)], object)).dropna() % 1 == 0).all())


def _is_absolute(table: Table, name: str) -> bool:
    """Whether a column's times are instants, which no clock change can blur."""
    cells = table.sample(name)
    if table.kind(name) == "stamp" and not any(map(is_date, cells)):
        return bool(plain_numbers(np.array([str(cell) for cell in cells], object)).max() > 1e8)
    parts = fields(np.array([str(cell) for cell in cells], object))
    return zone_in(name) is dt.UTC or (parts["offset"].notna() | (parts["abbreviation"] != "")).mean() > 0.5


def _best(table: Table, names: list[str], request: Request) -> str:
    """Instants before local times, and starts before ends. Columns that tie must tell the same times."""
    ranks = {name: (not _is_absolute(table, name), ["start", None, "end"].index(side(name))) for name in names}
    best = [name for name in names if ranks[name] == min(ranks.values())]
    if len(best) > 1 and all(_agree(table, best[0], name) for name in best[1:]):
        return best[0]
    return only(table, best, "time columns", "time_column", request)


def _agree(table: Table, one: str, other: str) -> bool:
    """Whether two columns show the same time of day in UTC, in each of the first rows."""
    first, second = (fields(table.texts(name)[:500]) for name in (one, other))
    clocks = [(parts["clock"] - parts["offset"].fillna(0)) % 86_400 for parts in (first, second)]
    same_text = (table.texts(one) == table.texts(other)).all()
    return same_text or (_is_absolute(table, one) and clocks[0].notna().any() and clocks[0].equals(clocks[1]))


def value_column(table: Table, given: str | None, times: list[str], request: Request) -> str:
    """The column that the caller names, or the only one whose header fits, or the only one of measured numbers."""
    if given is not None:
        return named(table, given, "column", request)
    numbers = [name for name in table.of_kind("number") if name not in times]
    what = {"prices": "price", "solar": "solar generation", "load": "load"}[request.subject]
    if request.subject == "prices":
        found = _prices(table, numbers)
    else:
        found = _generation(numbers) if request.subject == "solar" else _load(numbers)
    if not found:
        raise absent(table, f"{what} column with numbers that is recognised", "column", request)
    return only(table, found, f"columns that may be the {what}", "column", request)


def _prices(table: Table, numbers: list[str]) -> list[str]:
    """Whole prices come before their parts, such as congestion and losses."""
    priced = not_saying(
        saying(numbers, f"{vocabulary.PRICE}|{_MONEY}"), r"\b(id|node|area)$|(exchange|fx|tax|vat) rate"
    )
    if priced:
        has_parts = saying(priced, vocabulary.PRICE_PART)
        return (not_saying(priced, f"{vocabulary.PRICE_PART}|energy") or priced) if has_parts else priced
    if saying(table.of_kind("empty"), vocabulary.PRICE):
        return []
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
    return not_saying(numbers, _COUNTS) or (saying(numbers, r"^column \d+$") if len(numbers) == 1 else [])
