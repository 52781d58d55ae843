"""Tables in the sheets of an xlsx workbook."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import openpyxl

from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.header import table_from_grid
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_DAY_ZERO = dt.datetime(1899, 12, 31)  # a spreadsheet counts days from here


def read_workbook(source: str, content: bytes, request: Request, budget: limits.Budget) -> list[Table]:
    """The sheet that was asked for, or else every sheet that holds a table."""
    grids = _grids(source, content, request, budget)
    tables = []
    for title, grid in grids.items():
        try:
            table = table_from_grid(f"{source}, sheet {quoted(title)}", grid)
        except NotFoundError:
            if len(grids) == 1:
                raise
            request.report.note(f"Skipped the sheet {quoted(title)}, which holds no table.")
        else:
            tables.append(replace(table, container=source, sheet=title))
    if not tables:
        raise NotFoundError(f"No sheet of {source} has rows of data under a header. Its sheets: {listing(grids)}.")
    return tables


def chosen_sheets(source: str, titles: list[str], request: Request) -> list[str]:
    """All titles, or the one that the caller named in any letter case or numbered from 0."""
    if request.sheet is None:
        return titles
    wanted = str(request.sheet).strip().casefold()
    named = [title for title in titles if title.strip().casefold() == wanted]
    numbered = [title for number, title in enumerate(titles) if str(number) == str(request.sheet)]
    last_key_named = [title for title in titles if title.casefold().endswith(f".{wanted}")]  # in a path of JSON keys
    found = named or numbered or last_key_named
    if found:
        return found
    option = request.option("sheet")
    fix = f"Give {option} one of: {listing(titles)}" if any(titles) else f"Leave out {option}"
    raise InputError(f"{source} has no sheet or key {quoted(request.sheet)}. {fix}.")


def _grids(source: str, content: bytes, request: Request, budget: limits.Budget) -> dict[str, np.ndarray]:
    """The cells of each chosen sheet, by its title."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, which are not read.
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                titles = chosen_sheets(source, [sheet.title for sheet in book.worksheets], request)
                return {title: _grid(source, book[title], budget) for title in titles}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip, XML and cell parsers raise.
        raise InputError(f"{source} is a damaged workbook ({quoted(error)}). Save it again as xlsx or CSV.") from error


def _grid(source: str, sheet: Any, budget: limits.Budget) -> np.ndarray:
    rows = list(_filled_rows(source, sheet, budget))
    width = max(map(len, rows), default=0)
    padding = sum(width - len(row) for row in rows)
    budget.spend(source, cells=padding)
    grid = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        grid[number, : len(row)] = row
    return grid


def _filled_rows(source: str, sheet: Any, budget: limits.Budget) -> Iterator[list[object]]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number >= limits.MAX_SHEET_ROWS:
            raise limits.too_large(source, f"{limits.MAX_SHEET_ROWS:,} rows in a sheet")
        budget.spend(source, cells=len(row))
        width = _filled_width(row)
        limits.check_columns(source, width)
        if width:
            yield [_value(value) for value in row[:width]]


def _filled_width(row: tuple[object, ...]) -> int:
    """The length of a row without the blanks at its end."""
    width = len(row)
    while width and row[width - 1] is None:
        width -= 1
    return width


def _value(value: object) -> object:
    """Times are stored as fractions of a day: round them to the second, and read day 1 of 1900 as 24:00."""
    if not isinstance(value, dt.datetime):
        return "" if value is None else value
    if value.year == 1900:
        return value - _DAY_ZERO
    if not value.microsecond:
        return value
    return (value + dt.timedelta(milliseconds=500)).replace(microsecond=0)
