"""Fitting the Markov chain of costs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import period_of, slots_per_day
from ev_bandit_env.scenario.distributions import Prices, stationary_distributions
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


class _Bins(NamedTuple):
    """The quantile bins of the costs at one time of day. Each bin is a price state."""

    edges: Array  # [state - 1]: the costs that part the bins
    state: Array  # [value]: the bin that each cost falls in
    mean: Array  # [state]: the mean cost in each bin
    share: Array  # [state]: the share of the costs in each bin


def fit_price_chain(costs: pd.Series, slot_minutes: int, states: int) -> Prices:
    """Quantile bins for each time of day, each worth its mean, and the frequencies of moves between adjacent slots.

    `costs` has one value for each slot that has data, by the slot's start in local time.
    """
    periods = slots_per_day(slot_minutes)
    period = period_of(costs.index, slot_minutes)
    values = costs.to_numpy()

    cost = np.empty((periods, states))
    share = np.empty((periods, states))
    edges = np.empty((periods, states - 1))
    state = np.empty(len(values), np.int64)
    for time_of_day in range(periods):
        in_period = period == time_of_day
        if not in_period.any():
            hour, minute = divmod(time_of_day * slot_minutes, 60)
            raise InputError(f"There is no price for {hour:02}:{minute:02} on any day. Give a whole day at least.")
        bins = _quantile_bins(values[in_period], states)
        cost[time_of_day] = bins.mean
        share[time_of_day] = bins.share
        edges[time_of_day] = bins.edges
        state[in_period] = bins.state

    # A move counts only from one slot to the very next: never across a gap or a clock change.
    one_slot_apart = costs.index[1:] - costs.index[:-1] == pd.Timedelta(minutes=slot_minutes)
    one_period_apart = period[1:] == (period[:-1] + 1) % periods
    origin = np.flatnonzero(one_slot_apart & one_period_apart)
    moves = np.zeros((periods, states, states))
    np.add.at(moves, (period[origin], state[origin], state[origin + 1]), 1)

    # A state that was never left moves by the next period's shares.
    never_left = moves.sum(axis=2, keepdims=True) == 0
    next_share = np.roll(share, -1, axis=0)
    moves = np.where(never_left, next_share[:, None, :], moves)

    transition = moves / moves.sum(axis=2, keepdims=True)
    at_midnight = stationary_distributions(transition)[0]
    return Prices(cost=cost, transition=transition, initial=at_midnight, edges=edges)


def _quantile_bins(values: Array, states: int) -> _Bins:
    """Equal values leave some bins empty. Such a bin is never visited, and is worth its upper edge."""
    quantiles = np.quantile(values, np.arange(1, states) / states)
    edges = np.maximum.accumulate(quantiles)  # Rounding must not put an edge below the one before it.
    state = np.searchsorted(edges, values, side="left")
    counts = np.bincount(state, minlength=states)
    means = np.bincount(state, values, minlength=states) / np.maximum(counts, 1)
    upper_edges = np.append(edges, values.max())
    return _Bins(edges=edges, state=state, mean=np.where(counts > 0, means, upper_edges), share=counts / len(values))
