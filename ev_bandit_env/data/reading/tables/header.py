"""Finding the header in a grid of cells, below titles and above rows of units."""

import re
from collections import Counter
from statistics import median_low

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import NotFoundError
from ev_bandit_env.data.reading.common.vocabulary import END, TIME, says
from ev_bandit_env.data.reading.spelling.dates import is_clock, is_date
from ev_bandit_env.data.reading.spelling.interval_labels import interval_label
from ev_bandit_env.data.reading.spelling.numerals import MISSING, is_number
from ev_bandit_env.data.reading.tables.table import Cell, Table, to_cell, unique_names

HEAD_ROWS = 200  # the data must begin within this many rows
FEWEST_HOURS = 23  # in a day, when the clocks go forward
_SIDEWAYS_HEAD_ROWS = 20  # the hours of a sideways table must stand within this many rows
_UNIT_WEIGHT = 0.6  # less than a name's 1, so that a row of units loses to the header above it
_LONGEST_UNIT = 60  # characters
HOUR_LABEL = re.compile(r"(?:(?:he|hb|h|hr|hour(?: ending)?|hora|ora|stunde)[ _]?)?\d\d?h?", re.I)
_UNIT = re.compile(r"[\[(].*[\])]|(\S+ ?/ ?)?[kmg]?wh?|utc|gmt|text|[$€£%]|.*(yy|hh:mm).*", re.IGNORECASE)

Row = list[Cell]


def table_from_grid(source: str, grid: np.ndarray, separator: str = "") -> Table:
    """The table in `grid`, an object array [row, column] in which blanks are empty strings."""
    filled = grid != ""
    grid = grid[filled.any(axis=1)][:, filled.any(axis=0)]
    head = [[to_cell(value) for value in row] for row in grid[:HEAD_ROWS]]
    sideways = _sideways(source, head, separator) or _days_in_columns(source, grid, head, separator)
    if sideways:
        return sideways

    # Of the rows above the data, the header is the one that names most columns, or the lowest of those that tie.
    first_data = _first_data_row(source, head)
    has_data = [any(row[column] != "" for row in head[first_data:]) for column in range(grid.shape[1])]
    above = [number for number in range(first_data) if not _is_title(head[number])]
    if not above:
        frame = pd.DataFrame(grid[first_data:], columns=unique_names([""] * grid.shape[1]), dtype=object)
        return Table(source, frame, preamble=_lines(head[:first_data]), separator=separator)
    header = max(above, key=lambda number: (_header_score(head[number], has_data), number))

    # Rows of words just below it, such as units, are part of it.
    body = header + 1
    while body < first_data and _only_words(head[body]):
        body += 1
    row_above = head[header - 1] if header else []
    names = _names(row_above, head[header:body])

    rows = grid[body:]
    rows = rows[(rows != grid[header]).any(axis=1)]  # Files that were joined end to end repeat their header.
    frame = pd.DataFrame(rows, columns=unique_names(names), dtype=object)
    return Table(source, frame, preamble=_lines(head[:header]), separator=separator)


def _is_title(row: Row) -> bool:
    """A row with only its first cell filled heads no columns, unless it names that of the times."""
    first, *others = row
    return all(cell == "" for cell in others) and not says(str(first), f"^({TIME})")


def _sideways(source: str, head: list[Row], separator: str) -> Table | None:
    """A table with the hours along its top and a named row for each series, turned upright."""
    hour_rows = (number for number, row in enumerate(head[:_SIDEWAYS_HEAD_ROWS]) if _spans_a_day(row))
    header = next(hour_rows, None)
    if header is None or len(head) == HEAD_ROWS:
        return None
    rows = head[header + 1 :]
    series_names = [row[0] for row in rows]
    if not rows or not all(series_names) or not _only_words(series_names):
        return None
    hour_columns = [column for column, cell in enumerate(head[header]) if _is_hour_label(cell)]
    if hour_columns[0] != 1 or any(is_date(cell) for row in rows for cell in row):
        return None
    cells = [[row[column] for row in head[header:]] for column in hour_columns]
    frame = pd.DataFrame(cells, columns=unique_names(["hour", *series_names]), dtype=object)
    return Table(source, frame, preamble=_lines(head[:header]), separator=separator)


