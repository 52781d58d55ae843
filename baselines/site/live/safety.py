"""From a policy's plan to powers that keep every limit, whatever the plan. Arrays are [connector]."""

import numpy as np

from ev_bandit_env.site.engine.trimming import Truth, balanced, trimmed
from ev_bandit_env.site.hardware.wiring import GRID, Wiring, members_of
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.support.arrays import Array


def _hungry_evs(wiring: Wiring) -> Array:
    """EV: a car at each connector that takes all that its charger has."""
    evs = np.zeros(len(wiring.kw), EV)
    evs["takes_more"] = True
    evs["charger_kw"] = wiring.kw
    evs["max_kw"] = wiring.offers["top_kw"]
    evs["min_kw"] = wiring.min_kw
    for name in ("phases", "step_kw", "pauses"):
        evs[name] = wiring.offers[name]
    return evs


def fallback_kw(wiring: Wiring, building_kw: float) -> Array:
    """Powers that all connectors may draw at once."""
    return trimmed(wiring, _hungry_evs(wiring), Setpoints(wiring.kw), building_kw)


def for_planning(evs: Array, is_unruly: Array) -> Array:
    """A policy sees a charger that does not obey as one that always gives its full power."""
    evs = evs.copy()
    is_drawing = is_unruly & evs["takes_more"]
    evs["pauses"][is_drawing] = False
    for name in ("min_kw", "max_kw"):
        evs[name][is_drawing] = evs["charger_kw"][is_drawing]
    return evs


def safe_powers(
    layout: Layout, evs: Array, plan: Setpoints, readings: Truth, is_unruly: Array, most_kw: Array
) -> Setpoints:
    """The plan, in what the unruly chargers leave at full power. They are asked for as much of that as fits."""
    wiring = layout.wiring
    unruly_kw = wiring.kw * is_unruly
    obeying = evs.copy()
    obeying["takes_more"] &= ~is_unruly
    obeying["discharge_kw"] *= ~is_unruly
    taken_kw = unruly_kw @ wiring.offers["gross"]
    cap_kw, battery_cap_kw = (None if kw is None else kw - taken_kw for kw in (plan.cap_kw, plan.battery_cap_kw))
    asked = Setpoints(np.minimum(plan.kw, most_kw), cap_kw, plan.battery_kw, battery_cap_kw)
    safe = balanced(_left_by(unruly_kw, wiring), layout, obeying, asked, readings)
    kw = safe.kw
    if is_unruly.any():
        unruly = _hungry_evs(wiring)
        unruly["takes_more"] = is_unruly
        kw += trimmed(wiring, unruly, Setpoints(unruly_kw), readings.net_kw)
    return safe._replace(kw=np.minimum(kw, most_kw))


def without_storage(plan: Setpoints) -> Setpoints:
    """On a stale reading nobody knows what the site can take or give. The battery then only holds the limits."""
    return plan._replace(kw=np.maximum(plan.kw, 0), battery_kw=None)


def _left_by(kw: Array, wiring: Wiring) -> Wiring:
    """With each limit less these powers. One in amps loses the current of its fullest line."""
    limit_kw = wiring.limit_kw.copy()
    limit_amps = wiring.limit_amps.copy()
    amps = kw[:, None] * wiring.amps_per_kw[np.arange(len(kw)), wiring.offers["phases"]]
    for circuit in range(len(limit_kw)):
        members = members_of(wiring, circuit)
        limit_kw[circuit] -= kw[members] @ wiring.offers["gross"][members]
        limit_amps[circuit] -= np.abs(amps[members]).sum(axis=0).max()
    limit_kw[:GRID] = np.maximum(limit_kw[:GRID], 0)  # solar may make up for the grid's
    return wiring._replace(limit_kw=limit_kw, limit_amps=np.maximum(limit_amps, 0))
