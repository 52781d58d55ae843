"""What only some logs hold of each car: its most power, its phases, its battery, and its charge on arrival.

A fault in these columns costs no session. The cell is blanked, or the column is left out, and the notes say so.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import named, not_saying, only, read_numbers, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import Report, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says, words
from ev_bandit_env.data.reading.logs.energy import MOST_KWH
from ev_bandit_env.data.reading.logs.optional import optional
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

MOST_KW = 2000  # no car takes more
_SURELY_KILO = 500  # with no unit, a median power or battery under this is in kW or kWh,
_SURELY_PLAIN = 2000  # and one over this in W or Wh
_AFTER_A_COUNT = r"( 0)?( ?(p|ph|phas\w*))?$"  # as in 3.0, 3P and 3-phase
_PHASE_WORDS = {
    1: rf"^1{_AFTER_A_COUNT}|\b(single|mono|one|ein)",
    2: rf"^2{_AFTER_A_COUNT}|\b(two|zwei)",
    3: rf"^3{_AFTER_A_COUNT}|\b(three|tri|drei)",
}


def _in_kilo(table: Table, name: str, request: Request, plain: str) -> np.ndarray:
    """In kW if `plain` is "W", and in kWh if it is "Wh"."""
    kilo = f"k{plain}"
    numbers = read_numbers(table, name, request, small=unit_names.measure([name]) == kilo)
    unit = unit_names.measure([numbers.unit, name])
    positive = numbers.values[numbers.values > 0]
    if unit is None and len(positive) and not _SURELY_KILO <= np.median(positive) <= _SURELY_PLAIN:
        unit = kilo if np.median(positive) < _SURELY_KILO else plain
        request.report.note(f"{quoted(name)} names no unit. By its size it is in {unit}.")
    if unit not in (kilo, plain):
        raise InputError(f"{quoted(name)} is not clearly in {kilo} or {plain}. Put its unit in its header.")
    return numbers.values / 1000 if unit == plain else numbers.values


def _power(table: Table, name: str, request: Request) -> np.ndarray:
    return _in_kilo(table, name, request, "W")


def _battery(table: Table, name: str, request: Request) -> np.ndarray:
    return _in_kilo(table, name, request, "Wh")


def _phases(table: Table, name: str, request: Request) -> np.ndarray:
    """From 3, "3-phase" or "three"."""
    texts = pd.Series(table.texts(name))
    counts = {text: count for text in texts.unique() for count, pattern in _PHASE_WORDS.items() if says(text, pattern)}
    return np.array(texts.map(counts), float)


def _state_of_charge(table: Table, name: str, request: Request) -> np.ndarray:
    """From 0 to 1. A column under our own name is taken as it stands, so that a site can refuse one in percent."""
    texts = pd.Series(table.texts(name))
    has_signs = texts.str.contains("%").any()
    if has_signs:
        table = table.with_column(name, texts.str.rstrip("% ").astype(object).set_axis(table.frame.index))
    numbers = read_numbers(table, name, request, small=True)
    if has_signs or says(name, r"%|percent|pct|prozent"):
        return numbers.values / 100
    if words(name) != "arrival soc" and (numbers.values > 1).sum() > (numbers.values > 0).sum() / 2:
        request.report.note(f"{quoted(name)} is mostly above 1, so it is in percent.")
        return numbers.values / 100
    return numbers.values


class _Column(NamedTuple):
    keyword: str  # the option that names its source
    header: str  # a pattern of the vocabulary
    not_header: str
    read: Callable[[Table, str, Request], np.ndarray]
    lowest: float  # values outside these are blanked
    highest: float


_ABOVE_ZERO = np.nextafter(0, 1)
CAR_COLUMNS = {
    "max_kw": _Column("max_kw_column", vocabulary.CAR_POWER, vocabulary.NOT_CAR, _power, _ABOVE_ZERO, MOST_KW),
    "phases": _Column("phases_column", vocabulary.PHASES, vocabulary.NOT_PHASES, _phases, 1, 3),
    "battery_kwh": _Column(
        "battery_column", vocabulary.BATTERY, vocabulary.NOT_BATTERY, _battery, _ABOVE_ZERO, MOST_KWH
    ),
    "arrival_soc": _Column("arrival_soc_column", vocabulary.ARRIVAL_SOC, vocabulary.STATED, _state_of_charge, 0, 100),
}


def read_cars(table: Table, taken: list[str], given: dict[str, str | None], request: Request) -> pd.DataFrame:
    """Those of `CAR_COLUMNS` that the table has. `taken` are the columns that hold something else."""
    free = [name for name in table.of_kind("number", "text") if name not in taken]
    found = {}
    for column, kind in CAR_COLUMNS.items():
        with optional(request, column, kind.keyword, was_named=given[column] is not None) as aside:
            name = _source(table, free, column, given[column], aside)
            if name is None:
                continue
            values = kind.read(table, name, aside)
            if not aside.report.questions:
                for note in (f"{column} comes from {quoted(name)}.", *aside.report.notes):
                    request.report.note(note)
                found[column] = _possible(table, name, column, values, request)
    return pd.DataFrame(found, index=range(len(table)))


def _source(table: Table, free: list[str], column: str, given: str | None, request: Request) -> str | None:
    kind = CAR_COLUMNS[column]
    if given is not None:
        return named(table, given, kind.keyword, request)
    names = [name for name in free if words(name) == words(column)]
    names = names or not_saying(saying(free, kind.header), kind.not_header)
    return only(table, names, f"columns that may be {column}", kind.keyword, request) if names else None


def _possible(table: Table, name: str, column: str, values: np.ndarray, request: Request) -> pd.Series:
    kind = CAR_COLUMNS[column]
    is_written = [text.lower() not in MISSING for text in table.texts(name)]
    cells = pd.DataFrame({column: values})[is_written]
    faults = {"unreadable": cells[column].isna(), "impossible": ~cells[column].between(kind.lowest, kind.highest)}
    blanked = Report()  # These are cells, so they do not count among the log's dropped rows.
    kept = blanked.drop_each(cells, faults)
    if blanked.dropped:
        request.report.note(f"Cells of {quoted(name)} are blanked: {blanked.reasons()}.")
    return kept[column]
