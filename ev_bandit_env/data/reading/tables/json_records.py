"""One node of a JSON document as flat records: a list of them, a list of rows, or columns side by side."""

from typing import Any

from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.tables.table import unique_names
from ev_bandit_env.support.errors import InputError

Record = dict[str, Any]


def as_records(node: Any) -> list[Record]:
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


def lists_in(record: Record) -> Record:
    """The lists of records or rows in a record, or in an object just inside it."""
    items = [*record.items(), *(pair for item in record.values() if isinstance(item, dict) for pair in item.items())]
    return {key: item for key, item in items if isinstance(item, list) and item and not _is_scalar(item[0])}


def flatten(source: str, record: Record, prefix: str = "", depth: int = 0) -> Record:
    """The scalars of a record and of the objects inside it, under dotted names."""
    if depth > limits.MAX_JSON_DEPTH:
        raise too_deep(source)
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat.update(flatten(source, value, f"{prefix}{key}.", depth + 1))
        elif value is not None and not isinstance(value, list):
            flat[prefix + key] = str(value) if isinstance(value, bool) else value
    return flat


def too_deep(source: str) -> InputError:
    return InputError(f"{source} is nested past the limit of {limits.MAX_JSON_DEPTH} levels. Export a flat list.")
