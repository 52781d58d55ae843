"""The linear program (LP) itself, put together from its devices, the wiring and the meter."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.evs import add_ev_rows, charging_of
from baselines.site.planning.inputs import DRAWS, Demand, Peaks, Stocks, Supply
from baselines.site.planning.limit_rows import Tangency, Tangents, add_circuit_rows
from baselines.site.planning.meter import add_meter
from baselines.site.planning.program import Program
from baselines.site.planning.stores import battery_flows, discharging_of
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array


class Plan(NamedTuple):
    """The first two are schedules."""

    kw: Array  # that is drawn
    given_kw: Array
    margin: Array  # [entry]: what one more kW would earn at the optimal dual prices, if its EV wanted more


def best_plan(
    demand: Demand, wiring: Wiring, supply: Supply, peaks: Peaks, hours: float, fit: Tangency, stocks: Stocks
) -> Plan:
    """A slot lasts `hours`."""
    entries = len(demand.entries.ev)
    slots = len(supply.price)
    has_battery = stocks.storage.battery.kwh > 0
    size = entries + has_battery * slots
    plan = Plan(np.zeros(size), np.zeros(size), np.zeros(entries))
    if not size:
        return plan
    program = Program()
    charging = charging_of(program, demand, wiring, hours)
    lends = stocks.discharge_kw > 0
    flows = [charging]
    places: list[Array | slice] = [slice(entries)]  # of each flow in a schedule
    if lends.any():
        flows.append(discharging_of(program, charging, demand, stocks, hours))
        places.append(np.flatnonzero(lends[charging.unit]))
    if has_battery:
        flows += battery_flows(program, stocks, wiring, slots, hours)
        places += [slice(entries, None)] * 2

    # Of equally good plans, the order of the rows decides which is found, so mpc's results depend on it.
    add_circuit_rows(program, flows, wiring, slots)
    wanted = add_ev_rows(program, charging, demand, wiring, hours, lends)
    add_meter(program, flows, supply, peaks, hours, stocks.storage.export_kw)
    tangents = Tangents(flows, wiring, supply.net_kw, fit) if wiring.has_amp_limits else None
    solution = program.solve(unpriced=wanted, cuts=tangents)

    for flow, place in zip(flows, places, strict=True):
        schedule = plan.kw if flow.direction == DRAWS else plan.given_kw
        schedule[place] = np.clip(solution.values[flow.kw], 0, flow.most_kw[flow.unit])
    return plan._replace(margin=solution.gains[charging.kw])
