"""Tables in text with a separator between fields."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

import pandas as pd

from ev_bandit_env.data.reading.common.limits import Budget, check_columns
from ev_bandit_env.data.reading.common.notes import NotFoundError, quoted
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.tables.header import HEAD_ROWS, table_from_grid
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_SEPARATORS = "\t;|,"
_RARE_SEPARATORS = "^~ "
_HEAD_CHARACTERS = 2**20


def read_delimited(source: str, text: str, budget: Budget) -> Table:
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(source, text)
    width = max(map(len, _head(text, separator)), default=1)
    check_columns(source, width)
    budget.spend(source, cells=width * (text.count("\n") + 1))
    try:
        grid = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=separator,
            names=range(width + 1),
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
    return table_from_grid(source, grid.to_numpy(), separator)


def _refuse_swallowed_rows(source: str, grid: pd.DataFrame, separator: str) -> None:
    """Two stray quotes turn the rows between them into one cell."""
    for cell in grid.to_numpy().ravel():
        if "\n" in cell and cell.count(separator) >= grid.shape[1] - 2:
            lines = cell.split("\n")[1:]
            if any(separator in line and any(map(is_date, line.split(separator))) for line in lines):
                raise InputError(f"{source} has a stray quote that swallows rows, before {quoted(cell)}. Remove it.")


def _head(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:_HEAD_CHARACTERS]), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # If a field is too long for the csv module, the rows before it decide.
        rows.extend(islice(filter(None, reader), HEAD_ROWS))
    return rows


def _separator(source: str, text: str) -> str:
    """The separator that sets dates free in most rows, and then gives most rows the same width."""
    for candidates in (_SEPARATORS, _RARE_SEPARATORS):
        scores = {separator: _score(_head(text, separator)) for separator in candidates}
        best = max(scores, key=scores.__getitem__)
        if scores[best] > (0, 1):
            return best
    raise NotFoundError(
        f"{source} has no rows of data under a header. It needs at least two columns, separated by commas, "
        "semicolons, tabs or bars. Check that the export is complete."
    )


def _score(rows: list[list[str]]) -> tuple[int, int]:
    split = [row for row in rows if len(row) > 1]
    dated = sum(any(is_date(cell.strip()) for cell in row[:50]) for row in split)
    return 4 * dated // (len(rows) or 1), max(Counter(map(len, split)).values(), default=0)
