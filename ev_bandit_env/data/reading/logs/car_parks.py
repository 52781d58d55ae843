"""Which car park each session of a charging log was in."""

from typing import Literal, TypeAlias

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import named, not_saying, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table, as_label

CarParkColumn: TypeAlias = str | Literal[False] | None
Candidates: TypeAlias = dict[int, pd.Series]  # by the rank of its header: a column's labels, named by that header


def candidates(table: Table, given: CarParkColumn, taken: list[str], request: Request) -> Candidates:
    """The columns that may name car parks. Only all the tables together show which of them names several."""
    if given is False or given == "":
        return {}
    if given is not None:
        return {0: _labels(table, named(table, given, "car_park_column", request))}
    unused = [name for name in table.of_kind("text", "number") if name not in taken]
    names = not_saying(unused, vocabulary.NOT_CAR_PARK)
    found = {}
    for rank, pattern in enumerate(vocabulary.CAR_PARKS):
        columns = [_labels(table, name) for name in saying(names, pattern)]
        if columns:
            found[rank] = max(columns, key=lambda labels: (labels.nunique(), labels.count()))
    return found


def _labels(table: Table, name: str) -> pd.Series:
    codes, cells = table.distinct(name)
    labels = [None if str(cell).lower() in MISSING else as_label(cell) for cell in cells]
    return pd.Series(labels, dtype=object, name=name).take(codes).reset_index(drop=True)


def car_parks(found: list[Candidates], lengths: list[int]) -> pd.Series:
    """Each row's car park, from the best column that names several, and under its header. All None without one.

    `found` and `lengths` have an entry for each table.
    """
    for rank in range(len(vocabulary.CAR_PARKS)):
        headers = [columns[rank].name for columns in found if rank in columns]
        pieces = [columns.get(rank, _blank(length)) for columns, length in zip(found, lengths, strict=True)]
        labels = pd.concat(pieces, ignore_index=True)
        # As for `where`, letter case makes no difference. The first spelling stands for the others.
        spellings = {label.casefold(): label for label in labels.dropna().unique()[::-1]}
        if len(spellings) > 1:
            spelled = [label and spellings[label.casefold()] for label in labels]
            return pd.Series(spelled, dtype=object, name=headers[0])
    return _blank(sum(lengths))


def _blank(length: int) -> pd.Series:
    return pd.Series([None] * length, dtype=object)
