"""The interquartile mean (IQM) of scores over tasks and seeds, and its bootstrap interval."""

from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from ev_bandit_env.support.arrays import Array

RESAMPLES = 4000
_TRIMMED = 0.25  # of the scores, from each end
_INTERVAL = [0.025, 0.975]  # quantiles of the resamples


class Iqm(NamedTuple):
    """With the ends of its 95% interval."""

    iqm: float
    low: float
    high: float


def iqm_with_interval(scores: Array) -> Iqm:
    """`scores` is [task, seed]. Each resample draws tasks, and then seeds within each."""
    tasks, seeds = scores.shape
    random = np.random.default_rng(0)
    drawn_tasks = random.integers(tasks, size=(RESAMPLES, tasks, 1))
    drawn_seeds = random.integers(seeds, size=(RESAMPLES, tasks, seeds))
    resamples = scores[drawn_tasks, drawn_seeds].reshape(RESAMPLES, -1)
    low, high = np.quantile(trim_mean(resamples, _TRIMMED, axis=1), _INTERVAL)
    iqm = trim_mean(scores.ravel(), _TRIMMED)
    return Iqm(float(iqm), float(low), float(high))
