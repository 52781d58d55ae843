"""Regret: what each slot's action gives up against the congestion bound.

Under the bound's tolls, an EV regrets waiting when its gain exceeds the toll, and charging when it does not, by the
difference. The lot regrets one toll for each unit of capacity that it leaves idle. For every causal policy,

    expected discounted return = congestion bound - expected discounted regret,

since the two sides differ by the martingale of the tolled values. Regret is never negative, and it varies far less
than the return does, so it is both our control variate and the information relaxation's penalty.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from baselines.index.tolls import congestion_relaxation
from baselines.index.values import tolled
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined
from ev_bandit_env.support.errors import InputError, whole_number

TAIL = 1e-4  # simulate until discount^t falls to this
MAX_HORIZON = 10_000_000
MAX_EPISODES = 1_000_000


class Estimate(NamedTuple):
    """A mean over random episodes, and the half-width of its 95% interval."""

    mean: float
    ci95: float


def estimate(samples: Array, level: float = 0.95) -> Estimate:
    """Student's interval. One sample has none."""
    count = len(samples)
    mean = float(np.mean(samples))
    if count < 2:
        return Estimate(mean, math.nan)
    quantile = stdtrit(count - 1, (1 + level) / 2)
    half_width = quantile * np.std(samples, ddof=1) / math.sqrt(count)
    return Estimate(mean, float(half_width))


def episode_seeds(episodes: int, seed: int, fewest: int) -> range:
    """Episode i is the env seeded `seed` + i."""
    count = whole_number("episodes", episodes, fewest, MAX_EPISODES)
    first = whole_number("seed", seed, 0)
    return range(first, first + count)


def horizon(scenario: Scenario) -> int:
    """The length of an episode that stands in for an infinite one, in slots."""
    slots = math.ceil(math.log(TAIL) / math.log(scenario.discount))
    if slots > MAX_HORIZON:
        raise InputError(
            f"A discount of {scenario.discount} needs episodes of {slots:,} slots, over the limit of {MAX_HORIZON:,}. "
            "Use 0.999999 or less."
        )
    return slots


class RegretTables(NamedTuple):
    """What it takes to work out regrets in one scenario."""

    bound: float  # the congestion bound
    max_active: int
    tolls: Array  # [period, price state]
    excess: Array  # [period, price state, T, B]: the gain from charging now, less the toll; 0 where T or B is 0


@lru_cache(maxsize=4)
def ledger(scenario: Scenario) -> RegretTables:
    bound, tolls = congestion_relaxation(scenario)
    by_lead_time = tolled(scenario, tolls).gain - tolls[:, :, None]  # [T, period, price state, B]
    excess = np.ascontiguousarray(by_lead_time.transpose(1, 2, 0, 3))
    excess[:, :, 0, :] = 0
    excess[:, :, :, 0] = 0
    return RegretTables(bound, scenario.max_active, tolls, excess)


@inlined
def lane_regret(ledger: RegretTables, before: State, active: Array, lane: int) -> float:
    """The regret of switching on `active` in the state `before`."""
    period = before.period[lane]
    price_state = before.price_state[lane]
    excess_by_state = ledger.excess[period, price_state]
    total = 0.0
    idle = ledger.max_active
    for i in range(active.shape[1]):
        excess = excess_by_state[np.uint64(before.lead_time[lane, i]), np.uint64(before.demand[lane, i])]
        on = int(active[lane, i])
        total += max(excess, 0.0) - on * excess  # what the better choice gains, less what this one does
        idle -= on
    return total + idle * ledger.tolls[period, price_state]
