"""The circuits of a site file's `[grid]`: groups of chargers that share a limit."""

import math
from collections.abc import Collection
from itertools import combinations
from typing import Any, NamedTuple

from ev_bandit_env.data.reading.common.notes import listing
from ev_bandit_env.site.hardware.chargers import true_or_false
from ev_bandit_env.site.hardware.patterns import matching
from ev_bandit_env.support.errors import InputError, check_keys, not_negative

MAX_CIRCUITS = 500


class Circuit(NamedTuple):
    name: str
    key: str  # how a message names it
    chargers: set[str]
    limit_kw: float = math.inf
    limit_amps: float = math.inf  # on each line
    built_in: bool = False  # whether the hardware keeps it with no controller


def circuits_of(chargers: Collection[str], listed: Any, limit_kw: Any, limit_amps: Any) -> list[Circuit]:
    """Each circuit before those that contain it. The last is the grid connection, with the two limits given."""
    if not isinstance(listed, list | tuple) or len(listed) > MAX_CIRCUITS:
        raise InputError(
            f"grid.circuits must be a list of at most {MAX_CIRCUITS}, as in "
            '[{ name = "east", limit_kw = 22, chargers = ["east-*"] }].'
        )
    circuits = [_circuit(at, table, chargers) for at, table in enumerate(listed)]
    _check_nested(circuits)
    circuits = _with_distinct_names(circuits)
    grid = Circuit(
        name="grid",
        key="[grid]",
        chargers=set(chargers),
        limit_kw=math.inf if limit_kw is None else limit_kw,
        limit_amps=math.inf if limit_amps is None else limit_amps,
    )
    return [*sorted(circuits, key=lambda circuit: len(circuit.chargers)), grid]


def _circuit(at: int, table: Any, chargers: Collection[str]) -> Circuit:
    key = f"grid.circuits[{at}]"
    check_keys(key, table, ["chargers"], ["limit_kw", "limit_amps", "name", "built_in"])
    name = str(table.get("name", f"circuits[{at}]"))
    if "name" in table:
        key += f" ({table['name']!r:.60})"
    held = matching(key, table["chargers"], chargers)
    limits = {
        unit: not_negative(f"{unit} of {key}", table[unit]) for unit in ("limit_kw", "limit_amps") if unit in table
    }
    if not limits:
        raise InputError(f"{key} has no limit. Give it limit_kw, limit_amps or both.")
    built_in = true_or_false(f"built_in of {key}", table.get("built_in", False))
    return Circuit(name, key, held, built_in=built_in, **limits)


def _with_distinct_names(circuits: list[Circuit]) -> list[Circuit]:
    """Tables are by name, so one that is taken gets its circuit's place as well."""
    names = ["grid", *(circuit.name for circuit in circuits)]
    return [
        circuit if names.count(circuit.name) == 1 else circuit._replace(name=f"{circuit.name} [{at}]")
        for at, circuit in enumerate(circuits)
    ]


def _check_nested(circuits: list[Circuit]) -> None:
    for one, other in combinations(circuits, 2):
        shared = one.chargers & other.chargers
        if shared and shared not in (one.chargers, other.chargers):
            raise InputError(
                f"{one.key} and {other.key} partly overlap: both hold {listing(sorted(shared), 4)}, and each holds "
                "others too. Circuits must be nested or apart: change their chargers."
            )
