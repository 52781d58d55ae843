"""Columns by name, rows by value, and the numbers in a column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says, words
from ev_bandit_env.data.reading.spelling.numerals import MISSING, Numerals
from ev_bandit_env.data.reading.tables.table import Table, as_label, is_unnamed, to_cell
from ev_bandit_env.support.errors import InputError

Names = str | Sequence[str]
Where = Mapping[str, object]
Result = TypeVar("Result")


def named(table: Table, name: object, keyword: str, request: Request) -> str:
    """The column that the caller means: by its header in any case and punctuation, or by a part of only one header."""
    wanted = " ".join(str(to_cell(name)).split())
    wanted_words = words(wanted)
    strictest_first: list[Callable[[str], bool]] = [
        lambda header: header == wanted,
        lambda header: header.casefold() == wanted.casefold(),
        lambda header: words(header).replace(" ", "") == wanted_words.replace(" ", ""),
        lambda header: f" {wanted_words} " in f" {words(header)} ",
        lambda header: wanted.casefold() in header.casefold(),
    ]
    if wanted:
        for matches in strictest_first:
            found = [header for header in table.names if matches(header)]
            if found:
                return only(table, found, f"columns that match {quoted(name)}", keyword, request)
    raise absent(table, f"column {quoted(name)}", keyword, request)


def all_named(table: Table, names: Names, keyword: str, request: Request) -> list[str]:
    """One column, or a date column and a time column. The pair may also be written 'date,time'."""
    if isinstance(names, str) and "," in names:
        is_one_header = any(words(names) in words(name) for name in table.names)
        if not is_one_header:
            names = names.split(",")
    given = list(names) if isinstance(names, list | tuple) else [names]
    if len(given) not in (1, 2):
        raise InputError(f"{request.option(keyword)} takes one column or a pair, such as a date and a time.")
    return [named(table, name, keyword, request) for name in given]


def date_first(table: Table, pair: list[str]) -> list[str]:
    """A date column and a time column in that order, whichever way round they were given."""
    one, other = pair
    return [one, other] if table.kind(one) in ("date", "stamp") else [other, one]


def only(table: Table, found: list[str], what: str, keyword: str, request: Request, offer: str = "") -> str:
    """The one column in `found`. If there are several, the caller is asked to choose, and the first stands in.

    `offer` is a sentence with another way out, which comes first.
    """
    if len(found) > 1:
        choose = f"{offer}Otherwise choose" if offer else "Choose"
        request.report.ask(
            (keyword, *found),
            f"{table.source} has several {what}: {listing(found)}. {choose} one with {request.option(keyword)}.",
        )
    return found[0]


def absent(table: Table, what: str, keyword: str, request: Request) -> NotFoundError:
    """The error for a table that lacks `what`, which the option `keyword` can name."""
    return NotFoundError(
        f"{table.source} has no {what}. {its_columns(table)} Name the right one with {request.option(keyword)}."
    )


def its_columns(table: Table) -> str:
    """A sentence that lists the columns. Where they have no header, their first cells show which is which."""
    names = listing(table.names)
    if len(table) and all(map(is_unnamed, table.names)):
        return f"It has no header, so its columns are {names}, which begin {listing(table.frame.iloc[0])}."
    return f"Its columns are {names}."


def saying(names: list[str], pattern: str) -> list[str]:
    """The headers whose words match a pattern of the vocabulary."""
    return [name for name in names if says(name, pattern)]


def not_saying(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if not says(name, pattern)]


class _Skipped(NamedTuple):
    """A table that lacks what is wanted, with the questions that were open when that showed."""

    table: Table
    error: NotFoundError
    questions: dict[object, str]


def read_each(tables: list[Table], read: Callable[[Table], Result], request: Request) -> list[Result]:
    """`read` of each table. One sheet or archive member may lack what is wanted, if another has it."""
    report = request.report
    results = []
    used = []
    skipped = []
    for table in tables:
        earlier_questions = dict(report.questions)
        try:
            results.append(read(table))
        except NotFoundError as error:
            if not table.container:
                raise
            skipped.append(_Skipped(table, error, report.questions))
            report.questions = earlier_questions  # A table that is skipped needs no answers.
        else:
            used.append(table)

    if not results:
        longest = max(skipped, key=lambda candidate: len(candidate.table))
        report.questions = longest.questions
        raise longest.error
    for unused in skipped:
        has_stamps = bool(unused.table.of_kind("stamp"))
        report.tell(f"Skipped {unused.table.source}, which lacks the columns that are needed.", warn=has_stamps)
    _ask_between_layouts(used, request)
    return results


def _ask_between_layouts(tables: list[Table], request: Request) -> None:
    """Sheets of one file are joined only if they have the same headers."""
    layouts: dict[str, dict[frozenset[str], str]] = {}  # for each container, the first sheet with each set of headers
    for table in tables:
        if table.sheet and table.container:
            headers = frozenset(map(words, table.names))
            sheets = layouts.setdefault(table.container, {})
            sheets.setdefault(headers, table.sheet)
    for container, sheets in layouts.items():
        if len(sheets) > 1:
            request.report.ask(
                "sheet",
                f"{container} has tables of different layouts: {listing(sheets.values())}. "
                f"Choose one with {request.option('sheet')}.",
            )


def select(tables: list[Table], where: Where | None, request: Request, keyword: str = "where") -> list[Table]:
    """The rows that hold every wanted value, or any of a list of them. Tables left with no row are left out."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"{request.option('where')} takes a dict of column to value, not {where!r:.60}.")
    for name, value in (where or {}).items():
        tables = _select(tables, name, value, keyword, request)
    return tables


