"""Columns by name, rows by value, and the numbers in a column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says, words
from ev_bandit_env.data.reading.spelling.numerals import MISSING, Numerals
from ev_bandit_env.data.reading.tables.table import Table, as_label, to_cell
from ev_bandit_env.support.errors import InputError

Names = str | Sequence[str]
Where = Mapping[str, object]
Result = TypeVar("Result")


def named(table: Table, name: object, keyword: str, request: Request) -> str:
    """The column that the caller means: by its header in any case and punctuation, or by a part of only one header."""
    wanted = " ".join(str(to_cell(name)).split())
    key = words(wanted)
    tests: list[Callable[[str], bool]] = [
        lambda header: header == wanted,
        lambda header: header.casefold() == wanted.casefold(),
        lambda header: words(header).replace(" ", "") == key.replace(" ", ""),
        lambda header: f" {key} " in f" {words(header)} ",
        lambda header: wanted.casefold() in header.casefold(),
    ]
    for test in tests if wanted else ():
        if found := list(filter(test, table.names)):
            return only(table, found, f"columns that match {quoted(name)}", keyword, request)
    raise absent(table, f"column {quoted(name)}", keyword, request)


def all_named(table: Table, names: Names, keyword: str, request: Request) -> list[str]:
    """One column, or a date column and a time column. The pair may also be written 'date,time'."""
    if isinstance(names, str) and "," in names and not any(words(names) in words(name) for name in table.names):
        names = names.split(",")
    given = list(names) if isinstance(names, list | tuple) else [names]
    if len(given) not in (1, 2):
        raise InputError(f"{request.option(keyword)} takes one column or a pair, such as a date and a time.")
    return [named(table, name, keyword, request) for name in given]


def only(table: Table, found: list[str], what: str, keyword: str, request: Request) -> str:
    if len(found) > 1:
        request.report.ask(
            (keyword, *found),
            f"{table.source} has several {what}: {listing(found)}. Choose one with {request.option(keyword)}.",
        )
    return found[0]


def absent(table: Table, what: str, keyword: str, request: Request) -> NotFoundError:
    return NotFoundError(
        f"{table.source} has no {what}. Its columns are {listing(table.names)}. "
        f"Name the right one with {request.option(keyword)}."
    )


def saying(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if says(name, pattern)]


def not_saying(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if not says(name, pattern)]


def read_each(tables: list[Table], read: Callable[[Table], Result], request: Request) -> list[Result]:
    """`read` of each table. One sheet or archive member may lack what is wanted, if another has it."""
    results, lacking = [], []
    layouts: dict[str, dict[frozenset[str], str]] = {}
    report = request.report
    for table in tables:
        earlier = dict(report.questions)
        try:
            results.append(read(table))
        except NotFoundError as error:
            if not table.container:
                raise
            lacking.append((table, error, report.questions))
            report.questions = earlier
        else:
            if table.sheet and table.container:
                layouts.setdefault(table.container, {}).setdefault(frozenset(map(words, table.names)), table.sheet)
    if not results:
        _, fault, report.questions = max(lacking, key=lambda skipped: len(skipped[0]))
        raise fault
    for table, *_ in lacking:
        tell = report.warn if table.of_kind("stamp") else report.note
        tell(f"Skipped {table.source}, which lacks the columns that are needed.")
    for container, sheets in layouts.items():
        if len(sheets) > 1:
            report.ask(
                "sheet",
                f"{container} has tables of different layouts: {listing(sheets.values())}. "
                f"Choose one with {request.option('sheet')}.",
            )
    return results


def select(tables: list[Table], where: Where | None, request: Request) -> list[Table]:
    """The rows that hold every wanted value, or any of a list of them. Tables left with no row are left out."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"{request.option('where')} takes a dict of column to value, not {where!r:.60}.")
    for name, value in (where or {}).items():
        tables = _select(tables, name, value, request)
    return tables


