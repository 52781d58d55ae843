"""A site's hardware as arrays, which the kernel and the policies read."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ev_bandit_env.data.reading.common.notes import listing
from ev_bandit_env.site.hardware.chargers import Charger
from ev_bandit_env.site.hardware.circuits import Circuit
from ev_bandit_env.site.hardware.lines import LINES, MOST_PHASES, amps_per_kw, volts_to_neutral
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

UNNAMED = "unnamed"  # the charger of sessions that name none
GRID = -1  # the grid connection's place among the circuits
VOLTS_APART = 0.1  # by how much the chargers of one supply may differ on its voltage

# `gross` is the kW that the circuits carry for each kW that a car draws.
OFFERS = np.dtype(
    [("top_kw", float), ("step_kw", float), ("phases", np.int64), ("pauses", bool), ("gross", float)], align=True
)


class Wiring(NamedTuple):
    """The chargers' ratings, and the circuits that they hang on. What a parked car can take is in `Knowledge`.

    Circuits come before those that contain them. The last is the grid connection, which holds every connector.
    """

    kw: Array  # [connector]: its rating, on all of its phases
    min_kw: Array  # [connector]: its least offer, likewise
    circuit: Array  # [connector]: the innermost that holds it
    limit_kw: Array  # [circuit], or infinity
    parent: Array  # [circuit]: the next one out, or -1
    members: Array  # the connectors of each circuit in turn
    first_member: Array  # [circuit + 1]: where each begins in `members`
    offers: Array  # OFFERS [connector]: the rest of what `Charger` says of its offers
    limit_amps: Array  # [circuit]: on each line, or infinity
    amps_per_kw: Array  # complex [connector, phases in use, line], with losses; 0 without lines or volts
    building_amps_per_kw: float  # on each line of the grid connection, for the building's load less solar
    has_amp_limits: bool


class Hardware(NamedTuple):
    """A site's chargers and circuits, by name."""

    charger_names: list[str]  # [connector]
    chargers: Mapping[str, Charger]  # by name
    circuits: list[Circuit]
    has_estimates: bool = False  # whether some charger's power is estimated from the log

    @property
    def connectors(self) -> list[str]:
        """[connector]: its name. A charger's further ones are named like "east-1 #2"."""
        counts: Counter[str] = Counter()
        names = []
        for charger in self.charger_names:
            counts[charger] += 1
            names.append(charger if counts[charger] == 1 else f"{charger} #{counts[charger]}")
        return names

    @property
    def counted(self) -> str:
        """Such as "41 connectors". Stays that share a slot at one charger need more of them than the site has."""
        extra = len(self.charger_names) - len(self.chargers)
        if not extra or UNNAMED in self.chargers:
            return f"{len(self.charger_names):,} connectors"
        return f"{len(self.chargers):,} connectors (and {extra:,} more in the model, for stays that share a slot)"


def wire(hardware: Hardware, has_building: bool) -> Wiring:
    """`has_building` says whether a building, solar or a battery shares the grid connection."""
    circuits = hardware.circuits
    chargers = [hardware.chargers[name] for name in hardware.charger_names]
    for circuit in circuits:
        _check_lines_are_known(circuit, hardware.chargers)
    members = [np.flatnonzero([name in circuit.chargers for name in hardware.charger_names]) for circuit in circuits]
    innermost, parent = _tree(members)
    limit_amps = np.array([circuit.limit_amps for circuit in circuits], float)
    building_counts = has_building and math.isfinite(limit_amps[GRID])
    return Wiring(
        kw=np.array([charger.kw for charger in chargers]),
        min_kw=np.array([charger.min_kw for charger in chargers]),
        circuit=innermost,
        limit_kw=np.array([circuit.limit_kw for circuit in circuits], float),
        parent=parent,
        members=np.concatenate(members),
        first_member=np.cumsum([0, *map(len, members)]),
        offers=np.array(
            [(each.top_kw, each.step_kw, each.phases, each.pauses, 1 / each.efficiency) for each in chargers], OFFERS
        ),
        limit_amps=limit_amps,
        amps_per_kw=np.array([_amps_per_kw(charger) for charger in chargers]),
        building_amps_per_kw=1000 / len(LINES) / _supply_volts(hardware.chargers) if building_counts else 0.0,
        has_amp_limits=bool(np.isfinite(limit_amps).any()),
    )


