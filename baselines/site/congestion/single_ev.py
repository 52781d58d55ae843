"""One uncertain EV alone, which chooses in each step between full power and waiting: a small dynamic program.

A unit is a step's energy at full power, and the EV's state is the number of steps for which it has had full power
from now. All that it can learn is that it has left or is full, so a plan by step and state is the best there is.
Tables are [step, state].
"""

from typing import NamedTuple

import numpy as np

from baselines.site.forecasting.chances import chances
from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import helper, inlined, unsigned_range

NEGLIGIBLE = 0.01  # of an EV's weight: its table ends where less than this is left


class Draws(NamedTuple):
    """The units that the EV is expected to draw, which allows for its having left or filled up."""

    extra: Array  # at full power, over what it draws when it waits
    unasked: Array  # when it waits. This table is empty unless its charger never pauses.


class Sheet(NamedTuple):
    """Room to work out one EV's plan after another's, since allocating would take as long as the work."""

    margin: Array  # [step]: what a kWh earns it after all tolls
    openness: Array  # [step]: its chance of finding power
    gain: Array  # [step, state]: what full power adds over waiting, for each kWh of a unit
    units: Array  # [step]: what it is expected to draw
    by_state: Array  # scratch


@helper
def empty_sheet(steps: int) -> Sheet:
    return Sheet(np.empty(steps), np.empty(steps), np.empty((steps, steps)), np.empty(steps), np.empty(steps + 1))


@helper
def draws_of(evs: Outcomes, ev: int, step_hours: float, most_steps: int) -> Draws:
    car = evs.cars[ev]
    chance = chances(evs, ev, step_hours, most_steps, 1, NEGLIGIBLE)
    if car["floor_kw"] == 0:
        return Draws(chance, np.empty((0, 0)))
    return _above_floor(chance, car["floor_kw"] / car["max_kw"])


@helper
def _above_floor(chance: Array, floor: float) -> Draws:
    """For an EV that gets the share `floor` of a unit in every step, whether it waits or not.

    By step t and in state k it has been offered t floor + k (1 - floor) units.
    """
    steps, units = chance.shape
    states = 1 if floor >= 1 else int(min(np.ceil(units / (1 - floor)), steps))
    draws = Draws(np.zeros((steps, states)), np.zeros((steps, states)))
    for t in range(steps):
        for k in range(min(states, t + 2)):
            offered = t * floor + k * (1 - floor)
            if offered >= units:
                break
            draws.unasked[t, k] = _between(chance[t], offered, floor)
            draws.extra[t, k] = _between(chance[t], offered + floor, 1 - floor)
    return draws


@inlined
def _between(chance: Array, start: float, length: float) -> float:
    """What is drawn of an offer of up to one unit, after `start` units were offered."""
    unit = int(start)
    in_this_unit = min(length, unit + 1 - start)
    drawn = in_this_unit * chance[unit] if unit < len(chance) else 0.0
    if unit + 1 < len(chance):
        drawn += (length - in_this_unit) * chance[unit + 1]
    return drawn


@inlined
def fill_gains(draws: Draws, sheet: Sheet) -> None:
    """The backward pass, from the sheet's margins and openness. The EV acts best afterwards."""
    steps, states = draws.extra.shape
    value = sheet.by_state  # from the next step on
    next_value = value[1:]
    for k in range(states + 1):
        value[k] = 0.0
    for t in range(steps - 1, -1, -1):
        reachable = unsigned_range(0, min(states, t + 2))
        margin = sheet.margin[t]
        openness = sheet.openness[t]
        extra = draws.extra[t]
        gain = sheet.gain[t]
        for k in reachable:
            gain[k] = extra[k] * margin + next_value[k] - value[k]
        for k in reachable:
            value[k] += openness * max(gain[k], 0.0)
        if len(draws.unasked):
            for k in reachable:
                value[k] += draws.unasked[t, k] * margin


@inlined
def fill_units(draws: Draws, sheet: Sheet, softness: float) -> None:
    """The forward pass, from the gains. Near a gain of zero the EV charges in part, which steadies the search."""
    steps, states = draws.extra.shape
    share = sheet.by_state  # the chance of being in each
    for k in range(states + 1):
        share[k] = 0.0
    share[0] = 1.0
    for t in range(steps):
        reachable = min(states, t + 1)
        extra = draws.extra[t]
        gain = sheet.gain[t]
        openness = sheet.openness[t]
        drawn = 0.0
        if len(draws.unasked):
            for k in unsigned_range(0, reachable):
                drawn += share[k] * draws.unasked[t, k]
        from_below = 0.0
        for k in unsigned_range(0, reachable):
            eagerness = 0.5 + gain[k] / (softness * extra[k] + 1e-12)
            charges = share[k] * openness * min(max(eagerness, 0.0), 1.0)
            drawn += charges * extra[k]
            share[k] += from_below - charges
            from_below = charges
        share[reachable] += from_below
        sheet.units[t] = drawn
