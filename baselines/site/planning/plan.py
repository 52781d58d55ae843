"""The linear program (LP) itself: its variables, its costs and its rows."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import Demand, Peaks, Supply
from baselines.site.planning.limit_rows import Fit, Tangents, add_circuit_rows, add_plug_rows
from baselines.site.planning.program import Program, Term
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array


class Plan(NamedTuple):
    kw: Array  # [entry]
    margin: Array  # [entry]: what one more kW would earn at the optimal dual prices, if its EV wanted more


def best_plan(demand: Demand, wiring: Wiring, supply: Supply, peaks: Peaks, hours: float, fit: Fit) -> Plan:
    """A slot lasts `hours`. An EV may take any power up to its `max_kw`: taper, least powers and steps are ignored."""
    entries = demand.entries
    if not len(entries.ev):
        return Plan(np.zeros(0), np.zeros(0))
    slots = len(supply.price)
    max_kw = demand.max_kw[entries.ev]
    surplus_kw = np.minimum(np.maximum(-supply.net_kw, 0), supply.room_kw)

    program = Program()
    charge_kw = program.variables(len(entries.ev), cost=-hours * demand.worth, upper=max_kw)
    solar_kw = program.variables(slots, cost=hours * supply.export_price, upper=surplus_kw)
    grid_kw = program.variables(slots, cost=hours * supply.price, upper=supply.room_kw - surplus_kw)
    peak_kw = _measured_peaks(program, peaks)

    # In each slot, the EVs' power comes from the solar surplus and from the grid.
    slot = np.arange(slots)
    program.equal_to(
        np.zeros(slots), Term(entries.slot, charge_kw), Term(slot, solar_kw, -1.0), Term(slot, grid_kw, -1.0)
    )
    add_circuit_rows(program, charge_kw, demand, wiring, slots)
    add_plug_rows(program, charge_kw, demand, wiring)
    wanted = program.at_most(demand.kwh, Term(entries.ev, charge_kw, hours))
    _add_peak_rows(program, grid_kw, peak_kw, supply, peaks)

    tangents = Tangents(charge_kw, demand, wiring, supply, fit) if wiring.has_amp_limits else None
    solution = program.solve(unpriced=wanted, cuts=tangents)
    return Plan(np.clip(solution.values[charge_kw], 0, max_kw), solution.gains[charge_kw])


def _measured_peaks(program: Program, peaks: Peaks) -> Array:
    """Their variables. Without links, they are also the ones that are billed."""
    count = len(peaks.price)
    billed_kw = program.variables(count, cost=peaks.price, lower=peaks.floor_kw)
    links = peaks.links
    if links is None:
        return billed_kw
    measured_kw = program.variables(count)
    program.at_most(np.zeros(count), Term(np.arange(count), measured_kw), Term(np.arange(count), billed_kw, -1.0))
    row = np.arange(len(links.peak))
    program.at_most(
        np.zeros(len(row)), Term(row, measured_kw[links.source], links.share), Term(row, billed_kw[links.peak], -1.0)
    )
    return measured_kw


def _add_peak_rows(program: Program, grid_kw: Array, peak_kw: Array, supply: Supply, peaks: Peaks) -> None:
    """Each window's mean import, of the EVs and the building together, is at most its peak."""
    weights = peaks.mean.tocoo()
    building_kw = peaks.mean @ np.maximum(supply.net_kw, 0)
    program.at_most(
        -peaks.so_far_kw - building_kw,
        Term(weights.row, grid_kw[weights.col], weights.data),
        Term(np.arange(len(peaks.peak)), peak_kw[peaks.peak], -1.0),
    )
