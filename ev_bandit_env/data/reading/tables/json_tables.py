"""Where in a JSON document its tables are, however they are wrapped and grouped."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ev_bandit_env.data.reading.common import limits, vocabulary
from ev_bandit_env.data.reading.common.notes import NotFoundError, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.spelling.numerals import is_number
from ev_bandit_env.data.reading.tables.json_records import Record, as_records, flatten, lists_in, too_deep
from ev_bandit_env.data.reading.tables.table import Table, to_cell, unique_names
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import too_many_digits

Path = tuple[str, ...]  # the keys that lead to a place in the document
_PROBE_RECORDS = 20  # the first few of a list decide whether it is a table
_SMALLEST_NUMERIC_DATE = 20_000  # above any hour or period, and below any spreadsheet day or Unix time that is read
_EVENT = f"{vocabulary.START}|{vocabulary.END}|{vocabulary.PLUG_IN}|{vocabulary.PLUG_OUT}|stamp"
_AMOUNT = f"{vocabulary.PRICE}|{vocabulary.ENERGY}|{vocabulary.GENERATION}|{vocabulary.LOAD}|value"
_NOT_AMOUNT = r"\b(id|area|zone|code)$"
_INSTANT = f"{vocabulary.TIME}|{vocabulary.PLUG_IN}"
_TIME_OR_COUNT = f"{vocabulary.TIME}|{vocabulary.HOUR}|{vocabulary.PERIOD}"
_FIRST_ITEM = "[0]."  # in the name of a field that comes from the first item of a list


def read_records(source: str, text: str, request: Request, budget: limits.Budget) -> list[Table]:
    """One table for each place in the document that holds dated records."""
    if text.count(",") > limits.MAX_CELLS:
        raise limits.too_large(source, f"{limits.MAX_CELLS:,} cells")
    document = _parse(source, text)
    found: dict[Path, list[Record]] = defaultdict(list)
    for path, records in _Search(source, request).under(document, path=(), inherited={}):
        found[path] += records
    if not found:
        raise NotFoundError(f"{source} holds no list of records with dates. Check that the export is complete.")
    # The texts at the top of the document stand in for a table's titles.
    details = flatten(source, document) if isinstance(document, dict) else {}
    preamble = [f"{key}: {value}" for key, value in details.items() if isinstance(value, str)][: limits.MAX_COLUMNS]
    tables = []
    for path, records in found.items():
        key = ".".join(path)
        if key and len(found) == 1:
            request.report.note(f"Records come from the key {quoted(key)}.")
        name = f"{source}, key {quoted(key)}" if len(found) > 1 else source
        frame = _frame(source, records, budget)
        hidden = frozenset(column for column in frame.columns if _FIRST_ITEM in column)
        tables.append(Table(name, frame, preamble, container=source, sheet=key, hidden=hidden))
    return tables


def _parse(source: str, text: str) -> Any:
    """One JSON document, or one on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except RecursionError as error:
        raise too_deep(source) from error
    except json.JSONDecodeError as error:
        raise InputError(f"{source} is not valid JSON: {error}. Mend it there, or export it again.") from error
    except ValueError as error:
        raise too_many_digits(source) from error


class _Search:
    """A walk through one document, in search of lists of dated records."""

    def __init__(self, source: str, request: Request) -> None:
        self.source = source
        self.subject = request.subject
        self.wanted_key = str(request.sheet).casefold().split(".")[-1]

    def under(self, node: Any, path: Path, inherited: Record, depth: int = 0) -> Iterator[tuple[Path, list[Record]]]:
        """The dated records under `node`. Those inside an item of a list inherit that item's own fields."""
        if depth > limits.MAX_JSON_DEPTH:
            raise too_deep(self.source)
        records = as_records(node)
        probe = self._probe(records, path)
        if any(_is_dated(inherited | self._flat(record)) for record in probe):
            if len(inherited) * len(records) > limits.MAX_CELLS:
                raise limits.too_large(self.source, f"{limits.MAX_CELLS:,} cells")
            passed_on = _passed_on(inherited, self._flat(probe[0]))
            yield path, [passed_on | self._flat(record | _first_items(record)) for record in records]
        elif isinstance(node, dict):
            for key, child in node.items():
                yield from self.under(child, (*path, key), inherited, depth + 1)
        elif isinstance(node, list):
            for child in node:
                own = self._flat(child) if isinstance(child, dict) else {}
                limits.check_columns(self.source, len(own))
                yield from self.under(child, path, inherited | own, depth + 1)

    def _probe(self, records: list[Record], path: Path) -> list[Record]:
        """Those of the first records that may be rows of a table.

        Records that list others are rows only if they are not a mere summary, or if the caller names their key.
        """
        probe = records[:_PROBE_RECORDS]
        if path and path[-1].casefold() == self.wanted_key:
            return probe
        for record in probe:
            for key, items in lists_in(record).items():
                if key.casefold() == self.wanted_key or self._is_detail(probe[0], key, items):
                    return []
        return [record for record in probe if not self._is_parent(record)]

    def _is_detail(self, outer: Record, key: str, items: list[Any]) -> bool:
        """Whether the listed records are what is wanted: finer intervals of a series, or the sessions of a group."""
        rows = [self._flat(record) for record in as_records(items[:2])]
        if not rows or not _amounts(rows[0]):
            return False
        first = rows[0]
        if self.subject == "sessions":
            is_group = says(key, "session|transaction") or not _events(self._flat(outer))
            return is_group and len(_events(first)) > 1
        # Intervals have a time that changes from one to the next.
        times = [name for name, item in first.items() if is_date(item) or says(name, _TIME_OR_COUNT)]
        return any(first[name] != rows[-1].get(name) for name in times)

    def _is_parent(self, record: Record) -> bool:
        """Whether a record only groups others: it lists records, and has no price or energy of its own."""
        return bool(lists_in(record)) and not _amounts(self._flat(record))

    def _flat(self, record: Record) -> Record:
        return flatten(self.source, record)


def _events(record: Record) -> list[str]:
    """The keys of times at which something begins or ends."""
    return [key for key, item in record.items() if says(key, _EVENT) and _is_dated({key: item})]


def _passed_on(inherited: Record, own: Record) -> Record:
    """A group's totals, means and span are not those of records that have amounts and dates themselves."""
    summaries = []
    if _amounts(own):
        summaries += _amounts(inherited)
        if _is_dated(own):
            summaries += _events(inherited)
    return {key: value for key, value in inherited.items() if key not in summaries}


def _amounts(record: Record) -> list[str]:
    """The keys of prices, energies and the like."""
    numbers = [key for key, item in record.items() if is_number(to_cell(item))]
    return [key for key in numbers if says(key, _AMOUNT) and not says(key, _NOT_AMOUNT)]


def _first_items(record: Record) -> Record:
    """Of a list such as a driver's inputs, the first item is what was known at the start. The others are edits."""
    return {f"{key}[0]": item[0] for key, item in lists_in(record).items() if isinstance(item[0], dict)}


def _is_dated(record: Record) -> bool:
    """Whether a record has a written date, or a large number under a key that speaks of time."""
    for key, value in record.items():
        if is_date(value):
            return True
        if isinstance(value, int | float) and value > _SMALLEST_NUMERIC_DATE and says(key, _INSTANT):
            return True
    return False


def _frame(source: str, records: list[Record], budget: limits.Budget) -> pd.DataFrame:
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_columns(source, len(keys))
    budget.spend(source, cells=len(keys) * len(records))
    columns = ([record.get(key, "") for record in records] for key in keys)
    return pd.DataFrame(dict(zip(unique_names(keys), columns, strict=True)), dtype=object)
