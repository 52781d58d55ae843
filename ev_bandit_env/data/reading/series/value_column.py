"""Which column of a series holds its values."""

from ev_bandit_env.data.reading.columns.lookup import absent, named, not_saying, only, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.table import Table

_MONEY = r"[$€£¥¢]|\b(eur|usd|gbp|aud|cad|chf|sek|nok|dkk|pln|ct|cents?)\b|per [km]wh"
_COUNTS = rf"{vocabulary.COUNTER}|{vocabulary.ZONE}|\b(hours?|hr|he|period|interval)\b|^(opr)?(hr|interval)$"


def value_column(table: Table, given: str | None, times: list[str], request: Request) -> str:
    """The column that the caller names, or the only one whose header fits, or the only one of measured numbers."""
    if given is not None:
        return named(table, given, "column", request)
    numbers = [name for name in table.of_kind("number") if name not in times]
    what = "price" if request.subject == "prices" else "solar generation"
    found = _prices(table, numbers) if request.subject == "prices" else _generation(numbers)
    if not found:
        raise absent(table, f"{what} column with numbers that is recognised", "column", request)
    return only(table, found, f"columns that may be the {what}", "column", request)


def _prices(table: Table, numbers: list[str]) -> list[str]:
    """Whole prices come before their parts, such as congestion and losses."""
    priced = not_saying(
        saying(numbers, f"{vocabulary.PRICE}|{_MONEY}"), r"\b(id|node|area)$|(exchange|fx|tax|vat) rate"
    )
    if priced:
        has_parts = saying(priced, vocabulary.PRICE_PART)
        return (not_saying(priced, f"{vocabulary.PRICE_PART}|energy") or priced) if has_parts else priced
    if saying(table.of_kind("empty"), vocabulary.PRICE):
        return []
    return not_saying(_measured(numbers), f"{vocabulary.NOT_PRICE}|rate")


def _generation(numbers: list[str]) -> list[str]:
    possible = not_saying(_measured(numbers), vocabulary.NOT_SOLAR)
    return saying(numbers, vocabulary.SOLAR) or saying(possible, vocabulary.GENERATION) or possible


def _measured(numbers: list[str]) -> list[str]:
    """The columns that do not just count or number things, or the only column of numbers if it has no name."""
    return not_saying(numbers, _COUNTS) or (saying(numbers, r"^column \d+$") if len(numbers) == 1 else [])
