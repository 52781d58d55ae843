"""Finding the header in a grid of cells, below titles and above rows of units."""

import re
from collections import Counter
from statistics import median_low

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import NotFoundError
from ev_bandit_env.data.reading.spelling.dates import is_clock, is_date
from ev_bandit_env.data.reading.spelling.numerals import MISSING, is_number
from ev_bandit_env.data.reading.tables.table import Cell, Table, to_cell, unique_names
from ev_bandit_env.support.errors import InputError

HEAD_ROWS = 200
HOUR_LABEL = re.compile(r"(?:(?P<word>he|hb|h|hr|hour(?: ending)?|hora|ora|stunde)[ _]?)?(?P<number>\d\d?)h?", re.I)
_UNIT = re.compile(r"[\[(].*[\])]|(\S+ ?/ ?)?[kmg]?wh?|utc|gmt|text|[$€£%]|.*(yy|hh:mm).*", re.IGNORECASE)

Row = list[Cell]


def table_from_grid(source: str, grid: np.ndarray, separator: str = "") -> Table:
    """The table in `grid`, an object array [row, column] in which blanks are empty strings."""
    filled = grid != ""
    grid = grid[filled.any(axis=1)][:, filled.any(axis=0)]
    head = [[to_cell(value) for value in row] for row in grid[:HEAD_ROWS]]
    if sideways := _sideways(source, head, separator):
        return sideways
    first = _first_data_row(source, head)
    used = [any(row[column] != "" for row in head[first:]) for column in range(grid.shape[1])]
    top = max(range(first), key=lambda number: (_header_score(head[number], used), number))
    body = next((number for number in range(top + 1, first) if not _only_words(head[number])), first)
    names = _names(head[top - 1] if top else [], head[top:body])
    rows = grid[body:]
    rows = rows[(rows != grid[top]).any(axis=1)]  # Files that were joined end to end repeat their header.
    table = Table(source, pd.DataFrame(rows, columns=unique_names(names), dtype=object), _lines(head[:top]), separator)
    if separator == "," and not names[-1]:
        _refuse_overflow(table)
    return table


def _sideways(source: str, head: list[Row], separator: str) -> Table | None:
    """A table with the hours along its top and a named row for each series, turned upright."""
    top = next((number for number, row in enumerate(head[:20]) if sum(map(is_hour_label, row)) >= 23), len(head))
    rows = head[top + 1 :]
    if not rows or len(head) == HEAD_ROWS or not all(row[0] and _only_words(row[:1]) for row in rows):
        return None
    hours = [column for column, cell in enumerate(head[top]) if is_hour_label(cell)]
    if hours[0] != 1 or any(is_date(cell) for row in rows for cell in row):
        return None
    cells = [[row[column] for row in head[top:]] for column in hours]
    frame = pd.DataFrame(cells, columns=unique_names(["hour", *(row[0] for row in rows)]), dtype=object)
    return Table(source, frame, _lines(head[:top]), separator)


def _lines(rows: list[Row]) -> list[str]:
    return [" ".join(str(cell) for cell in row if cell != "") for row in rows]


def is_hour_label(cell: Cell) -> bool:
    return is_clock(cell) or HOUR_LABEL.fullmatch(str(cell)) is not None


def _first_data_row(source: str, head: list[Row]) -> int:
    first = _first_dated_row(head)
    if first is None:
        first = _first_numeric_row(head)
    if first is None:
        raise NotFoundError(
            f"{source} has no rows of data: none of its first {HEAD_ROWS} rows holds a date and a number. "
            "Check that the export is complete."
        )
    if first == 0:
        raise NotFoundError(f"{source} has no header. Add a first row that names the columns.")
    return first


def _first_dated_row(head: list[Row]) -> int | None:
    """Data rows hold a number, and a date in the column where most such rows have one."""
    date_at = {
        number: column
        for number, row in enumerate(head)
        if (column := next((column for column, cell in enumerate(row) if is_date(cell)), None)) is not None
        and any(map(is_number, row[:column] + row[column + 1 :]))
    }
    if not date_at:
        return None
    column = Counter(reversed(date_at.values())).most_common(1)[0][0]
    first = next(number for number in date_at if date_at[number] == column)
    while first and is_date(head[first - 1][column]):
        first -= 1
    return first


def _first_numeric_row(head: list[Row]) -> int | None:
    """Without written dates, data rows are those with about as many numbers or times as most."""
    counts = [sum(not _only_words([cell]) for cell in row) for row in head]
    if not any(counts):
        return None
    usual = median_low(count for count in counts if count)
    return next(number for number, count in enumerate(counts) if count >= min(usual, 2))


def _header_score(row: Row, used: list[bool]) -> float:
    """How many columns with data a row names. A unit counts for less than a name."""
    cells = [cell for cell, has_data in zip(row, used, strict=True) if has_data and cell != ""]
    if sum(map(is_hour_label, cells)) >= 23:
        return len(cells)
    return sum(0.6 if _UNIT.fullmatch(str(cell)[:60]) else 1 for cell in cells if _only_words([cell]))


def _only_words(row: Row) -> bool:
    return not any(is_number(cell) or is_date(cell) or is_clock(cell) for cell in row)


def _names(above: Row, rows: list[Row]) -> list[str]:
    """Each column's header cells joined. The row above joins in if it heads groups of columns that are named alike."""
    columns = zip(*rows, strict=True)
    names = [" ".join(str(cell) for cell in cells if str(cell).lower() not in MISSING) for cells in columns]
    named = [name for name in names if name]
    if len(set(named)) == len(named) or sum(cell != "" for cell in above) < 2:
        return names
    groups = pd.Series([cell or None for cell in above], dtype=object).ffill()
    return [f"{to_cell(group)} {name}".strip() for group, name in zip(groups, names, strict=True)]


def _refuse_overflow(table: Table) -> None:
    """Cells past the header's end mean that a comma in a number or a name has split a field."""
    extra = table.texts(table.names[-1]) != ""
    if extra.any():
        row = ",".join(map(str, table.frame.iloc[int(extra.argmax())]))
        raise InputError(
            f"{table.source} has a row with more fields than its header: {row[:120]!r}. Put fields that hold a "
            "comma in quotes, export with semicolons, or name the last column."
        )
