"""Each EV alone against its margins. All that it can learn is that it has left or is full, so a fixed plan is best."""

from typing import NamedTuple

import numpy as np

from baselines.site.forecasting.chances import chances
from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel, unsigned_range

NOTHING = 1e-12  # a share of an EV's weight


class Tables(NamedTuple):
    """The EVs' `chances`, end to end, for plans of whole slots at full power. Arrays are [EV] but for the first."""

    chance: Array  # float32
    first: Array
    slots: Array
    units: Array
    arrives: Array
    route: Array
    max_kw: Array


def arrival_slots(evs: Outcomes, slot_hours: float) -> Array:
    return np.rint(evs.cars["wait_hours"] / slot_hours).astype(np.int64)


def tables_of(evs: Outcomes, route: Array, slot_hours: float, slots: int, negligible: float) -> Tables:
    arrives = arrival_slots(evs, slot_hours)
    tables = [chances(evs, ev, slot_hours, slots - own, 1, negligible) for ev, own in enumerate(arrives.tolist())]
    return Tables(
        chance=np.concatenate([table.ravel() for table in tables], dtype=np.float32),
        first=np.cumsum([0, *(table.size for table in tables)]),
        slots=np.array([len(table) for table in tables]),
        units=np.array([table.shape[1] for table in tables]),
        arrives=arrives,
        route=route,
        max_kw=evs.cars["max_kw"].copy(),
    )


@kernel
def present_kw(tables: Tables, routes: int, slots: int) -> Array:
    """[route, slot]: the expected power of the EVs that are there."""
    kw = np.zeros((routes, slots))
    for ev, first in enumerate(tables.first[:-1]):
        for t in range(tables.slots[ev]):
            is_there = tables.chance[first + t * tables.units[ev]]
            kw[tables.route[ev], tables.arrives[ev] + t] += is_there * tables.max_kw[ev]
    return kw


@kernel
def soft_load_kw(tables: Tables, margins: Array, softness: float) -> Array:
    """[route, slot]: the EVs' expected power, if each charges in part while its gain per kWh is near zero.

    The range of that is `softness`. This load is the exact gradient of a smoothed bound, in which an EV that charges
    with the chance p gets a bonus of softness x p (1 - p) / 2 for each kWh.
    """
    load_kw = np.zeros(margins.shape)
    most_units = tables.units.max()
    charges = np.empty(tables.slots.max() * most_units, np.float32)  # that chance, by slot and units had
    value = np.empty(most_units + 1, np.float32)
    gain = np.empty(most_units + 1, np.float32)
    share = np.empty(most_units + 1, np.float32)
    zero = np.float32(0)
    half = np.float32(0.5)
    one = np.float32(1)
    for ev, first in enumerate(tables.first[:-1]):
        units = tables.units[ev]
        route = tables.route[ev]
        value[:] = 0
        for t in range(tables.slots[ev] - 1, -1, -1):
            margin = np.float32(margins[route, tables.arrives[ev] + t])
            chance = tables.chance[first + t * units :]
            chosen = charges[t * units :]
            reachable = unsigned_range(0, min(units, t + 1))
            next_value = value[1:]
            for k in reachable:
                gain[k] = chance[k] * margin + (next_value[k] - value[k])
            for k in reachable:
                width = np.float32(softness) * chance[k] + np.float32(NOTHING)
                p = min(max(half + gain[k] / width, zero), one)
                value[k] += p * (gain[k] + half * width * (one - p))
                chosen[k] = p
        share[:] = 0
        share[0] = 1
        for t in range(tables.slots[ev]):
            chance = tables.chance[first + t * units :]
            chosen = charges[t * units :]
            drawn = zero
            arriving = zero
            for k in unsigned_range(0, min(units, t + 1)):
                moving = share[k] * chosen[k]
                drawn += moving * chance[k]
                share[k] += arriving - moving
                arriving = moving
            share[min(units, t + 1)] += arriving
            load_kw[route, tables.arrives[ev] + t] += drawn * tables.max_kw[ev]
    return load_kw


def best_offers(evs: Outcomes, ev: int, margins: Array, slot_hours: float, levels: int) -> Array:
    """[slot], from its arrival: the kWh that its best plan offers, in `levels` equal parts of a slot at full power."""
    full_kwh = evs.cars[ev]["max_kw"] * slot_hours
    first = evs.first[ev]
    if evs.first[ev + 1] == first + 1:
        return _certain_offers(margins[: round(evs.hours[first] / slot_hours)], full_kwh, evs.kwh[first])
    chance = chances(evs, ev, slot_hours, len(margins), levels, NOTHING)
    return _best_levels(chance, margins, levels) * full_kwh / levels


def _certain_offers(margins: Array, full_kwh: float, kwh: float) -> Array:
    """An EV of which all is known takes its best slots first, and needs no grid."""
    offers = np.zeros(len(margins))
    best_first = np.argsort(-margins, kind="stable")
    offers[best_first] = np.clip(kwh - full_kwh * np.arange(len(margins)), 0, full_kwh)
    return offers * (margins > 0)


@kernel
def _best_levels(chance: Array, margins: Array, levels: int) -> Array:
    """One backward pass over (t, c). Raising the total offered from c to c' earns margin x (G(t, c') - G(t, c))."""
    slots, units = chance.shape
    choice = np.zeros((slots, units + 1), np.int64)
    value = np.zeros(units + 1)
    for t in range(slots - 1, -1, -1):
        for had in range(min(units, t * levels + 1)):  # upward, so that the values above are still the next slot's
            drawn = 0.0
            for level in range(1, min(levels, units - had) + 1):
                drawn += chance[t, had + level - 1]
                earned = margins[t] * drawn + value[had + level]
                if earned > value[had]:
                    value[had] = earned
                    choice[t, had] = level
    plan = np.zeros(slots, np.int64)
    had = 0
    for t in range(slots):
        plan[t] = choice[t, had]
        had += plan[t]
    return plan
