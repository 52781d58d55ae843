"""The rows that keep a plan within the circuits' kW, the lines' amps and each plug's power."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import Demand, Supply
from baselines.site.planning.program import Cut, Program, Term
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import GRID, Wiring, building_amps_on, members_of
from ev_bandit_env.support.arrays import Array


class Fit(NamedTuple):
    """How the tangents meet the circle |amps| <= limit. Both are shares of the limit."""

    radius: float  # of the circle that they touch
    tolerance: float  # by which a plan may pass that circle


AROUND = Fit(1.0, 1e-5)  # for a bound
WITHIN = Fit(0.998, 0.002)  # for a plan


def _entries_in(circuit: int, demand: Demand, wiring: Wiring) -> Array:
    is_inside = np.isin(demand.connector, members_of(wiring, circuit))
    return np.flatnonzero(is_inside[demand.entries.ev])


def _sums(slot: Array, variable: Array, coefficient: Array, has_row: Array) -> Term:
    """A row for each slot of the mask `has_row`, which sums the entries of that slot."""
    kept = has_row[slot]
    return Term(np.cumsum(has_row)[slot[kept]] - 1, variable[kept], coefficient[kept])


def add_circuit_rows(program: Program, charge_kw: Array, demand: Demand, wiring: Wiring, slots: int) -> None:
    """A row for each circuit and slot in which the EVs there could pass its limit in kW.

    `charge_kw` [entry] are the variables. The grid's own limit is not here, but in the bounds of the supply.
    """
    for circuit, limit_kw in enumerate(wiring.limit_kw[:GRID]):
        inside = _entries_in(circuit, demand, wiring)
        slot = demand.entries.slot[inside]
        binds = np.bincount(slot, demand.max_kw[demand.entries.ev[inside]], slots) > limit_kw
        program.at_most(np.full(binds.sum(), limit_kw), _sums(slot, charge_kw[inside], np.ones(len(slot)), binds))


class _Line(NamedTuple):
    """One line of one circuit. The first three are [entry], for those that load it."""

    variable: Array
    slot: Array
    amps_per_kw: Array  # complex
    building_amps: Array  # [slot]
    limit_amps: float


class Tangents:
    """Cutting planes for the limits in amps: where a plan passes one, the tangent to its circle at that angle.

    Few lines bind in any slot, so adding rows only as they are needed is many times faster than laying out all.
    """

    def __init__(self, charge_kw: Array, demand: Demand, wiring: Wiring, supply: Supply, fit: Fit) -> None:
        self._fit = fit
        self._lines = []
        for circuit in np.flatnonzero(np.isfinite(wiring.limit_amps)).tolist():
            building = building_amps_on(wiring, circuit, supply.net_kw)
            inside = _entries_in(circuit, demand, wiring)
            ev = demand.entries.ev[inside]
            for line in range(len(LINES)):
                per_kw = wiring.amps_per_kw[demand.connector[ev], demand.phases[ev], line]
                entry = inside[per_kw != 0]
                slot = demand.entries.slot[entry]
                limit = wiring.limit_amps[circuit]
                self._lines.append(_Line(charge_kw[entry], slot, per_kw[per_kw != 0], building, limit))

    def __call__(self, values: Array) -> list[Cut]:
        cuts = (self._cut(line, values) for line in self._lines)
        return [cut for cut in cuts if len(cut.limit)]

    def _cut(self, line: _Line, values: Array) -> Cut:
        """Re(amps x turn) <= radius, where the turn brings the plan's current onto the real axis."""
        amps = line.building_amps.astype(complex)
        np.add.at(amps, line.slot, line.amps_per_kw * values[line.variable])
        radius = np.maximum(self._fit.radius * line.limit_amps, np.abs(line.building_amps))
        passes = np.abs(amps) > radius + self._fit.tolerance * max(line.limit_amps, 1)
        turn = np.exp(-1j * np.angle(amps))
        room = radius - (line.building_amps * turn).real
        return Cut(room[passes], _sums(line.slot, line.variable, (line.amps_per_kw * turn[line.slot]).real, passes))


def add_plug_rows(program: Program, charge_kw: Array, demand: Demand, wiring: Wiring) -> None:
    """EVs that follow one another at a plug within a slot share its current, as in the kernel."""
    sharing = np.flatnonzero(demand.plug >= 0)
    _, leader, row = np.unique(demand.plug[sharing], return_index=True, return_inverse=True)
    connector = demand.connector[sharing[leader]]
    first_entry = np.searchsorted(demand.entries.ev, sharing)
    kw_on_a_phase = wiring.kw[connector] / wiring.offers["phases"][connector]
    program.at_most(kw_on_a_phase, Term(row, charge_kw[first_entry], 1 / demand.phases[sharing]))
