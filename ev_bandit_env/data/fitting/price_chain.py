"""Fitting the Markov chain of costs."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import period_of
from ev_bandit_env.scenario.distributions import Prices, stationary_distributions
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


def fit_price_chain(costs: pd.Series, slot_minutes: int, states: int) -> Prices:
    """Quantile bins for each time of day, each worth its mean, and the frequencies of moves between adjacent slots.

    `costs` has one value for each slot that has data, by the slot's start in local time.
    """
    periods, period, values = 1440 // slot_minutes, period_of(costs.index, slot_minutes), costs.to_numpy()
    cost, edges = np.empty((periods, states)), np.empty((periods, states - 1))
    state, share = np.empty(len(values), np.int64), np.empty((periods, states))
    for h in range(periods):
        if not (period == h).any():
            hour, minute = divmod(h * slot_minutes, 60)
            raise InputError(f"There is no price for {hour:02}:{minute:02} on any day. Give a whole day at least.")
        edges[h], state[period == h], cost[h], share[h] = _quantile_bins(values[period == h], states)
    adjacent = (costs.index[1:] - costs.index[:-1] == pd.Timedelta(minutes=slot_minutes)) & (
        period[1:] == (period[:-1] + 1) % periods
    )
    moves = np.zeros((periods, states, states))
    np.add.at(moves, (period[:-1][adjacent], state[:-1][adjacent], state[1:][adjacent]), 1)
    never_left = moves.sum(axis=2, keepdims=True) == 0
    moves += never_left * np.roll(share, -1, axis=0)[:, None, :]
    transition = moves / moves.sum(axis=2, keepdims=True)
    return Prices(cost, transition, stationary_distributions(transition)[0], edges)


def _quantile_bins(values: Array, states: int) -> tuple[Array, Array, Array, Array]:
    """The edges, each value's bin, and each bin's mean and share. Equal values leave bins empty, and never visited."""
    edges = np.maximum.accumulate(np.quantile(values, np.arange(1, states) / states))
    state = np.searchsorted(edges, values, side="left")
    counts = np.bincount(state, minlength=states)
    means = np.bincount(state, values, minlength=states) / np.maximum(counts, 1)
    return edges, state, np.where(counts > 0, means, np.append(edges, values.max())), counts / len(values)
