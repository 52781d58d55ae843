"""The chargers' power, and the circuits that they hang on."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report, listing
from ev_bandit_env.site.records.stays import charger_names
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative

MAX_CIRCUITS = 500
SHORTEST_HOURS = 5 / 60  # a log's stamps are too coarse to give the power of a shorter session
WARN_SHARE = 0.02  # of a charger's energy, beyond the power given for it; less is only noted
STAY_QUANTILE = 0.98  # of a charger's sessions' mean power over their stays, so that a faulty row does not count
CHARGING_QUANTILE = 0.9  # of that up to the end of charging, which is more often near full power, and more often faulty


class Wiring(NamedTuple):
    """Circuits come before those that contain them. The last is the grid connection, which holds every connector."""

    kw: Array  # [connector]
    min_kw: Array  # [connector]
    circuit: Array  # [connector]: the innermost that holds it
    limit_kw: Array  # [circuit]
    parent: Array  # [circuit]: the next one out, or -1
    members: Array  # the connectors of each circuit in turn
    first_member: Array  # [circuit + 1]: where each begins in `members`


def charger_power(log: pd.DataFrame, kw: float | None, by_name: Any, report: Report) -> dict[str, float]:
    """Each charger's kW: as given, or estimated from the log."""
    names = charger_names(log)
    ends = log["departure"] if "charging_end" not in log else log["charging_end"].fillna(log["departure"])
    hours = ((ends - log["arrival"]).dt.total_seconds() / 3600).clip(lower=SHORTEST_HOURS)
    given = _given_power(list(names.unique()), kw, by_name)
    stayed = (log["departure"] - log["arrival"]).dt.total_seconds() / 3600
    over_stay = (log["energy_kwh"] / stayed.clip(lower=SHORTEST_HOURS)).groupby(names).quantile(STAY_QUANTILE, "higher")
    seen = np.maximum(over_stay, (log["energy_kwh"] / hours).groupby(names).quantile(CHARGING_QUANTILE, "higher"))
    estimated = {name: max(0.1, float(np.ceil(seen[name] * 10 - 1e-6) / 10)) for name in seen.index.difference(given)}
    if estimated:
        report.note(
            f"Chargers' power is estimated from the log, in kW: {_with_power(estimated)}. It is too low where EVs "
            "always stay on after they are full. Set it with chargers.kw or chargers.kw_by_name."
        )
    stayed += 1 / 60  # stamps may be rounded to the minute
    beyond = log["energy_kwh"] > 1.1 * names.map(given).astype(float) * stayed + 0.5
    if beyond.any():
        reached = (log["energy_kwh"] / stayed)[beyond].groupby(names).max().sort_values(ascending=False)
        excess = (log["energy_kwh"] - names.map(given).astype(float) * stayed)[beyond].groupby(names).sum()
        matters = (excess / log["energy_kwh"].groupby(names).sum()).max() > WARN_SHARE
        (report.warn if matters else report.note)(
            f"The log contradicts the power given for these chargers, which reach, in kW: "
            f"{_with_power(dict(reached))}. "
            f"Sessions that took more than that power allows: {beyond.sum():,}. If the log is right, raise chargers.kw "
            "or name them in chargers.kw_by_name."
        )
    return given | estimated


def _with_power(power: Mapping[str, float], most: int = 12) -> str:
    more = f" and {len(power) - most:,} more, from {min(power.values()):.1f} to {max(power.values()):.1f} in all"
    return ", ".join(f"{name!r:.60} {power[name]:.1f}" for name in list(power)[:most]) + more * (len(power) > most)


def _given_power(chargers: list[str], kw: float | None, by_name: Any) -> dict[str, float]:
    given = {} if kw is None else dict.fromkeys(chargers, finite_number("chargers.kw", kw, positive=True))
    if not isinstance(by_name, Mapping):
        raise InputError('chargers.kw_by_name must be a table of names, as in kw_by_name = { "fast-*" = 40 }.')
    for pattern, power in by_name.items():
        checked = finite_number(f"chargers.kw_by_name[{pattern!r}]", power, positive=True)
        given |= dict.fromkeys(_matching("chargers.kw_by_name", pattern, chargers), checked)
    return given


def _matching(key: str, pattern: Any, chargers: Iterable[str]) -> set[str]:
    found = {name for name in chargers if name == str(pattern) or fnmatchcase(name, str(pattern))}
    if not found:
        raise InputError(
            f"{pattern!r:.60} in {key} matches no charger. The log has {listing(sorted(set(chargers)), 12)}. Give one "
            "of these, or a pattern with * in it."
        )
    return found


def wire(chargers: list[str], power: Mapping[str, float], min_kw: Any, limit_kw: float | None, circuits: Any) -> Wiring:
    """`chargers` has the charger of each connector."""
    kw, least = np.array([power[name] for name in chargers]), not_negative("chargers.min_kw", min_kw)
    if least > kw.min():
        raise InputError(
            f"chargers.min_kw is {least:g}, but the charger {chargers[kw.argmin()]!r} gives at most {kw.min():g} kW. "
            "Lower min_kw, or raise chargers.kw."
        )
    nested = [*_checked_circuits(circuits, set(chargers)), (np.inf if limit_kw is None else limit_kw, set(chargers))]
    members = [np.flatnonzero([name in held for name in chargers]) for _, held in nested]
    circuit, parent = np.zeros(len(chargers), np.int64), np.full(len(nested), -1)
    for at in reversed(range(len(nested))):
        parent[at] = circuit[members[at][0]] if at < len(nested) - 1 else -1
        circuit[members[at]] = at
    limits, first = np.array([limit for limit, _ in nested], float), np.cumsum([0, *map(len, members)])
    return Wiring(kw, np.full(len(kw), least), circuit, limits, parent, np.concatenate(members), first)


def _checked_circuits(circuits: Any, chargers: set[str]) -> list[tuple[float, set[str]]]:
    if not isinstance(circuits, list | tuple) or len(circuits) > MAX_CIRCUITS:
        raise InputError(
            f"grid.circuits must be a list of at most {MAX_CIRCUITS}, as in "
            '[{ name = "east", limit_kw = 22, chargers = ["east-*"] }].'
        )
    found = []
    for at, circuit in enumerate(circuits):
        check_keys(f"grid.circuits[{at}]", circuit, ["limit_kw", "chargers"], ["name"])
        key = f"grid.circuits[{at}]" + (f" ({circuit['name']!r:.60})" if "name" in circuit else "")
        patterns = circuit["chargers"] if isinstance(circuit["chargers"], list | tuple) else [circuit["chargers"]]
        held = set().union(*(_matching(key, pattern, chargers) for pattern in patterns or [""]))
        found.append((key, not_negative(f"limit_kw of {key}", circuit["limit_kw"]), held))
    for (key, _, held), (other_key, _, other) in combinations(found, 2):
        if held & other and not (held <= other or other <= held):
            raise InputError(
                f"{key} and {other_key} partly overlap: both hold {listing(sorted(held & other), 4)}, and each holds "
                "others too. Circuits must be nested or apart: change their chargers."
            )
    return [(limit, held) for _, limit, held in sorted(found, key=lambda circuit: len(circuit[2]))]
