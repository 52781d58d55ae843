"""The battery in the simulations that choose the caps. Each day it adds the same power wherever a cap binds."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.balancing import can_give_kw, can_take_kw, stored_after
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel

BISECTIONS = 10


class Booster(NamedTuple):
    battery: Battery
    step_hours: float
    steps: int  # in each day
    first_kwh: float  # that it holds as the first day begins
    days_follow_on: bool  # or else each is a version of the first
    price: float  # of a kWh that it gives, with refilling and wear
    weights: Array  # [step]: for how many such steps it stands


@kernel
def shaving_cost(booster: Booster, capped_kw: Array, boost_kw: Array, price: Array) -> float:
    """Of what it gives the building, over the grid's `price`. Arrays are [step]."""
    shaved_kw = np.minimum(np.maximum(-capped_kw, 0.0), boost_kw)
    return (shaved_kw * np.maximum(booster.price - price, 0.0) * booster.weights).sum() * booster.step_hours


@kernel
def boosts(booster: Booster, capped_kw: Array, drawn_kw: Array, binds: Array) -> Array:
    """[step]: what it gives. It first holds the building within the caps, and refills in the room that the EVs left."""
    boost_kw = np.zeros(len(capped_kw))
    stored_kwh = booster.first_kwh
    for first in range(0, len(capped_kw), booster.steps):
        day = slice(first, first + booster.steps)
        enough = 0.0
        too_much = booster.battery.kw * (1 + 2.0**-BISECTIONS)
        rounds = BISECTIONS if binds[day].any() else 0
        for _ in range(rounds):
            middle = (enough + too_much) / 2
            _, holds = _run(booster, stored_kwh, middle, capped_kw[day], drawn_kw[day], binds[day], boost_kw[day])
            if holds:
                enough = middle
            else:
                too_much = middle
        left_kwh, _ = _run(booster, stored_kwh, enough, capped_kw[day], drawn_kw[day], binds[day], boost_kw[day])
        if booster.days_follow_on:
            stored_kwh = left_kwh
    return boost_kw


@inlined
def _run(
    booster: Booster, stored_kwh: float, for_evs_kw: float, capped_kw: Array, drawn_kw: Array, binds: Array, out: Array
) -> tuple[float, bool]:
    """It returns what is left, and whether the energy lasted."""
    battery = booster.battery
    hours = booster.step_hours
    holds = True
    for t in range(len(out)):
        wanted_kw = min(max(-capped_kw[t], 0.0) + for_evs_kw * binds[t], battery.kw)
        out[t] = min(wanted_kw, can_give_kw(battery, stored_kwh, hours))
        holds &= out[t] == wanted_kw
        refill_kw = min(max(capped_kw[t] - drawn_kw[t], 0.0), can_take_kw(battery, stored_kwh, hours))
        stored_kwh = stored_after(battery, stored_kwh, -out[t] if wanted_kw > 0 else refill_kw, hours)
    return stored_kwh, holds