def _days_in_columns(source: str, grid: np.ndarray, head: list[Row], separator: str) -> Table | None:
    """A table with dates along its top and the times of day down its side, turned over to have a day in each row."""
    for header, (corner, *others) in enumerate(head[:_SIDEWAYS_HEAD_ROWS]):
        has_dates = 2 * sum(map(is_date, others)) > len(others) and not is_date(corner) and not _is_hour_label(corner)
        if has_dates and _spans_a_day([row[0] for row in head[header + 1 :]]):
            turned = grid[header:].T.copy()
            stem = "" if is_clock(head[header + 1][0]) and not says(str(corner), END) else f"{corner} "
            turned[0] = ["date", *(f"{stem}{to_cell(label)}".strip() for label in turned[0, 1:])]
            is_kept = [at == 0 or is_date(to_cell(row[0])) for at, row in enumerate(turned)]  # so no total
            frame = pd.DataFrame(turned[is_kept][1:], columns=unique_names(turned[0]), dtype=object)
            return Table(source, frame, preamble=[*_lines(head[:header]), str(corner)], separator=separator)
    return None


def _lines(rows: list[Row]) -> list[str]:
    return [" ".join(str(cell) for cell in row if cell != "") for row in rows]


def _is_hour_label(cell: Cell) -> bool:
    return is_clock(cell) or HOUR_LABEL.fullmatch(str(cell)) is not None


def _spans_a_day(row: Row) -> bool:
    """Whether a row has a label for each hour of a day."""
    return sum(map(_is_hour_label, row)) >= FEWEST_HOURS


def _first_data_row(source: str, head: list[Row]) -> int:
    first = _first_dated_row(head)
    if first is None:
        first = _first_numeric_row(head)
    if first is None:
        raise NotFoundError(
            f"{source} has no rows of data: none of its first {HEAD_ROWS} rows holds a date and a number. "
            "Check that the export is complete, and delete any lines far above its header."
        )
    return first


def _first_dated_row(head: list[Row]) -> int | None:
    """Data rows hold a number, and a date in the column where most such rows have one."""
    date_column_of_row = {}
    for number, row in enumerate(head):
        column = _first_date_column(row)
        if column is None:
            continue
        other_cells = row[:column] + row[column + 1 :]
        if any(map(is_number, other_cells)):
            date_column_of_row[number] = column
    if not date_column_of_row:
        return None

    # Counting from the bottom settles a tie in favour of the data, and against a title.
    rows_by_column = Counter(reversed(date_column_of_row.values()))
    date_column = max(rows_by_column, key=lambda column: rows_by_column[column])
    first = next(number for number, column in date_column_of_row.items() if column == date_column)
    while first and is_date(head[first - 1][date_column]):  # The first rows may lack their number.
        first -= 1
    return first


def _first_date_column(row: Row) -> int | None:
    return next((column for column, cell in enumerate(row) if is_date(cell)), None)


def _first_numeric_row(head: list[Row]) -> int | None:
    """Without written dates, data rows are those with about as many numbers or times as most."""
    counts = [sum(not _is_word(cell) for cell in row) for row in head]
    if not any(counts):
        return None
    usual = median_low(count for count in counts if count)
    return next(number for number, count in enumerate(counts) if count >= min(usual, 2))


def _header_score(row: Row, has_data: list[bool]) -> float:
    """How many columns with data a row names. A unit counts for less than a name."""
    cells = [cell for cell, is_used in zip(row, has_data, strict=True) if is_used and cell != ""]
    if sum(interval_label(str(cell)) is not None for cell in cells) >= FEWEST_HOURS:
        return len(cells)
    return sum(_UNIT_WEIGHT if _is_unit(cell) else 1 for cell in cells if _is_word(cell))


def _is_unit(cell: Cell) -> bool:
    return _UNIT.fullmatch(str(cell)[:_LONGEST_UNIT]) is not None


def _is_word(cell: Cell) -> bool:
    return not (is_number(cell) or is_date(cell) or is_clock(cell))


def _only_words(row: Row) -> bool:
    return all(map(_is_word, row))


def _names(above: Row, rows: list[Row]) -> list[str]:
    """Each column's header cells joined. The row above joins in if it heads groups of columns that are named alike."""
    columns = zip(*rows, strict=True)
    names = [" ".join(str(cell) for cell in cells if str(cell).lower() not in MISSING) for cells in columns]
    filled_names = [name for name in names if name]
    are_distinct = len(set(filled_names)) == len(filled_names)
    n_groups = sum(cell != "" for cell in above)
    if are_distinct or n_groups < 2:
        return names
    groups = pd.Series([cell or None for cell in above], dtype=object).ffill()
    return [f"{to_cell(group)} {name}".strip() for group, name in zip(groups, names, strict=True)]
