"""Tables in JSON: lists of records, lists of rows and columns side by side, however they are wrapped."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ev_bandit_env.data.reading.common import limits, vocabulary
from ev_bandit_env.data.reading.common.notes import NotFoundError, quoted
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.spelling.numerals import is_number
from ev_bandit_env.data.reading.tables.table import Table, to_cell, unique_names
from ev_bandit_env.support.errors import InputError

Record = dict[str, Any]
Path = tuple[str, ...]
_PROBE = 20
_FIRST = "[0]."


def read_records(source: str, text: str, budget: limits.Budget) -> list[Table]:
    """One table for each place in the document that holds dated records."""
    if text.count(",") > limits.MAX_CELLS:
        raise limits.too_large(source, f"{limits.MAX_CELLS:,} cells")
    document = _parse(source, text)
    found: dict[Path, list[Record]] = defaultdict(list)
    for path, records in _search(source, document, (), {}):
        found[path] += records
    if not found:
        raise NotFoundError(f"{source} holds no list of records with dates. Check that the export is complete.")
    details = _flatten(source, document) if isinstance(document, dict) else {}
    preamble = [f"{key}: {value}" for key, value in details.items() if isinstance(value, str)][: limits.MAX_COLUMNS]
    tables = []
    for path, records in found.items():
        key = ".".join(path)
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
        raise _too_deep(source) from error
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {error}. Mend it there, or export it again.") from error


def _too_deep(source: str) -> InputError:
    return InputError(f"{source} is nested past the limit of {limits.MAX_JSON_DEPTH} levels. Export a flat list.")


def _search(
    source: str, node: Any, path: Path, inherited: Record, depth: int = 0
) -> Iterator[tuple[Path, list[Record]]]:
    """The dated records under `node`. Those inside an item of a list inherit that item's own fields."""
    if depth > limits.MAX_JSON_DEPTH:
        raise _too_deep(source)
    records = _as_records(node)
    probe = [record for record in records[:_PROBE] if not _is_parent(source, record)]
    if any(_is_dated(inherited | _flatten(source, record)) for record in probe):
        if len(inherited) * len(records) > limits.MAX_CELLS:
            raise limits.too_large(source, f"{limits.MAX_CELLS:,} cells")
        yield path, [inherited | _flatten(source, record | _first_items(record)) for record in records]
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _search(source, child, (*path, key), inherited, depth + 1)
    elif isinstance(node, list):
        for child in node:
            own = _flatten(source, child) if isinstance(child, dict) else {}
            limits.check_columns(source, len(own))
            yield from _search(source, child, path, inherited | own, depth + 1)


def _first_items(record: Record) -> Record:
    """Of a list such as a driver's inputs, the first item is what was known at the start. The others are edits."""
    lists = {key: item for key, item in record.items() if isinstance(item, list) and item}
    return {f"{key}[0]": item[0] for key, item in lists.items() if isinstance(item[0], dict)}


def _as_records(node: Any) -> list[Record]:
    if isinstance(node, dict):
        return _object_as_records(node)
    if not isinstance(node, list) or not node:
        return []
    if isinstance(node[0], list):
        named = all(isinstance(cell, str) and not is_date(cell) for cell in node[0])
        return _rows_as_records(node[0], node[1:]) if named else _rows_as_records(["time", "value"], node, exact=True)
    return [item for item in node if isinstance(item, dict)]


def _rows_as_records(names: list[Any], rows: list[Any], *, exact: bool = False) -> list[Record]:
    keys = unique_names(names)
    rows = [row for row in rows if isinstance(row, list) and (not exact or len(row) == len(keys))]
    return [dict(zip(keys, row, strict=False)) for row in rows]


def _object_as_records(node: Record) -> list[Record]:
    """The layouts in which a table is one object: rows with their names, stamps as keys, or columns."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _rows_as_records(node["columns"], node["data"])
    if node and all(map(is_date, node)):
        return [{"time": key, **(item if isinstance(item, dict) else {"value": item})} for key, item in node.items()]
    lists = {key: item for key, item in node.items() if isinstance(item, list) and item and _is_scalar(item[0])}
    longest = max(map(len, lists.values()), default=0)
    columns = {key: item for key, item in lists.items() if len(item) == longest}
    if len(columns) > 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if len(node) > 1 and all(isinstance(item, dict) and "0" in item for item in node.values()):
        return [{key: item[row] for key, item in node.items() if row in item} for row in next(iter(node.values()))]
    return []


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_parent(source: str, record: Record) -> bool:
    """Whether a record only groups others: it lists records, and has no price or energy of its own."""
    if not any(isinstance(item, list) and item and not _is_scalar(item[0]) for item in record.values()):
        return False
    amounts = f"{vocabulary.PRICE}|{vocabulary.ENERGY}|value"
    return not any(says(key, amounts) and is_number(to_cell(item)) for key, item in _flatten(source, record).items())


def _is_dated(record: Record) -> bool:
    timely = f"{vocabulary.TIME}|{vocabulary.PLUG_IN}"
    return any(
        is_date(value) or (isinstance(value, int | float) and value > 20_000 and says(key, timely))
        for key, value in record.items()
    )


def _flatten(source: str, record: Record, prefix: str = "", depth: int = 0) -> Record:
    """The scalars of a record and of the objects inside it, under dotted names."""
    if depth > limits.MAX_JSON_DEPTH:
        raise _too_deep(source)
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(_flatten(source, value, f"{prefix}{key}.", depth + 1))
        elif value is not None and not isinstance(value, list):
            flat[prefix + key] = str(value) if isinstance(value, bool) else value
    return flat


def _frame(source: str, records: list[Record], budget: limits.Budget) -> pd.DataFrame:
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check_columns(source, len(keys))
    budget.spend(source, cells=len(keys) * len(records))
    columns = ([record.get(key, "") for record in records] for key in keys)
    return pd.DataFrame(dict(zip(unique_names(keys), columns, strict=True)), dtype=object)
