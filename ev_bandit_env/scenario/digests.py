"""What a digest hashes: named fields, so that a class can gain a field and keep the digests that users have stored.

A class lists in `_FIRST_FIELDS` the fields that it had when its digests were first released, in the order in which
they are hashed. Never edit that list. Any other field is hashed under its name, and only if it is not at its default.
"""

import dataclasses
import json
from typing import Any

import numpy as np


def named_fields(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that count: its first ones, unless they are None, and then its added ones."""
    first = {name: getattr(value, name) for name in _first_names(value)}
    given = {name: each for name, each in first.items() if each is not None}
    return given | added_fields(value)


def added_fields(value: Any) -> dict[str, Any]:
    """The fields that are not among the first and not at their default, in the order of their names."""
    added = {}
    for field in sorted(dataclasses.fields(value), key=lambda field: field.name):
        current = getattr(value, field.name)
        if field.name not in _first_names(value) and not _is_default(field, current):
            added[field.name] = current
    return added


def as_json(value: Any) -> bytes:
    """The bytes to hash. An array is written as nested lists, and a dataclass as its named fields."""
    return json.dumps(value, default=_plain).encode()


def _first_names(value: Any) -> tuple[str, ...]:
    return getattr(value, "_FIRST_FIELDS", ())


def _is_default(field: dataclasses.Field[Any], current: Any) -> bool:
    if field.default is not dataclasses.MISSING:
        return as_json(current) == as_json(field.default)
    if field.default_factory is not dataclasses.MISSING:
        return as_json(current) == as_json(field.default_factory())
    return False


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return named_fields(value)
