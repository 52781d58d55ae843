"""The rows that keep a plan within the circuits' kW, the lines' amps and each plug's power.

A row is added only for a slot in which the EVs there could pass the limit.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import Demand, Supply
from baselines.site.planning.program import Program, Term
from ev_bandit_env.site.hardware.lines import LINES, SHIFT
from ev_bandit_env.site.hardware.wiring import Wiring, building_amps, members_of
from ev_bandit_env.support.arrays import Array


class Polygon(NamedTuple):
    """What stands in for the circle |amps| <= limit, on a line with chargers between two lines."""

    degrees: float  # between two of its sides
    is_inside: bool


AROUND = Polygon(5, is_inside=False)  # for a bound: it allows at most 0.1% too many amps
WITHIN = Polygon(15, is_inside=True)  # for a plan: it leaves at most 0.9% of the amps unused


class _Load(NamedTuple):
    """[entry], for those on one circuit or line."""

    variable: Array
    slot: Array
    max_kw: Array
    per_kw: Array  # what a kW adds toward the limit: 1, or complex amps

    def take(self, entries: Array) -> "_Load":
        return _Load(*(part[entries] for part in self))


def add_limit_rows(
    program: Program, charge_kw: Array, demand: Demand, wiring: Wiring, supply: Supply, polygon: Polygon
) -> None:
    """`charge_kw` [entry] are the variables. The grid's limit in kW is not here, but in the bounds of the supply."""
    ev = demand.entries.ev
    connector = demand.connector[ev]
    everyone = _Load(charge_kw, demand.entries.slot, demand.max_kw[ev], np.ones(len(ev)))
    slots = len(supply.price)
    for circuit, parent in enumerate(wiring.parent):
        is_grid = parent < 0
        inside = np.flatnonzero(np.isin(connector, members_of(wiring, circuit), kind="table"))
        load = everyone.take(inside)
        if not is_grid:
            _add_sums(program, load, np.full(slots, wiring.limit_kw[circuit]))
        if math.isfinite(wiring.limit_amps[circuit]):
            building = building_amps(wiring, supply.net_kw) if is_grid else np.zeros(slots)
            for line in range(len(LINES)):
                per_kw = wiring.amps_per_kw[connector[inside], demand.phases[ev[inside]], line]
                on_line = load._replace(per_kw=per_kw).take(np.flatnonzero(per_kw))
                _add_line(program, on_line, building, wiring.limit_amps[circuit], polygon)
    _add_plugs(program, charge_kw, demand, wiring)


def _highest(load: _Load, per_kw: Array, slots: int) -> Array:
    """[slot]: the most that the sum can be."""
    return np.bincount(load.slot, np.maximum(per_kw, 0) * load.max_kw, slots)


def _sums(load: _Load, per_kw: Array, has_row: Array) -> Term:
    """A row for each slot of the mask `has_row`, which sums its entries."""
    kept = has_row[load.slot]
    row = np.cumsum(has_row)[load.slot[kept]] - 1
    return Term(row, load.variable[kept], per_kw[kept])


def _add_sums(program: Program, load: _Load, limit: Array) -> None:
    per_kw = load.per_kw.real
    binds = _highest(load, per_kw, len(limit)) > limit
    program.at_most(limit[binds], _sums(load, per_kw, binds))


def _add_line(program: Program, load: _Load, building: Array, limit: float, polygon: Polygon) -> None:
    """|building + the EVs' amps| <= limit, in each slot."""
    if np.allclose(load.per_kw.imag, 0):  # the currents are in phase, and simply add
        _add_sums(program, load, limit - building)
        return
    # Each side is Re(amps exp(-j angle)) <= its distance. Only an export can turn the sum past 30 degrees.
    widest = 90 if (building < 0).any() else round(math.degrees(SHIFT))
    angles = np.radians(np.arange(-widest, widest + polygon.degrees / 2, polygon.degrees))
    distance = limit * math.cos(math.radians(polygon.degrees / 2)) if polygon.is_inside else limit
    room = np.maximum(distance - np.outer(np.cos(angles), building), 0)  # [side, slot]
    highest = [_highest(load, (load.per_kw * np.exp(-1j * angle)).real, len(building)) for angle in angles]
    binds = np.array(highest) > room
    has_row = binds.any(axis=0)

    # The two parts of the EVs' current are variables, so that each side needs only two terms.
    count = int(has_row.sum())
    real_amps = program.variables(count)
    imaginary_amps = program.variables(count, lower=-np.inf)
    for variable, per_kw in ((real_amps, load.per_kw.real), (imaginary_amps, load.per_kw.imag)):
        program.equal_to(np.zeros(count), _sums(load, per_kw, has_row), Term(np.arange(count), variable, -1.0))
    side, place = np.nonzero(binds[:, has_row])
    row = np.arange(len(side))
    program.at_most(
        room[:, has_row][side, place],
        Term(row, real_amps[place], np.cos(angles[side])),
        Term(row, imaginary_amps[place], np.sin(angles[side])),
    )


def _add_plugs(program: Program, charge_kw: Array, demand: Demand, wiring: Wiring) -> None:
    """EVs that follow one another at a plug within a slot share its current, as in the kernel."""
    sharing = np.flatnonzero(demand.plug >= 0)
    _, leader, row = np.unique(demand.plug[sharing], return_index=True, return_inverse=True)
    connector = demand.connector[sharing[leader]]
    first_entry = np.searchsorted(demand.entries.ev, sharing)
    kw_on_a_phase = wiring.kw[connector] / wiring.offers["phases"][connector]
    program.at_most(kw_on_a_phase, Term(row, charge_kw[first_entry], 1 / demand.phases[sharing]))
