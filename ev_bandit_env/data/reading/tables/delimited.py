"""Tables in text with a separator between fields."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.limits import Budget, check_columns
from ev_bandit_env.data.reading.common.notes import NotFoundError, quoted
from ev_bandit_env.data.reading.common.vocabulary import ENERGY, MONEY, PRICE, TIME, says
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.tables.header import HEAD_ROWS, table_from_grid
from ev_bandit_env.data.reading.tables.table import Table, is_unnamed
from ev_bandit_env.support.errors import InputError

_SEPARATORS = "\t;|,"
_RARE_SEPARATORS = "^~ "  # tried only if no usual one fits
_HEAD_CHARACTERS = 2**20  # no more of a file is looked at to choose its separator
_CELLS_SEARCHED = 50  # for a date, in each row
_SPLIT_NUMBER = re.compile(r"(^|,)-?\d+,\d+(,|$)")  # two fields that may be one number with a decimal comma
_DECIMAL_POINT = re.compile(r"(^|,)-?\d*\.\d+(,|$)")


class _Score(NamedTuple):
    """How well a separator splits the first rows. Scores compare by their first field, and then by the second."""

    dated_quarters: int  # the share of rows with a date in a cell of its own, in whole quarters, so that near ties tie
    rows_of_one_width: int


_NO_TABLE = _Score(dated_quarters=0, rows_of_one_width=1)  # a separator must do better than this


def read_delimited(source: str, text: str, budget: Budget) -> Table:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        separator = declared[1]
        text = text[declared.end() :]
    else:
        separator = _separator(source, text)
    head = _head(text, separator)
    width = max(map(len, head), default=1)
    check_columns(source, width)
    budget.spend(source, cells=width * (text.count("\n") + 1))
    try:
        grid = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=separator,
            names=range(width + 1),  # The spare column catches a field too many.
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise InputError(
            f"{source} is not a regular table ({cause}). Look there for a stray quote or an extra {separator!r}."
        ) from error
    if '"' in text and len(grid) < text.rstrip().count("\n") + 1:
        _refuse_swallowed_rows(source, grid, separator)
    table = table_from_grid(source, grid.to_numpy(), separator)
    has_header = not all(map(is_unnamed, table.names))
    if separator == "," and has_header and is_unnamed(table.names[-1]):
        _refuse_overflow(table, grid.to_numpy(), head)
    return table


def _refuse_overflow(table: Table, grid: np.ndarray, head: list[list[str]]) -> None:
    """Cells in a last column with no name may come from a comma that has split a number or a name.

    They do if the header has no field for them. A spreadsheet pads the header, so the numbers are looked at too.
    """
    widths = [len(row) for row in head if any(row)]
    header_width = max(widths[: len(table.preamble) + 1], default=0)
    is_past_header = (grid[:, header_width:] != "").any() and not _only_lacks_a_name(table)
    for cells in table.frame[table.texts(table.names[-1]) != ""].to_numpy():
        row = ",".join(cells)
        if is_past_header or (_SPLIT_NUMBER.search(row) and not _DECIMAL_POINT.search(row)):
            raise InputError(
                f"{table.source} has a row with more fields than its header names: {row[:120]!r}. If a comma has split "
                "a number or a name, put such fields in quotes or export with semicolons. If not, name the last column."
            )


def _only_lacks_a_name(table: Table) -> bool:
    """Whether every row ends in a word, and no word has been pushed under a header of times or amounts."""
    last = table.names[-1]
    pushed = [name for name in table.of_kind("text") if says(name, f"{ENERGY}|{MONEY}|{TIME}|{PRICE}")]
    return table.kind(last) == "text" and bool((table.texts(last) != "").all()) and not pushed


def _refuse_swallowed_rows(source: str, grid: pd.DataFrame, separator: str) -> None:
    """Two stray quotes turn the rows between them into one cell."""
    separators_in_row = grid.shape[1] - 2  # One fewer than the columns, not counting the spare one.
    for cell in grid.to_numpy().ravel():
        if "\n" not in cell or cell.count(separator) < separators_in_row:
            continue
        for line in cell.split("\n")[1:]:
            if separator in line and any(map(is_date, line.split(separator))):
                raise InputError(f"{source} has a stray quote that swallows rows, before {quoted(cell)}. Remove it.")


def _head(text: str, separator: str) -> list[list[str]]:
    """The first rows that are not blank, split into cells."""
    reader = csv.reader(io.StringIO(text[:_HEAD_CHARACTERS]), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # If a field is too long for the csv module, the rows before it decide.
        rows.extend(islice(filter(None, reader), HEAD_ROWS))
    return rows


def _separator(source: str, text: str) -> str:
    """The separator that sets dates free in most rows, and then gives most rows the same width."""
    for candidates in (_SEPARATORS, _RARE_SEPARATORS):
        scores = {separator: _score(_head(text, separator)) for separator in candidates}
        best = max(scores, key=lambda separator: scores[separator])
        if scores[best] > _NO_TABLE:
            return best
    raise NotFoundError(
        f"{source} has no rows of data under a header. It needs at least two columns, separated by commas, "
        "semicolons, tabs or bars. Check that the export is complete."
    )


def _score(rows: list[list[str]]) -> _Score:
    split_rows = [row for row in rows if len(row) > 1]
    n_dated = sum(_has_date(row) for row in split_rows)
    rows_by_width = Counter(len(row) for row in split_rows)
    return _Score(
        dated_quarters=4 * n_dated // (len(rows) or 1),
        rows_of_one_width=max(rows_by_width.values(), default=0),
    )


def _has_date(row: list[str]) -> bool:
    return any(is_date(cell.strip()) for cell in row[:_CELLS_SEARCHED])
