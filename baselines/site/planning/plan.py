"""The linear program (LP) itself, put together from its devices, the wiring and the meter."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.evs import add_ev_rows, charging_of
from baselines.site.planning.inputs import Demand, Peaks, Supply
from baselines.site.planning.limit_rows import Tangency, Tangents, add_circuit_rows
from baselines.site.planning.meter import add_meter
from baselines.site.planning.program import Program
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array


class Plan(NamedTuple):
    kw: Array  # [entry]
    margin: Array  # [entry]: what one more kW would earn at the optimal dual prices, if its EV wanted more


def best_plan(demand: Demand, wiring: Wiring, supply: Supply, peaks: Peaks, hours: float, fit: Tangency) -> Plan:
    """A slot lasts `hours`."""
    if not len(demand.entries.ev):
        return Plan(np.zeros(0), np.zeros(0))
    program = Program()
    charging = charging_of(program, demand, wiring, hours)
    flows = [charging]

    # Of equally good plans, the order of the rows decides which is found, so mpc's results depend on it.
    add_circuit_rows(program, flows, wiring, len(supply.price))
    wanted = add_ev_rows(program, charging, demand, wiring, hours)
    add_meter(program, flows, supply, peaks, hours)
    tangents = Tangents(flows, wiring, supply.net_kw, fit) if wiring.has_amp_limits else None
    solution = program.solve(unpriced=wanted, cuts=tangents)

    kw = np.clip(solution.values[charging.kw], 0, demand.max_kw[demand.entries.ev])
    return Plan(kw, solution.gains[charging.kw])
