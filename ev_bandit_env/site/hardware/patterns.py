"""Choosing chargers by name, as in `chargers = ["east-*"]`."""

from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import Any

from ev_bandit_env.data.reading.common.notes import listing
from ev_bandit_env.support.errors import InputError

_MOST_LISTED = 12


def matching(key: str, patterns: Any, chargers: Collection[str]) -> set[str]:
    """The chargers that one pattern or a list of them names. Each must name some, or the error cites `key`."""
    listed = patterns if isinstance(patterns, list | tuple) else [patterns]
    found: set[str] = set()
    for pattern in listed or [""]:
        named = {name for name in chargers if name == str(pattern) or fnmatchcase(name, str(pattern))}
        if not named:
            raise InputError(
                f"{pattern!r:.60} in {key} matches no charger. The log has "
                f"{listing(sorted(set(chargers)), _MOST_LISTED)}. Give one of these, or a pattern with * in it."
            )
        found |= named
    return found
