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
    if not isinstance(node[0], list):
        return [item for item in node if isinstance(item, dict)]
    has_header = all(isinstance(cell, str) and not is_date(cell) for cell in node[0])
    if has_header:
        return _rows_as_records(node[0], node[1:])
    pairs = [row for row in node if isinstance(row, list) and len(row) == 2]
    return _rows_as_records(["time", "value"], pairs)


def _rows_as_records(names: list[Any], rows: list[Any]) -> list[Record]:
    keys = unique_names(names)
    return [dict(zip(keys, row, strict=False)) for row in rows if isinstance(row, list)]


def _object_as_records(node: Record) -> list[Record]:
    """The layouts in which a table is one object."""
    # Rows with their names: {"columns": ["time", "price"], "data": [[...], ...]}
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _rows_as_records(node["columns"], node["data"])

    # Stamps as keys: {"2024-01-31 18:00": 52.1, ...}
    if node and all(map(is_date, node)):
        return [_stamped_record(stamp, item) for stamp, item in node.items()]

    # Columns as lists: {"time": [...], "price": [...]}
    lists = {key: item for key, item in node.items() if isinstance(item, list) and item and _is_scalar(item[0])}
    longest = max(map(len, lists.values()), default=0)
    columns = {key: item for key, item in lists.items() if len(item) == longest}
    if len(columns) > 1:
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    # Columns by row number, as pandas writes them: {"time": {"0": ...}, "price": {"0": ...}}
    if len(node) > 1 and all(isinstance(item, dict) and "0" in item for item in node.values()):
        first_column = next(iter(node.values()))
        return [{key: column[row] for key, column in node.items() if row in column} for row in first_column]
    return []


def _stamped_record(stamp: str, item: Any) -> Record:
    if isinstance(item, dict):
        return {"time": stamp, **item}
    return {"time": stamp, "value": item}


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def lists_in(record: Record) -> Record:
    """The lists of records or rows in a record, or in an object just inside it."""
    items = list(record.items())
    for item in record.values():
        if isinstance(item, dict):
            items.extend(item.items())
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
