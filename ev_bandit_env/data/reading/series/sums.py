"""A load or solar output that a file holds in parts: day and night registers, several meters or channels."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import comparable, named, not_saying, saying, select
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.table import Table, plain_numbers
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.text import printable

SumOf: TypeAlias = Sequence[str] | Mapping[str, object]

_PART = "<part of the sum>"  # a hidden column that names each row's part
_MOST_OFFERED = 24  # parts that a message spells out
_LONGEST_OFFERED = 80  # characters in a part's name
_ROUNDING = 0.02  # of a whole's mean, by which it may differ from the sum of its parts
_ROWS_TRIED = 2000
_MANY_GAPS = 0.2  # as a share of a load's span; a register that is left out leaves more


class Part(NamedTuple):
    name: str
    table: Table
    column: str


def checked_sum(given: SumOf | None, column: str | None, request: Request) -> SumOf | None:
    option = request.option("sum_of")
    if given is None:
        return None
    if not isinstance(given, list | tuple | Mapping) or not given:
        raise InputError(f"{option} takes a list of columns, or a dict of column to values, not {given!r:.60}.")
    if column is not None and not isinstance(given, Mapping):
        raise InputError(f"{option} names the columns to read, so leave out {request.option('column')}.")
    return given


def select_parts(tables: list[Table], labels: Mapping[str, object], request: Request) -> list[Table]:
    """The rows with these labels, each with the name of its part."""
    marked = []
    for table in select(tables, labels, request, "sum_of"):
        columns = [table.texts(named(table, name, "sum_of", request)) for name in labels]
        names = [" / ".join(map(comparable, row)) for row in zip(*columns, strict=True)]
        marked.append(replace(table.with_column(_PART, pd.Series(names, dtype=object)), hidden=table.hidden | {_PART}))
    return marked


def is_by_label(table: Table) -> bool:
    """Whether its parts are rows with a label, rather than columns."""
    return _PART in table.hidden


def parts_of(table: Table, times: list[str], columns: list[str]) -> Iterator[Part]:
    """The series in a table that are to be added. Without `sum_of` there is only one."""
    if not is_by_label(table):
        for number, column in enumerate(columns):
            yield Part(str(number), table, column)
        return
    (column,) = columns
    names = table.frame[_PART]
    moment = table.frame.groupby(times, sort=False, dropna=False).ngroup()
    take_turns = names.groupby(moment).nunique().nunique() == 1
    for name in names.unique():
        is_own = names == name
        # Registers that take turns keep each other's times, with no value, since all times together show the interval.
        is_lent = take_turns & ~moment.isin(moment[is_own]) & ~moment.duplicated()
        blanked = table.with_column(column, table.frame[column].where(is_own, ""))
        yield Part(name, blanked.rows((is_own | is_lent).to_numpy()), column)


def added(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The sum of the parts in each interval. `rows` are of one length, and say which `part` they are of."""
    by_start = rows.groupby("start")["value"]
    counts = by_start.size()
    lacking = counts.index[counts < counts.max()]
    request.report.note(f"The series is the sum of {rows['part'].nunique():,} part(s).")
    if len(lacking):
        request.report.warn(
            f"{len(lacking):,} interval(s) lack a value for some part of the sum, the first at {lacking[0]} UTC. "
            "They hold only the other parts, and so may be too low."
        )
    return by_start.sum().reset_index()


def check_like_a_register(rows: pd.DataFrame, name: str, request: Request) -> None:
    """Of a part beside a running total. A register that stands still does not show that it is one too."""
    if (rows["value"].diff() < 0).any():
        raise InputError(
            f"Some parts of the sum are running totals, but {quoted(name)} falls at times. Read them apart, and add "
            f"the series. If it is a running total too, say so with {request.option('cumulative')}."
        )
    request.report.warn(
        f"{quoted(name)} hardly rises, but is read as a running total like the other parts of the sum. If each of its "
        f"numbers is an interval's energy, read it apart. Otherwise {request.option('cumulative')} settles that."
    )


def check_gaps(rows: pd.DataFrame, interval_seconds: int, request: Request) -> None:
    """Warn of a load that lacks much of its span, as when one register is chosen of two."""
    span = (rows["start"].max() - rows["start"].min()).total_seconds() + interval_seconds
    missing = 1 - len(rows) * interval_seconds / span
    if missing > _MANY_GAPS:
        request.report.warn(
            f"The rows that are kept lack {missing:.0%} of the time that they span. If other rows hold those times, as "
            f"a night register does, add them with {request.option('sum_of')} in place of {request.option('where')}."
        )


