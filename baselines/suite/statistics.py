"""The interquartile mean (IQM) of scores over tasks and seeds, and its bootstrap interval."""

import numpy as np
from scipy.stats import trim_mean

from ev_bandit_env.support.arrays import Array

RESAMPLES = 4000


def iqm_with_interval(scores: Array) -> tuple[float, float, float]:
    """`scores` is [task, seed].

    Each resample draws tasks, and then seeds within each. The interval is the middle 95%.
    """
    tasks, seeds = scores.shape
    random = np.random.default_rng(0)
    drawn = scores[
        random.integers(tasks, size=(RESAMPLES, tasks, 1)), random.integers(seeds, size=(RESAMPLES, tasks, seeds))
    ]
    low, high = np.quantile(trim_mean(drawn.reshape(RESAMPLES, -1), 0.25, axis=1), [0.025, 0.975])
    return float(trim_mean(scores.ravel(), 0.25)), float(low), float(high)
