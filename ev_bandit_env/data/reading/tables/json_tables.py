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

Path = tuple[str, ...]
_PROBE = 20
_EVENT = f"{vocabulary.START}|{vocabulary.END}|{vocabulary.PLUG_IN}|{vocabulary.PLUG_OUT}|stamp"
_FIRST = "[0]."


def read_records(source: str, text: str, request: Request, budget: limits.Budget) -> list[Table]:
    """One table for each place in the document that holds dated records."""
    if text.count(",") > limits.MAX_CELLS:
        raise limits.too_large(source, f"{limits.MAX_CELLS:,} cells")
    document = _parse(source, text)
    found: dict[Path, list[Record]] = defaultdict(list)
    for path, records in _search(source, document, (), {}, request):
        found[path] += records
    if not found:
        raise NotFoundError(f"{source} holds no list of records with dates. Check that the export is complete.")
    details = flatten(source, document) if isinstance(document, dict) else {}
    preamble = [f"{key}: {value}" for key, value in details.items() if isinstance(value, str)][: limits.MAX_COLUMNS]
    tables = []
    for path, records in found.items():
        key = ".".join(path)
        if key and len(found) == 1:
            request.report.note(f"Records come from the key {quoted(key)}.")
        name = f"{source}, key {quoted(key)}" if len(found) > 1 else source
        frame = _frame(source, records, budget)
        hidden = frozenset(column for column in frame.columns if _FIRST in column)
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
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {error}. Mend it there, or export it again.") from error


def _search(
    source: str, node: Any, path: Path, inherited: Record, request: Request, depth: int = 0
) -> Iterator[tuple[Path, list[Record]]]:
    """The dated records under `node`. Those inside an item of a list inherit that item's own fields.

    Records that list others are a table only if they are not a mere summary, or if the caller names their key.
    """
    if depth > limits.MAX_JSON_DEPTH:
        raise too_deep(source)
    records, named = as_records(node), str(request.sheet).casefold().split(".")[-1]
    probe = records[:_PROBE]
    if not path or path[-1].casefold() != named:
        inner = (item for record in probe for item in lists_in(record).items())
        if any(key.casefold() == named or _is_detail(source, probe[0], key, items, request) for key, items in inner):
            probe = []
        probe = [record for record in probe if not _is_parent(source, record)]
    if any(_is_dated(inherited | flatten(source, record)) for record in probe):
        if len(inherited) * len(records) > limits.MAX_CELLS:
            raise limits.too_large(source, f"{limits.MAX_CELLS:,} cells")
        passed_on = _passed_on(inherited, flatten(source, probe[0]))
        yield path, [passed_on | flatten(source, record | _first_items(record)) for record in records]
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _search(source, child, (*path, key), inherited, request, depth + 1)
    elif isinstance(node, list):
        for child in node:
            own = flatten(source, child) if isinstance(child, dict) else {}
            limits.check_columns(source, len(own))
            yield from _search(source, child, path, inherited | own, request, depth + 1)


def _is_detail(source: str, outer: Record, key: str, items: list[Any], request: Request) -> bool:
    """Whether the listed records are what is wanted: finer intervals of a series, or the sessions of a group."""
    rows = [flatten(source, record) for record in as_records(items[:2])]
    if not rows or not _amounts(rows[0]):
        return False
    if request.subject == "sessions":
        is_group = says(key, "session|transaction") or not _events(flatten(source, outer))
        return is_group and len(_events(rows[0])) > 1
    timely = f"{vocabulary.TIME}|{vocabulary.HOUR}|{vocabulary.PERIOD}"
    return any((is_date(item) or says(name, timely)) and item != rows[-1].get(name) for name, item in rows[0].items())


def _events(record: Record) -> list[str]:
    """The keys of times at which something begins or ends."""
    return [key for key, item in record.items() if says(key, _EVENT) and _is_dated({key: item})]


def _passed_on(inherited: Record, own: Record) -> Record:
    """A group's totals, means and span are not those of records that have amounts and dates themselves."""
    summaries = _amounts(inherited) + (_events(inherited) if _is_dated(own) else []) if _amounts(own) else []
    return {key: value for key, value in inherited.items() if key not in summaries}


def _amounts(record: Record) -> list[str]:
    amounts = f"{vocabulary.PRICE}|{vocabulary.ENERGY}|{vocabulary.GENERATION}|{vocabulary.LOAD}|value"
    numbers = [key for key, item in record.items() if is_number(to_cell(item))]
    return [key for key in numbers if says(key, amounts) and not says(key, r"\b(id|area|zone|code)$")]


def _first_items(record: Record) -> Record:
    """Of a list such as a driver's inputs, the first item is what was known at the start. The others are edits."""
    return {f"{key}[0]": item[0] for key, item in lists_in(record).items() if isinstance(item[0], dict)}


def _is_parent(source: str, record: Record) -> bool:
    """Whether a record only groups others: it lists records, and has no price or energy of its own."""
    return bool(lists_in(record)) and not _amounts(flatten(source, record))


def _is_dated(record: Record) -> bool:
    timely = f"{vocabulary.TIME}|{vocabulary.PLUG_IN}"
    return any(
        is_date(value) or (isinstance(value, int | float) and value > 20_000 and says(key, timely))
        for key, value in record.items()
    )


def _frame(source: str, records: list[Record], budget: limits.Budget) -> pd.DataFrame:
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_columns(source, len(keys))
    budget.spend(source, cells=len(keys) * len(records))
    columns = ([record.get(key, "") for record in records] for key in keys)
    return pd.DataFrame(dict(zip(unique_names(keys), columns, strict=True)), dtype=object)