def whole_among(table: Table, names: list[str], request: Request) -> str | None:
    """The column that in every row is the sum of the others, perhaps with what was generated and less the export."""
    if request.subject in ("prices", "carbon") or not 1 < len(names) <= _MOST_OFFERED:
        return None
    beside = [name for name in table.of_kind("number") if name not in names and measure([name]) == measure(names[:1])]
    made = saying(beside, f"{vocabulary.SOLAR}|generat|produc") if request.subject == "load" else []
    sent = [name for name in saying(beside, r"export|feed|einspeis|inject|returned") if name not in made]
    values = {name: plain_numbers(table.texts(name)).fillna(0) for name in [*names, *made, *sent]}
    total = sum(values[name] for name in names)
    own_use = sum(values[name] for name in made) - sum(values[name] for name in sent)
    for name in names:
        others = total - values[name]
        as_parts = len(names) > 2 and _are_equal(values[name], others)
        if as_parts or (made and _are_equal(values[name], others + own_use)):
            request.report.note(f"{quoted(name)} is the sum of the other columns, so it is taken for the whole.")
            return name
    return None


def _are_equal(whole: pd.Series, parts: pd.Series) -> bool:
    """But for rounding."""
    return bool(whole.any() and ((whole - parts).abs() <= _ROUNDING * whole.abs().mean()).all())


def _holds_a_subtotal(table: Table, names: list[str]) -> bool:
    """Whether some column is the sum of some others."""
    values = pd.DataFrame({name: plain_numbers(table.texts(name)[:_ROWS_TRIED]) for name in names}).fillna(0)
    for name in names:
        others = values.drop(columns=name)
        weights, *_ = np.linalg.lstsq(others, values[name])
        is_part = weights > 0.5
        if is_part.sum() > 1 and _are_equal(values[name], others.loc[:, is_part].sum(axis=1)):
            return True
    return False


def offer_of_columns(table: Table, names: list[str], request: Request) -> str:
    """A sentence that offers to add these columns, or nothing if they are not like parts of one whole."""
    units = {measure([name]) for name in names}
    if len(units) > 1 or len(_addable(names, request)) < max(len(names), 2):
        return ""
    is_beside_the_grid = 0 < len(saying(names, r"\b(grid|netz)")) < len(names)
    if is_beside_the_grid or (len(names) <= _MOST_OFFERED and _holds_a_subtotal(table, names)):
        return ""
    return _offer(repr(names), names, request)


def offer_of_labels(labels: dict[str, list[str]], request: Request) -> str:
    """The same for the labels in the columns that tell a long table's series apart."""
    addable = {column: _addable(names, request) for column, names in labels.items()}
    if not all(addable.values()) or max(map(len, addable.values())) < 2:
        return ""
    in_toml = ", ".join(f"{_toml(column)} = {_toml(names)}" for column, names in addable.items())
    every_name = [*addable, *(name for names in addable.values() for name in names)]
    return _offer(f"{addable!r}, or in a site file sum_of = {{ {in_toml} }}", every_name, request)


def _toml(value: object) -> str:
    return printable(json.dumps(value, ensure_ascii=False))


def _addable(names: list[str], request: Request) -> list[str]:
    """The names that may be of parts. There are none beside a total, or among versions of one series."""
    if request.subject in ("prices", "carbon") or saying(names, f"{vocabulary.TOTAL}|{vocabulary.VERSION}"):
        return []
    if request.subject == "solar":
        return not_saying(saying(names, vocabulary.SOLAR) or names, f"{vocabulary.NOT_SOLAR}|{vocabulary.LOAD}")
    return not_saying(names, f"{vocabulary.NOT_IMPORT}|{vocabulary.NOT_IMPORT_CODE}|{vocabulary.EXTREME}")


def _offer(value: str, names: list[str], request: Request) -> str:
    problem = "If each is only a part of the whole, as day and night registers or a site's meters are,"
    if len(names) > _MOST_OFFERED or max(map(len, names)) > _LONGEST_OFFERED:
        return f"{problem} list the parts in {request.option('sum_of')}. "
    flag = " (--solar-sum-of, once for each)" if request.subject == "solar" else ""
    return f"{problem} add them with sum_of={value}{flag}. "
