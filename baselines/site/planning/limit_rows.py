"""The rows that keep a plan within the circuits' kW and the lines' amps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import Flow
from baselines.site.planning.program import Cut, Program, Term
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import GRID, Wiring, building_amps_on
from ev_bandit_env.support.arrays import Array


class Tangency(NamedTuple):
    """How the tangents meet the circle |amps| <= limit. Both are shares of the limit."""

    radius: float  # of the circle that they touch
    tolerance: float  # by which a plan may pass that circle


AROUND = Tangency(1.0, 1e-5)  # for a bound
WITHIN = Tangency(0.998, 0.002)  # for a plan


def _entries_in(circuit: int, flow: Flow, wiring: Wiring) -> Array:
    is_within = np.arange(len(wiring.parent)) == circuit  # [circuit]
    for inner in reversed(range(circuit)):
        is_within[inner] = is_within[wiring.parent[inner]]
    return np.flatnonzero(is_within[flow.circuit][flow.unit])


def _by_direction(flows: Sequence[Flow]) -> list[list[Flow]]:
    """Wiring must carry what is drawn and what is given, each summed apart, since either may stop at any time."""
    ways = sorted({flow.direction for flow in flows})
    return [[flow for flow in flows if flow.direction == way or flow.is_balanced] for way in ways]


def _sums(slot: Array, variable: Array, coefficient: Array, has_row: Array) -> Term:
    """A row for each slot of the mask `has_row`, which sums the entries of that slot."""
    kept = has_row[slot]
    return Term(np.cumsum(has_row)[slot[kept]] - 1, variable[kept], coefficient[kept])


def add_circuit_rows(program: Program, flows: Sequence[Flow], wiring: Wiring, slots: int) -> None:
    """A row for each circuit and slot in which the flows could pass its limit in kW. The grid's own is the meter's."""
    for circuit, limit_kw in enumerate(wiring.limit_kw[:GRID]):
        for alike in _by_direction(flows):
            inside = [(flow, _entries_in(circuit, flow, wiring)) for flow in alike]
            binds = np.sum([flow.most_by_slot(slots, entries) for flow, entries in inside], axis=0) > limit_kw
            terms = [_sums(flow.slot[own], flow.kw[own], flow.gross[flow.unit[own]], binds) for flow, own in inside]
            program.at_most(np.full(binds.sum(), limit_kw), *terms)


class _Line(NamedTuple):
    """One line of one circuit. The first three are [entry], for those that load it."""

    variable: Array
    slot: Array
    amps_per_kw: Array  # complex
    building_amps: Array  # [slot]
    limit_amps: float


def _on_line(flow: Flow, wiring: Wiring, circuit: int, line: int) -> tuple[Array, Array, Array]:
    """The first three fields of a `_Line`, for one flow."""
    inside = _entries_in(circuit, flow, wiring)
    per_kw = flow.direction * flow.amps_per_kw[flow.unit[inside], line]
    entry = inside[per_kw != 0]
    return flow.kw[entry], flow.slot[entry], per_kw[per_kw != 0]


class Tangents:
    """Cutting planes for the limits in amps: where a plan passes one, the tangent to its circle at that angle.

    Few lines bind in any slot, so adding rows only as they are needed is many times faster than laying out all.
    """

    def __init__(self, flows: Sequence[Flow], wiring: Wiring, net_kw: Array, fit: Tangency) -> None:
        self._fit = fit
        self._lines = []
        for circuit in np.flatnonzero(np.isfinite(wiring.limit_amps)).tolist():
            building = building_amps_on(wiring, circuit, net_kw)
            for alike in _by_direction(flows):
                for line in range(len(LINES)):
                    loads = zip(*(_on_line(flow, wiring, circuit, line) for flow in alike), strict=True)
                    variable, slot, amps_per_kw = map(np.concatenate, loads)
                    self._lines.append(_Line(variable, slot, amps_per_kw, building, wiring.limit_amps[circuit]))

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
