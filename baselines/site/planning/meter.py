"""The balance at the site's meter, and the bill that follows from it."""

from collections.abc import Sequence

import numpy as np

from baselines.site.planning.inputs import GIVES, Flow, Peaks, Supply
from baselines.site.planning.program import Program, Term
from ev_bandit_env.support.arrays import Array


def add_meter(
    program: Program, flows: Sequence[Flow], supply: Supply, peaks: Peaks, hours: float, export_kw: float
) -> None:
    """In each slot, what the devices draw less what they give is the change from the building and solar alone.

    That change is less export, which forgoes the export price, or more import. Devices that give power can lower the
    import as far as zero, and raise the export as far as `export_kw`.
    """
    slots = len(supply.price)
    surplus_kw = np.minimum(np.maximum(-supply.net_kw, 0), supply.room_kw)
    can_give_kw = sum(flow.most_by_slot(slots) for flow in flows if flow.direction == GIVES)
    avoidable_kw = np.minimum(np.maximum(supply.net_kw, 0), can_give_kw)
    exportable_kw = np.minimum(np.maximum(export_kw + np.minimum(supply.net_kw, 0), 0), can_give_kw)

    less_export_kw = program.variables(slots, cost=hours * supply.export_price, lower=-exportable_kw, upper=surplus_kw)
    more_import_kw = program.variables(
        slots, cost=hours * supply.price, lower=-avoidable_kw, upper=supply.room_kw - surplus_kw
    )
    slot = np.arange(slots)
    devices = [Term(flow.slot, flow.kw, flow.direction * flow.gross[flow.unit]) for flow in flows]
    program.equal_to(np.zeros(slots), *devices, Term(slot, less_export_kw, -1.0), Term(slot, more_import_kw, -1.0))
    _add_peak_rows(program, more_import_kw, _measured_peaks(program, peaks), supply, peaks)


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


def _add_peak_rows(program: Program, more_import_kw: Array, peak_kw: Array, supply: Supply, peaks: Peaks) -> None:
    """Each window's mean import, of the devices and the building together, is at most its peak."""
    weights = peaks.mean.tocoo()
    building_kw = peaks.mean @ np.maximum(supply.net_kw, 0)
    program.at_most(
        -peaks.so_far_kw - building_kw,
        Term(weights.row, more_import_kw[weights.col], weights.data),
        Term(np.arange(len(peaks.peak)), peak_kw[peaks.peak], -1.0),
    )
