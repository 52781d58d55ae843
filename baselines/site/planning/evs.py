"""The EVs' part of a plan."""

import numpy as np

from baselines.site.planning.inputs import DRAWS, Demand, Flow
from baselines.site.planning.program import Program, Term
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array


def charging_of(program: Program, demand: Demand, wiring: Wiring, hours: float) -> Flow:
    """An EV may take any power up to its `max_kw`: taper, least powers and steps are ignored."""
    entries = demand.entries
    return Flow(
        direction=DRAWS,
        kw=program.variables(len(entries.ev), cost=-hours * demand.worth, upper=demand.max_kw[entries.ev]),
        unit=entries.ev,
        slot=entries.slot,
        most_kw=demand.max_kw,
        gross=wiring.offers["gross"][demand.connector],
        circuit=wiring.circuit[demand.connector],
        amps_per_kw=wiring.amps_per_kw[demand.connector, demand.phases],
    )


def add_ev_rows(program: Program, charging: Flow, demand: Demand, wiring: Wiring, hours: float, lends: Array) -> slice:
    """It returns the place of those that keep each EV to the energy that it wants, unless it `lends` [EV]."""
    _add_plug_rows(program, charging.kw, demand, wiring)
    return program.at_most(demand.kwh, Term(charging.unit, charging.kw, hours * ~lends[charging.unit]))


def _add_plug_rows(program: Program, charge_kw: Array, demand: Demand, wiring: Wiring) -> None:
    """EVs that follow one another at a plug within a slot share its current, as in the kernel."""
    sharing = np.flatnonzero(demand.plug >= 0)
    _, leader, row = np.unique(demand.plug[sharing], return_index=True, return_inverse=True)
    connector = demand.connector[sharing[leader]]
    first_entry = np.searchsorted(demand.entries.ev, sharing)
    kw_on_a_phase = wiring.kw[connector] / wiring.offers["phases"][connector]
    program.at_most(kw_on_a_phase, Term(row, charge_kw[first_entry], 1 / demand.phases[sharing]))
