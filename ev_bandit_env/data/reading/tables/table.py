"""A table of cells as a file holds them, and what each column's content looks like."""

import datetime as dt
import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import fields, is_clock, is_date
from ev_bandit_env.data.reading.spelling.numerals import MISSING, is_number

Cell = str | float
"""Text, or a fractional number that the source stored as a number, so that its decimal mark is not in question."""

Kind = Literal["stamp", "date", "clock", "number", "text", "empty"]
"""What most of a column's cells are. A stamp is a date with a time of day, and a clock is a time of day alone."""

Flow = Literal["import", "export", "net", "other"]
"""What a meter's channel measures: electricity from the grid, to it, their difference, or anything else."""

SERIAL_DAYS = (29_000, 80_000)  # the numbers that may be a spreadsheet's days: the years 1979 to 2119
EPOCH_SECONDS = (4e8, 4e9)  # those that may be Unix times: 1982 to 2096
EPOCH_SCALES = (1, 1e3, 1e6, 1e9)  # Unix times count seconds, milliseconds, microseconds or nanoseconds
_SAMPLE = 60  # cells from a column's top, and about as many from the rest; more tell its kind more surely, and slowly
_TIMELY = f"{vocabulary.TIME}|{vocabulary.PLUG_IN}|{vocabulary.PLUG_OUT}|{vocabulary.CHARGED}"
_NOT_TIME = rf"meter|wh\b|\bid\b|^(?!.*(time|date|stamp)).*(value|energ|{vocabulary.READING})"


def to_cell(value: object) -> Cell:
    """Any value from a file or a DataFrame as a trimmed cell. Missing values are empty."""
    if isinstance(value, str):
        text = value if value.isascii() else unicodedata.normalize("NFKC", value)
        return text.strip(" \t\r\n\0\ufeff\u200b")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        if math.isnan(number):
            return ""
        return str(int(number)) if number.is_integer() else number
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def as_label(cell: Cell) -> str:
    """A cell that names something. Exports write the id 12 as '12.0' when its column has blanks."""
    text = str(cell)
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def is_unnamed(name: str) -> bool:
    """Whether `unique_names` made up this name, for a column with no header."""
    return re.fullmatch(r"column \d+", name) is not None


def unique_names(headers: Iterable[object]) -> list[str]:
    """Headers on one line each, with blank and repeated ones told apart."""
    seen: Counter[str] = Counter()
    names = []
    for position, header in enumerate(headers, 1):
        stem = " ".join(str(to_cell(header)).split()) or f"column {position}"
        name = stem
        while seen[name]:
            seen[stem] += 1
            name = f"{stem} ({seen[stem]})"
        seen[name] = 1
        names.append(name)
    return names


class Channel(NamedTuple):
    """One series of one meter, in a format that says what it measures."""

    meter: str
    name: str
    flow: Flow
    n_estimated: int  # values that were not measured
    days: tuple[tuple[dt.date, str], ...] = ()  # in NEM12: each one's date, and when it was last updated


@dataclass
class Table:
    """The cells under one header.

    Attributes:
        source: What messages call the table.
        frame: The cells, as objects, with blanks as empty strings.
        preamble: The lines of text above the header.
        separator: The character between fields, if the table is from delimited text.
        container: The archive, workbook or JSON file that it is from, if that may hold other tables too.
        sheet: Its sheet in a workbook, or its key in a JSON file.
        hidden: Columns that `names` leaves out. Most are the fields of the first item of a list inside a record.
        is_typical: Whether it is a typical year, whose dates were given a stand-in year.
        channel: What it measures, if it is from NEM12 or Green Button.
    """

    source: str
    frame: pd.DataFrame
    preamble: list[str] = field(default_factory=list)
    separator: str = ""
    container: str = ""
    sheet: str = ""
    hidden: frozenset[str] = frozenset()
    is_typical: bool = False
    channel: Channel | None = None
    _kinds: dict[str, Kind] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.hidden]

    def __len__(self) -> int:
        return len(self.frame)

    def rows(self, keep: np.ndarray) -> "Table":
        return replace(self, frame=self.frame[keep].reset_index(drop=True))

    def with_column(self, name: str, cells: pd.Series) -> "Table":
        """A copy with this column added or replaced."""
        return replace(self, frame=self.frame.assign(**{name: cells}))

    def distinct(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column as (codes, cells): row i holds cells[codes[i]]."""
        codes, values = pd.factorize(self.frame[name].to_numpy(), use_na_sentinel=False)
        return codes, np.array([to_cell(value) for value in values], dtype=object)

    def texts(self, name: str) -> np.ndarray:
        """[row]: a column's cells as text."""
        codes, cells = self.distinct(name)
        return np.array([str(cell) for cell in cells], dtype=object)[codes]

    def labels(self, name: str) -> list[str]:
        """The different texts in a column, blanks aside."""
        _, cells = self.distinct(name)
        return [text for text in dict.fromkeys(map(str, cells)) if text.lower() not in MISSING]

    def sample(self, name: str) -> list[Cell]:
        """Some filled cells, from the top of a column and from all along it."""
        values = self.frame[name].to_numpy()
        values = values[values != ""]
        stride = len(values) // _SAMPLE + 1
        picked = [*values[:_SAMPLE], *values[_SAMPLE::stride]]
        cells = [cell for cell in dict.fromkeys(map(to_cell, picked)) if str(cell).lower() not in MISSING]
        return cells or list(self.labels(name)[:_SAMPLE])

    def kind(self, name: str) -> Kind:
        if name not in self._kinds:
            self._kinds[name] = self._kind(name)
        return self._kinds[name]

    def of_kind(self, *kinds: Kind) -> list[str]:
        return [name for name in self.names if self.kind(name) in kinds]

    def _kind(self, name: str) -> Kind:
        cells = self.sample(name)
        if not cells:
            return "empty"
        half = len(cells) / 2
        speaks_of_time = says(name, _TIMELY)
        # 20240131 is a date only under a header that speaks of time.
        dates = [cell for cell in cells if is_date(cell) and (speaks_of_time or not is_number(cell))]
        if len(dates) >= half:
            clocks = fields(np.array(dates, dtype=object))["clock"]
            return "stamp" if (clocks > 0).any() else "date"
        if sum(map(is_clock, cells)) >= half:
            return "clock"
        if sum(map(is_number, cells)) < half:
            return "text"
        if speaks_of_time and not says(name, _NOT_TIME):
            return _numeric_kind(cells)
        return "number"


def _numeric_kind(cells: list[Cell]) -> Kind:
    """Whether the numbers under a header that speaks of time are spreadsheet days or Unix times."""
    values = plain_numbers(np.array([str(cell) for cell in cells if is_number(cell)], dtype=object))
    if values.between(*SERIAL_DAYS).mean() > 0.5:
        return "stamp" if (values % 1 > 0).any() else "date"
    for scale in EPOCH_SCALES:
        if (values / scale).between(*EPOCH_SECONDS).mean() > 0.5:
            return "stamp"
    return "number"


def plain_numbers(texts: np.ndarray) -> pd.Series:
    """Numbers that have no thousands marks, such as hours and serial dates; NaN for other text."""
    plain = pd.Series([text.replace(",", ".") for text in texts], dtype=object)
    return pd.to_numeric(plain, errors="coerce").astype(float)
