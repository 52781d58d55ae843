"""What a tariff from OpenEI's Utility Rate Database (URDB) has that our bill leaves out."""

from typing import Any

_NOT_MODELLED = {
    "coincident demand charges": ("coincidentratestructure",),
    "reactive power charges": ("demandreactivepowercharge", "demandreactpwrcharge"),
    "minimum bills": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "monthly fuel adjustments": ("fueladjustmentsmonthly",),
    "fixed charges, which no policy changes": ("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge"),
}
_IN_WORDS = ("energyattrs", "demandattrs", "fixedattrs", "energykeyvals", "demandkeyvals", "fixedkeyvals")
_COMMENTS = ("energycomments", "demandcomments")
_MOST_NAMED = 4  # of the terms that it gives only in words


def unread_parts(rate: dict[str, Any]) -> list[str]:
    """Those that its keys give away. The reader adds those that depend on how it is read."""
    parts = [part for part, keys in _NOT_MODELLED.items() if any(holds_a_number(rate.get(key)) for key in keys)]
    terms = [name for key in _IN_WORDS for name in _names(rate.get(key))]
    terms += [f"{key}: {rate[key]!s}" for key in _COMMENTS if str(rate.get(key, "")).strip()]
    if terms:
        named = "; ".join(f"{term:.60}" for term in terms[:_MOST_NAMED])
        parts.append(f"terms that it gives only in words ({named}{'; and more' if len(terms) > _MOST_NAMED else ''})")
    return parts


def _names(terms: Any) -> list[str]:
    """A term is written as {name: value}, or as {"key": name, "val": value}."""
    listed = terms if isinstance(terms, list) else [terms]
    named = [[term["key"]] if "key" in term else list(term) for term in listed if isinstance(term, dict)]
    return [str(name) for names in named for name in names]


def holds_a_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(holds_a_number, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float) and value != 0
