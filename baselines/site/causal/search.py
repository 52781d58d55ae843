"""The search for the tolls that give the lowest bound. Any tolls give a bound, so stopping early only loosens it.

It is an accelerated proximal gradient method (FISTA) with restarts, on a bound that is smoothed less and less.
"""

import numpy as np

from baselines.site.causal.plans import Tables, present_kw, soft_load_kw
from baselines.site.causal.relaxation import BATTERY, SpanRelaxation
from baselines.site.causal.stores import soft_battery_kw
from ev_bandit_env.support.arrays import Array

# Each stage's softness, as a share of what a kWh is worth, and its rounds. More rounds trade time for tightness.
STAGES = ((0.2, 50), (0.08, 80), (0.03, 90), (0.01, 80), (0.003, 50))
LEAST_EXPOSURE = 0.3  # of one EV's power, so that a toll that hardly any EV feels still moves in bounded steps
LIKELY = 0.5  # a battery is planned for as long as the episode has this chance of running
GROWTH = 1.05  # of the step in each round, as far as the bound's curvature allows
CAUTION = 0.8  # the share of that allowance which is used


def best_tolls(relaxation: SpanRelaxation, tables: Tables, running: Array, worth: float) -> Array:
    present = present_kw(tables, len(relaxation.routes.connector) + 1, relaxation.slots)
    present[BATTERY] = relaxation.storage.battery.kw
    exposure = relaxation.exposure(present) + LEAST_EXPOSURE * tables.max_kw.mean()
    tolls = np.zeros(relaxation.size)
    for softness, rounds in STAGES:
        tolls = _descend(relaxation, tables, running, exposure, tolls, softness * worth, rounds)
    return tolls


def _descend(
    relaxation: SpanRelaxation,
    tables: Tables,
    running: Array,
    exposure: Array,
    tolls: Array,
    softness: float,
    rounds: int,
) -> Array:
    def excess_at(point: Array) -> Array:
        load_kw = soft_load_kw(tables, relaxation.margins(point), softness)
        battery = relaxation.storage.battery
        if battery.kwh:
            price = relaxation.battery_price(point)[running >= LIKELY]
            load_kw[BATTERY, : len(price)] = soft_battery_kw(battery, price, relaxation.hours, softness)
        return relaxation.excess(load_kw, running)

    stride = softness  # a change of the margins by this much moves all the EVs that are exposed to it
    probe = tolls  # the tolls, carried on by their momentum
    excess = excess_at(probe)
    run = 0  # the rounds since the last restart
    for _ in range(rounds):
        steps = stride / exposure
        moved = relaxation.allowed(probe + steps * excess, steps, running)
        went_uphill = (exposure * (probe - moved)) @ (moved - tolls) > 0
        run = 0 if went_uphill else run + 1
        next_probe = moved + run / (run + 3) * (moved - tolls)
        next_excess = excess_at(next_probe)

        change = next_probe - probe
        response = excess - next_excess
        bend = response @ (response / exposure)
        stride *= GROWTH
        if bend > 0 and change @ response > 0:
            stride = min(stride, CAUTION * (change @ response) / bend)
        tolls = moved
        probe = next_probe
        excess = next_excess
    return tolls
