"""One EV on its own, when charging costs a toll that depends on the period and the price state.

The bounds and the congestion policy all stand on these passes. Tables here are [T, period, price state, B].
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array


class Values(NamedTuple):
    value: Array  # of the rest of the stay, tolls included
    gain: Array  # of charging in this slot over waiting, before this slot's toll; 0 where T or B is 0


def backward(scenario: Scenario, surplus: Callable[[Array], Array], chain: tuple[Array, Array] | None = None) -> Values:
    """An EV's values, by backward induction over its lead time.

    With wait(B) the discounted, expected value of ending the slot with demand B, which is -penalty(B) in the last:

        gain(B) = margin + wait(B - 1) - wait(B)
        value(B) = wait(B) + surplus(gain(B))

    `surplus` says what the choice to charge is worth after the toll, given gains as [period, price state, B].
    `chain` is the (cost, transition) of a finer state than the price's, to use in its place.
    """
    cost, transition = chain or (scenario.cost, scenario.transition)
    shape = (scenario.max_lead_time + 1, *cost.shape, scenario.max_demand + 1)
    value = np.zeros(shape)
    gain = np.zeros(shape)
    margin = (1 - cost)[:, :, None]
    discounted = scenario.discount * transition
    next_period = np.roll(np.arange(scenario.n_periods), -1)
    for t in range(1, len(value)):
        wait = -scenario.penalty[None, None] if t == 1 else discounted @ value[t - 1, next_period]
        gain[t, :, :, 1:] = margin + wait[:, :, :-1] - wait[:, :, 1:]
        value[t, :, :, 1:] = wait[:, :, 1:] + surplus(gain[t, :, :, 1:])
    return Values(value, gain)


def tolled(scenario: Scenario, tolls: Array) -> Values:
    """The best values under fixed tolls, given as [period, price state]."""
    return backward(scenario, lambda gain: np.maximum(gain - tolls[:, :, None], 0))


def discounted_load(scenario: Scenario, arrivals: Array, charging: Array) -> Array:
    """[period, price state]: the discounted number of chargers on.

    `arrivals` is the discounted number of EVs that arrive in each state, and `charging` the chance of charging in it.
    """
    onward = scenario.discount * scenario.transition.swapaxes(1, 2)
    previous_period = np.roll(np.arange(scenario.n_periods), 1)
    load = np.zeros(scenario.cost.shape)
    parked = np.zeros(arrivals.shape[1:])  # [period, price state, B]: the EVs whose lead time is t
    for t in range(len(arrivals) - 1, 0, -1):
        parked = (onward @ parked)[previous_period] + arrivals[t]
        on = parked[:, :, 1:] * charging[t, :, :, 1:]
        load += on.sum(axis=2)
        parked[:, :, 1:] -= on
        parked[:, :, :-1] += on
    return load