def _select(tables: list[Table], name: str, value: object, request: Request) -> list[Table]:
    values = value if isinstance(value, list | tuple | set) else [value]
    wanted = {_comparable(item) for item in values}
    found = read_each(tables, lambda table: (table, named(table, name, "where", request)), request)
    kept, seen = [], set()
    for table, column in found:
        codes, cells = table.distinct(column)
        labels = list(map(_comparable, cells))
        seen.update(labels)
        kept.append(table.rows(np.array([label in wanted for label in labels], dtype=bool)[codes]))
    if not any(kept):
        choices = sorted({label for table, column in found for label in table.labels(column)})
        raise InputError(
            f"No row of {found[0][0].source} has {listing(values)} in {quoted(found[0][1])}. "
            f"Give {request.option('where')} one of: {listing(choices)}."
        )
    if unseen := [item for item in values if _comparable(item) not in seen]:
        request.report.warn(f"No row has {listing(unseen)} in {quoted(found[0][1])}. Check {request.option('where')}.")
    request.report.note(f"Kept the rows with {listing(values)} in {quoted(found[0][1])}.")
    return [table for table in kept if len(table)]


def _comparable(value: object) -> str:
    return as_label(to_cell(value)).casefold()


@dataclass(frozen=True)
class Numbers:
    """`values` is NaN where a cell is blank or unreadable. `unit` is what stands beside the numbers, if anything."""

    values: np.ndarray
    unreadable: np.ndarray
    unit: str


def read_numbers(table: Table, name: str, request: Request, *, small: bool = False) -> Numbers:
    """`small` says that the quantity stays below a thousand, so that a lone mark in it stands for decimals."""
    codes, cells = table.distinct(name)
    numerals = Numerals(cells)
    values = numerals.values(_decimal_mark(table, name, numerals, small, request))
    unreadable = np.isnan(values)
    unreadable[unreadable] = [str(cell).lower() not in MISSING for cell in cells[unreadable]]
    if unreadable.any():
        request.report.warn(f"{quoted(name)} has cells that are not numbers, such as {quoted(cells[unreadable][0])}.")
    units = numerals.units()
    if len({unit.lower() for unit in units}) > 1:
        raise InputError(f"{table.source} mixes units in {quoted(name)}: {listing(units)}. Export it in one unit.")
    return Numbers(values[codes], unreadable[codes], units[0] if units else "")


def _decimal_mark(table: Table, name: str, numerals: Numerals, small: bool, request: Request) -> str:
    """The mark that the caller names, or that the column proves, or else that the rest of the table does."""
    proofs, place, option = numerals.proofs(), f"{quoted(name)} of {table.source}", request.option("decimal")
    if request.decimal:
        if proofs and request.decimal not in proofs:
            raise InputError(
                f"{place} holds {listing(proofs.values())}, which does not fit {option}. Leave it out."
                f"{request.alone('decimal')}"
            )
        return request.decimal
    if len(proofs) > 1:
        request.report.ask(
            "decimal",
            f"{place} mixes decimal marks: {listing(proofs.values())}. Export it with one, or give {option} '.' or "
            "',' to drop the cells that have the other.",
        )
    doubtful = numerals.doubtful()
    if proofs or not doubtful:
        return next(iter(proofs), ".")
    if table.separator == "," and "," not in doubtful:
        return "."
    if small and len(doubtful) == 1:
        request.report.note(f"The mark in {listing(doubtful.values())} stands for decimals: thousands are too much.")
        return next(iter(doubtful))
    others = [cell for other in table.of_kind("number") for cell in table.sample(other)]
    proofs = Numerals(np.array(others, dtype=object)).proofs()
    if len(proofs) != 1:
        request.report.ask(
            "decimal",
            f"In {place}, the mark in {listing(doubtful.values())} may stand for decimals or for thousands. "
            f"Name the decimal mark, '.' or ',', with {option}.",
        )
        return "."
    request.report.note(f"The decimal mark is {listing(proofs)}, as in {listing(proofs.values())}.")
    return next(iter(proofs))
