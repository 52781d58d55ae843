"""ACN-Sim's least-laxity-first on the EVs of one of our episodes.

Its model is richer than ours: continuous rates, batteries, and any number of current limits.
"""

import sys
import warnings
from collections.abc import Callable
from datetime import datetime
from importlib.util import find_spec
from types import ModuleType

import gymnasium as gym
import numpy as np

from ev_bandit_env import Scenario
from ev_bandit_env.site.span import Span

if find_spec("pkg_resources") is None:  # acnportal imports it, but needs it only to save simulations
    sys.modules["pkg_resources"] = ModuleType("pkg_resources")
from acnportal import acnsim, algorithms

CHARGER_KW = 32 * 208 / 1000
ANGLES = {"L1-L2": 30, "L2-L3": -90, "L3-L1": 150}  # of the voltage between two lines, in degrees


def acn_llf(scenario: Scenario, slots: int) -> Callable[[], int]:
    env = gym.make("EVCharging-v0", scenario=scenario)
    evs = []
    env.reset(seed=0)
    free = np.ones(scenario.n_chargers, bool)
    for slot in range(slots):
        lead_time, demand, _, _ = env.unwrapped.state
        evs += [(slot, int(lead_time[i]), demand[i] * CHARGER_KW, str(i)) for i in np.flatnonzero(free & (demand > 0))]
        free = lead_time <= 1
        env.step(np.zeros(scenario.n_chargers))
    return acn_llf_on(evs, scenario.n_chargers, scenario.max_active * CHARGER_KW, 60)


def acn_llf_on(
    evs: list[tuple[int, int, float, str]], n_chargers: int, limit_kw: float, minutes: int
) -> Callable[[], int]:
    """Each EV is its arrival slot, its stay in slots, its kWh and its charger's number."""

    def plug_in(slot: int, stay: int, kwh: float, charger: str) -> acnsim.PluginEvent:
        battery = acnsim.Battery(100, 0, CHARGER_KW)
        return acnsim.PluginEvent(slot, acnsim.EV(slot, slot + stay, kwh, charger, f"{charger}@{slot}", battery))

    def work() -> int:
        network = acnsim.sites.simple_acn([str(i) for i in range(n_chargers)], aggregate_cap=limit_kw)
        return _run_llf(network, [plug_in(*ev) for ev in evs], minutes)

    return work


def acn_llf_with_real_cars(span: Span) -> Callable[[], int]:
    """The same on a site like `garage`: two-stage batteries, chargers with steps, and its limits on three lines."""
    site = span.site
    names = list(site.connectors.index)
    connections = [site.facility.hardware.chargers[name].lines[0] for name in site.facility.hardware.charger_names]

    def plug_in(session: int) -> acnsim.PluginEvent:
        stay = span.stays.take(session)
        capacity = stay.taper_hours * stay.max_kw / (1 - site.taper_from)
        battery = acnsim.Linear2StageBattery(capacity, max(capacity - stay.room_kwh, 0), stay.max_kw)
        ev = acnsim.EV(int(stay.arrives), int(stay.leaves), stay.kwh, names[stay.connector], str(session), battery)
        return acnsim.PluginEvent(int(stay.arrives), ev)

    def work() -> int:
        network = acnsim.ChargingNetwork()
        for name, connection in zip(names, connections, strict=True):
            network.register_evse(acnsim.get_evse_by_type(name, "AeroVironment"), site.volts, ANGLES[connection])
        for circuit in site.facility.hardware.circuits[:-1]:
            for line in ("L1", "L2", "L3"):
                signs = {
                    name: 1 if connection.startswith(line) else -1
                    for name, connection in zip(names, connections, strict=True)
                    if name in circuit.chargers and line in connection
                }
                network.add_constraint(acnsim.Current(signs), circuit.limit_amps, f"{circuit.name} {line}")
        return _run_llf(network, [plug_in(session) for session in range(len(span.stays.kwh))], site.slot_minutes)

    return work


def _run_llf(network: acnsim.ChargingNetwork, events: list[acnsim.PluginEvent], minutes: int) -> int:
    """Return the number of steps."""
    policy = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
    start = datetime(2020, 1, 1)
    simulator = acnsim.Simulator(network, policy, acnsim.EventQueue(events), start, period=minutes, verbose=False)
    with warnings.catch_warnings(action="ignore"):
        simulator.run()
    return simulator.iteration
