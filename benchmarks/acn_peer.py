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

if find_spec("pkg_resources") is None:  # acnportal imports it, but needs it only to save simulations
    sys.modules["pkg_resources"] = ModuleType("pkg_resources")
from acnportal import acnsim, algorithms

CHARGER_KW = 32 * 208 / 1000


def acn_llf(scenario: Scenario, slots: int) -> Callable[[], int]:
    env, evs = gym.make("EVCharging-v0", scenario=scenario), []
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
        chargers = [str(i) for i in range(n_chargers)]
        network = acnsim.sites.simple_acn(chargers, aggregate_cap=limit_kw)
        policy = algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first)
        events = acnsim.EventQueue([plug_in(*ev) for ev in evs])
        simulator = acnsim.Simulator(network, policy, events, datetime(2020, 1, 1), period=minutes, verbose=False)
        with warnings.catch_warnings(action="ignore"):
            simulator.run()
        return simulator.iteration

    return work