def _select(tables: list[Table], name: str, value: object, keyword: str, request: Request) -> list[Table]:
    values = value if isinstance(value, list | tuple | set) else [value]
    wanted = {comparable(item) for item in values}
    found = read_each(tables, lambda table: (table, named(table, name, keyword, request)), request)
    kept = []
    seen = set()
    for table, column in found:
        codes, cells = table.distinct(column)
        labels = [comparable(cell) for cell in cells]
        seen.update(labels)
        is_wanted = np.array([label in wanted for label in labels], dtype=bool)
        kept.append(table.rows(is_wanted[codes]))
    kept = [table for table in kept if len(table)]

    first_table, first_column = found[0]
    header = quoted(first_column)
    if not kept:
        choices = sorted({label for table, column in found for label in table.labels(column)})
        raise InputError(
            f"No row of {first_table.source} has {listing(values)} in {header}. "
            f"Give {request.option(keyword)} one of: {listing(choices)}."
        )
    unseen = [item for item in values if comparable(item) not in seen]
    if unseen:
        request.report.warn(f"No row has {listing(unseen)} in {header}. Check {request.option(keyword)}.")
    request.report.note(f"Kept the rows with {listing(values)} in {header}.")
    return kept


def comparable(value: object) -> str:
    return as_label(to_cell(value)).casefold()


@dataclass(frozen=True)
class Numbers:
    """The numbers in one column."""

    values: np.ndarray  # [row]: NaN where a cell is blank or unreadable
    unreadable: np.ndarray  # [row]: whether the cell holds something that is no number
    unit: str  # what stands beside the numbers, if anything


def read_numbers(table: Table, name: str, request: Request, *, small: bool = False) -> Numbers:
    """A column's numbers. `small` says that they stay below a thousand, so that a lone mark stands for decimals."""
    codes, cells = table.distinct(name)
    numerals = Numerals(cells)
    values = numerals.values(_decimal_mark(table, name, numerals, small, request))
    no_number = np.isnan(values)
    unreadable = np.zeros(len(cells), dtype=bool)
    unreadable[no_number] = [str(cell).lower() not in MISSING for cell in cells[no_number]]
    if unreadable.any():
        request.report.warn(f"{quoted(name)} has cells that are not numbers, such as {quoted(cells[unreadable][0])}.")
    units = numerals.units()
    if len({unit.lower() for unit in units}) > 1:
        raise InputError(f"{table.source} mixes units in {quoted(name)}: {listing(units)}. Export it in one unit.")
    return Numbers(values[codes], unreadable[codes], units[0] if units else "")


def _decimal_mark(table: Table, name: str, numerals: Numerals, small: bool, request: Request) -> str:
    """The mark that the caller names, or that the column proves, or else that the rest of the table does."""
    proofs = numerals.proofs()
    place = f"{quoted(name)} of {table.source}"
    option = request.option("decimal")
    if request.decimal:
        if proofs and request.decimal not in proofs:
            raise InputError(
                f"{place} holds {listing(proofs.values())}, which does not fit {option}. Leave it out."
                f"{request.own_flag_hint('decimal')}"
            )
        return request.decimal
    if len(proofs) > 1:
        request.report.ask(
            "decimal",
            f"{place} mixes decimal marks: {listing(proofs.values())}. Export it with one, or give {option} '.' or "
            "',' to drop the cells that have the other.",
        )
    if proofs:
        return next(iter(proofs))

    ambiguous = numerals.ambiguous()
    if not ambiguous:
        return "."
    if table.separator == "," and "," not in ambiguous:
        return "."
    if small and len(ambiguous) == 1:
        request.report.note(f"The mark in {listing(ambiguous.values())} stands for decimals: thousands are too much.")
        return next(iter(ambiguous))

    others = [cell for other in table.of_kind("number") for cell in table.sample(other)]
    proofs = Numerals(np.array(others, dtype=object)).proofs()
    if len(proofs) != 1:
        request.report.ask(
            "decimal",
            f"In {place}, the mark in {listing(ambiguous.values())} may stand for decimals or for thousands. "
            f"Name the decimal mark, '.' or ',', with {option}.",
        )
        return "."
    request.report.note(f"The decimal mark is {listing(proofs)}, as in {listing(proofs.values())}.")
    return next(iter(proofs))