def building_amps_on(wiring: Wiring, circuit: int, net_kw: Array) -> Array:
    """What the building's load less solar puts on each line, up to the limit either way. Only the grid carries it."""
    limit = wiring.limit_amps[GRID] if wiring.parent[circuit] < 0 else 0.0
    return np.clip(net_kw * wiring.building_amps_per_kw, -limit, limit)


def members_of(wiring: Wiring, circuit: int) -> Array:
    """The connectors that a circuit holds."""
    return wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]


def most_kw(wiring: Wiring, has_sources: bool) -> float:
    """What all EVs together cannot pass, with their losses. Solar or storage lets them pass the grid's limits."""
    gross_kw = wiring.kw * wiring.offers["gross"]
    passed_kw = np.bincount(wiring.circuit, gross_kw, len(wiring.limit_kw))  # by each circuit's own connectors
    for circuit, outer in enumerate(wiring.parent):
        if outer >= 0 or not has_sources:
            passed_kw[circuit] = min(passed_kw[circuit], wiring.limit_kw[circuit], _kw_within_amps(wiring, circuit))
        if outer >= 0:
            passed_kw[outer] += passed_kw[circuit]
    return float(passed_kw[GRID] or wiring.kw.sum())  # limits of 0 would leave nothing to scale by


def most_import_kw(wiring: Wiring) -> float:
    """What the grid's limits allow a balanced load."""
    if not wiring.building_amps_per_kw:
        return float(wiring.limit_kw[GRID])
    return float(min(wiring.limit_kw[GRID], wiring.limit_amps[GRID] / wiring.building_amps_per_kw))


def _kw_within_amps(wiring: Wiring, circuit: int) -> float:
    """With all three lines at their limit. A kW puts the same amps on the lines together, on any number of phases."""
    if math.isinf(wiring.limit_amps[circuit]):
        return math.inf
    members = members_of(wiring, circuit)
    amps_per_kw = wiring.amps_per_kw[members, 1].real.sum(axis=1) / wiring.offers["gross"][members]
    return float(len(LINES) * wiring.limit_amps[circuit] / amps_per_kw.min())


def _tree(members: Sequence[Array]) -> tuple[Array, Array]:
    """Each connector's innermost circuit and each circuit's parent, found from the grid connection inward."""
    grid = len(members) - 1
    innermost = np.full(len(members[grid]), grid, np.int64)
    parent = np.full(len(members), -1)
    for circuit in reversed(range(grid)):
        parent[circuit] = innermost[members[circuit][0]]
        innermost[members[circuit]] = circuit
    return innermost, parent


def _amps_per_kw(charger: Charger) -> Array:
    if charger.volts is None or not charger.lines:
        return np.zeros((MOST_PHASES + 1, len(LINES)), complex)
    return amps_per_kw(charger.lines, charger.volts) / charger.efficiency


def _check_lines_are_known(circuit: Circuit, chargers: Mapping[str, Charger]) -> None:
    if math.isinf(circuit.limit_amps):
        return
    for key, example in (("volts", "230"), ("lines", '"L1 L2 L3"')):
        lacking = sorted(name for name in circuit.chargers if not getattr(chargers[name], key))
        if lacking:
            raise InputError(
                f"limit_amps of {circuit.key} needs chargers.{key}, which is missing for {listing(lacking, 4)}. "
                f"Add a line such as {key} = {example} under [chargers], or give the limit as limit_kw."
            )


def _supply_volts(chargers: Mapping[str, Charger]) -> float:
    """From a line to neutral, which is what the building's kW are turned into amps with."""
    volts = [volts_to_neutral(charger.lines, charger.volts) for charger in chargers.values() if charger.volts]
    if max(volts) > (1 + VOLTS_APART) * min(volts):
        raise InputError(
            f"grid.limit_amps needs one voltage for the building's load, but chargers.volts and chargers.lines put a "
            f"line at {min(volts):.0f} to {max(volts):.0f} V from neutral. volts is across one phase of a charger: "
            'such as 230 for "L1 L2 L3", and 400 for "L1-L2" on the same supply.'
        )
    return float(np.median(volts))
