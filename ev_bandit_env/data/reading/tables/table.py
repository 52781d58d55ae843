"""A table of cells as a file holds them, and what each column's content looks like."""

import datetime as dt
import math
import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import fields, is_clock, is_date
from ev_bandit_env.data.reading.spelling.numerals import MISSING, is_number

Cell = str | float
"""Text, or a fractional number that the source stored as a number and that so has no decimal mark to doubt."""

Kind = Literal["stamp", "date", "clock", "number", "text", "empty"]
SERIAL_DAYS = (29_000, 80_000)
EPOCH_SECONDS = (4e8, 4e9)
_SAMPLE = 60
_TIMELY = f"{vocabulary.TIME}|{vocabulary.PLUG_IN}|{vocabulary.PLUG_OUT}|{vocabulary.CHARGED}"
_NOT_TIME = rf"meter|wh\b|\bid\b|^(?!.*(time|date|stamp)).*(value|energ|{vocabulary.READING})"


def to_cell(value: object) -> Cell:
    """Any value from a file or a DataFrame as a trimmed cell. Missing values are empty."""
    if isinstance(value, str):
        return (value if value.isascii() else unicodedata.normalize("NFKC", value)).strip(" \t\r\n\0\ufeff\u200b")
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        return "" if math.isnan(number) else str(int(number)) if number.is_integer() else number
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def as_label(cell: Cell) -> str:
    """A cell that names something. Exports write the id 12 as '12.0' when its column has blanks."""
    text = str(cell)
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def unique_names(headers: Iterable[object]) -> list[str]:
    """Headers on one line each, with blank and repeated ones told apart."""
    seen: Counter[str] = Counter()
    names = []
    for position, header in enumerate(headers, 1):
        name = stem = " ".join(str(to_cell(header)).split()) or f"column {position}"
        while seen[name]:
            seen[stem] += 1
            name = f"{stem} ({seen[stem]})"
        seen[name] = 1
        names.append(name)
    return names


@dataclass
class Table:
    """`source` names the table in messages. `preamble` is the text above its header.

    A table from an archive or a workbook has that `container`; `sheet` is its sheet, or its key in a JSON file.
    `hidden` columns are the fields of the first item of a list inside each record. `names` leaves them out.
    """

    source: str
    frame: pd.DataFrame
    preamble: list[str] = field(default_factory=list)
    separator: str = ""
    container: str = ""
    sheet: str = ""
    hidden: frozenset[str] = frozenset()
    is_typical: bool = False  # a typical year, whose dates were given a stand-in year
    _kinds: dict[str, Kind] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame.columns if name not in self.hidden]

    def __len__(self) -> int:
        return len(self.frame)

    def rows(self, keep: np.ndarray) -> "Table":
        return replace(self, frame=self.frame[keep].reset_index(drop=True))

    def distinct(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column as (codes, cells): row i holds cells[codes[i]]."""
        codes, values = pd.factorize(self.frame[name].to_numpy(), use_na_sentinel=False)
        return codes, np.array([to_cell(value) for value in values], dtype=object)

    def texts(self, name: str) -> np.ndarray:
        codes, cells = self.distinct(name)
        return np.array([str(cell) for cell in cells], dtype=object)[codes]

    def labels(self, name: str) -> list[str]:
        """The different texts in a column, blanks aside."""
        return [text for text in dict.fromkeys(map(str, self.distinct(name)[1])) if text.lower() not in MISSING]

    def sample(self, name: str) -> list[Cell]:
        """Some filled cells, from the top of a column and from all along it."""
        values = self.frame[name].to_numpy()
        values = values[values != ""]
        picked = [*values[:_SAMPLE], *values[_SAMPLE :: len(values) // _SAMPLE + 1]]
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
        timely = says(name, _TIMELY)
        dates = [cell for cell in cells if is_date(cell) and (timely or not is_number(cell))]
        if 2 * len(dates) >= len(cells):
            return "stamp" if (fields(np.array(dates, dtype=object))["clock"] > 0).any() else "date"
        if 2 * sum(map(is_clock, cells)) >= len(cells):
            return "clock"
        if 2 * sum(map(is_number, cells)) < len(cells):
            return "text"
        return _numeric_kind(cells) if timely and not says(name, _NOT_TIME) else "number"


def _numeric_kind(cells: list[Cell]) -> Kind:
    """Whether the numbers under a header that speaks of time are spreadsheet days or Unix times."""
    values = plain_numbers(np.array([str(cell) for cell in cells if is_number(cell)], dtype=object))
    if values.between(*SERIAL_DAYS).mean() > 0.5:
        return "stamp" if (values % 1 > 0).any() else "date"
    scales = (1, 1e3, 1e6, 1e9)
    return "stamp" if any((values / scale).between(*EPOCH_SECONDS).mean() > 0.5 for scale in scales) else "number"


def plain_numbers(texts: np.ndarray) -> pd.Series:
    """Numbers that have no thousands marks, such as hours and serial dates; NaN for other text."""
    plain = pd.Series([text.replace(",", ".") for text in texts], dtype=object)
    return pd.to_numeric(plain, errors="coerce").astype(float)
