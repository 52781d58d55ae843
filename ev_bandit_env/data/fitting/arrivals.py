"""Fitting the arrival distribution: by time of day, the chance that a free charger gets an EV, and what EV it gets.

An EV is its lead time T (the slots that it stays) and its demand B (the slots of charge that it wants).
"""

import numpy as np

from ev_bandit_env.scenario.distributions import Arrivals
from ev_bandit_env.support.arrays import Array

# Each period borrows from its neighbours. Larger values smooth a sparse log more, and blur a sharp rush hour more.
PRIOR_CHANCES = 20  # the free charger-slots that a period's arrival probability borrows
PRIOR_EVS = 5  # the EVs that its distribution of (T, B) borrows
NEIGHBOUR_HOURS = 1.0  # a neighbour's weight falls by a factor e in this time
_PMF_DECIMALS = 12  # keeps a saved scenario short


def parked_count(lead_time: Array) -> Array:
    """[slot]: the EVs present, given the lead times of those that arrive as [slot, charger]."""
    n_slots = len(lead_time)
    slot, charger = np.nonzero(lead_time)
    arriving = np.count_nonzero(lead_time, axis=1)
    leaving = np.bincount(slot + lead_time[slot, charger], minlength=n_slots)[:n_slots]
    return np.cumsum(arriving - leaving)


def fit_arrivals(period: Array, lead_time: Array, demand: Array, periods: int) -> Arrivals:
    """The smoothed frequencies of arrivals. `period` is [slot], and `lead_time` and `demand` are [slot, charger].

    The model draws arrivals at the end of a period, so an EV that is first seen in period h counts for h - 1.
    """
    drawn_in = (period - 1) % periods

    # Each charger that is free just before a slot's arrivals is one chance for an EV to come.
    n_chargers = lead_time.shape[1]
    free = n_chargers - parked_count(lead_time) + np.count_nonzero(lead_time, axis=1)
    chances = np.bincount(drawn_in, free, minlength=periods)

    slot, charger = np.nonzero(lead_time)
    counts = np.zeros((periods, lead_time.max() + 1, max(demand.max(), 1) + 1))  # [period, T, B]
    np.add.at(counts, (drawn_in[slot], lead_time[slot, charger], demand[slot, charger]), 1)
    arrived = counts.sum(axis=(1, 2))

    # estimate = (own count + prior * the neighbours' frequency) / (own total + prior)
    weights = _neighbour_weights(periods)
    arrived_nearby = weights @ arrived
    chances_nearby = weights @ chances
    probability = (arrived + PRIOR_CHANCES * arrived_nearby / chances_nearby) / (chances + PRIOR_CHANCES)
    pmf_nearby = np.tensordot(weights, counts, 1) / arrived_nearby[:, None, None]
    pmf = (counts + PRIOR_EVS * pmf_nearby) / (arrived + PRIOR_EVS)[:, None, None]
    return Arrivals(probability=np.minimum(probability, 1), pmf=np.round(pmf, _PMF_DECIMALS))


def _neighbour_weights(periods: int) -> Array:
    """[period, period]: exp(-hours apart / NEIGHBOUR_HOURS), the shorter way round the clock."""
    apart = np.abs(np.arange(periods)[:, None] - np.arange(periods))
    hours_apart = np.minimum(apart, periods - apart) * 24 / periods
    return np.exp(-hours_apart / NEIGHBOUR_HOURS)
