"""Fitting the arrival distribution: the chance that a free charger gets an EV, and that EV's (T, B), by time of day."""

import numpy as np

from ev_bandit_env.scenario.distributions import Arrivals
from ev_bandit_env.support.arrays import Array

PRIOR_CHANCES = 20  # each period's probability borrows as much as this many free charger-slots from its neighbours
PRIOR_EVS = 5  # and its (T, B) distribution as much as this many EVs
NEIGHBOUR_HOURS = 1.0  # a neighbour's weight falls by e in this time


def parked_count(lead_time: Array) -> Array:
    """[slot]: the EVs present, given those that arrive as [slot, charger]."""
    slot, charger = np.nonzero(lead_time)
    leaves = np.bincount(slot + lead_time[slot, charger], minlength=len(lead_time))[: len(lead_time)]
    return np.cumsum(np.count_nonzero(lead_time, axis=1) - leaves)


def fit_arrivals(period: Array, lead_time: Array, demand: Array, periods: int) -> Arrivals:
    """`period` is by slot, and the arrivals are [slot, charger]. An EV first seen in period h counts for h - 1."""
    drawn_in = (period - 1) % periods
    free = lead_time.shape[1] - parked_count(lead_time) + np.count_nonzero(lead_time, axis=1)
    chances = np.bincount(drawn_in, free, minlength=periods)
    slot, charger = np.nonzero(lead_time)
    counts = np.zeros((periods, lead_time.max() + 1, max(demand.max(), 1) + 1))
    np.add.at(counts, (drawn_in[slot], lead_time[slot, charger], demand[slot, charger]), 1)
    came = counts.sum(axis=(1, 2))
    apart = np.abs(np.arange(periods)[:, None] - np.arange(periods))
    near = np.exp(-np.minimum(apart, periods - apart) * 24 / periods / NEIGHBOUR_HOURS)
    probability = (came + PRIOR_CHANCES * (near @ came) / (near @ chances)) / (chances + PRIOR_CHANCES)
    nearby = np.tensordot(near, counts, 1) / (near @ came)[:, None, None]
    pmf = np.round((counts + PRIOR_EVS * nearby) / (came + PRIOR_EVS)[:, None, None], 12)
    return Arrivals(np.minimum(probability, 1), pmf)
