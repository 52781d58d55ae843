"""The part of a plan for what holds energy: a battery, and the cars that can discharge."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import DRAWS, GIVES, Demand, Flow, Stocks
from baselines.site.planning.program import Program, Term
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array


class Holder(NamedTuple):
    """Energy in kWh. Arrays are [unit]."""

    first: Array
    least: Array
    most: Array
    kept: float  # of what it draws
    spent: float  # for each kWh that it gives


def add_store_rows(
    program: Program, store: Holder, unit: Array, drawn_kw: Array, given_kw: Array, hours: float, end_worth: float = 0.0
) -> None:
    """`unit` and the two blocks of variables are [entry], unit by unit and then slot by slot."""
    row = np.arange(len(unit))
    is_first = np.diff(unit, prepend=-1) != 0
    is_last = np.diff(unit, append=-1) != 0
    held_kwh = program.variables(len(unit), -end_worth * is_last, store.least[unit], store.most[unit])
    program.equal_to(
        store.first[unit] * is_first,
        Term(row, held_kwh),
        Term(row[~is_first], held_kwh[~is_last], -1.0),
        Term(row, drawn_kw, -hours * store.kept),
        Term(row, given_kw, hours * store.spent),
    )


def _share_time(program: Program, drawing: Flow, entry: Array, giving: Flow) -> None:
    """A unit that does both in one slot must split that slot's time between them."""
    row = np.arange(len(entry))
    program.at_most(
        np.ones(len(entry)),
        Term(row, drawing.kw[entry], 1 / drawing.most_kw[giving.unit]),
        Term(row, giving.kw, 1 / giving.most_kw[giving.unit]),
    )


def battery_flows(program: Program, stocks: Stocks, wiring: Wiring, slots: int, hours: float) -> tuple[Flow, Flow]:
    """What it draws, and what it gives."""
    battery = stocks.storage.battery
    slot = np.arange(slots)

    def flow(direction: int, cost: float) -> Flow:
        return Flow(
            direction=direction,
            kw=program.variables(slots, cost, upper=battery.kw),
            unit=np.zeros(slots, np.int64),
            slot=slot,
            most_kw=np.array([battery.kw]),
            gross=np.ones(1),
            circuit=np.array([len(wiring.parent) - 1]),
            amps_per_kw=np.full((1, len(LINES)), wiring.building_amps_per_kw, complex),
            is_balanced=True,
        )

    drawing = flow(DRAWS, cost=0.0)
    giving = flow(GIVES, cost=hours * battery.wear_price)
    first, least, most = np.array([[stocks.stored_kwh], [0], [battery.kwh]])
    store = Holder(first, least, most, kept=battery.one_way, spent=1 / battery.one_way)
    add_store_rows(program, store, drawing.unit, drawing.kw, giving.kw, hours, stocks.end_worth)
    _share_time(program, drawing, slot, giving)
    return drawing, giving


def discharging_of(program: Program, charging: Flow, demand: Demand, stocks: Stocks, hours: float) -> Flow:
    """Its entries are those of `charging` whose EV can discharge."""
    terms = stocks.storage.discharging
    entry = np.flatnonzero(stocks.discharge_kw[charging.unit])
    unit = charging.unit[entry]
    worth = np.broadcast_to(demand.worth, len(charging.unit))[entry]
    cost = hours * (terms.wear_price + worth / terms.efficiency)
    giving = charging._replace(
        direction=GIVES,
        kw=program.variables(len(entry), cost, upper=stocks.discharge_kw[unit]),
        unit=unit,
        slot=charging.slot[entry],
        most_kw=stocks.discharge_kw,
        gross=1 / charging.gross,
        amps_per_kw=charging.amps_per_kw / charging.gross[:, None] ** 2,
    )
    store = Holder(np.zeros(len(demand.kwh)), -stocks.spare_kwh, demand.kwh, kept=1.0, spent=1 / terms.efficiency)
    add_store_rows(program, store, unit, charging.kw[entry], giving.kw, hours)
    _share_time(program, charging, entry, giving)
    return giving
