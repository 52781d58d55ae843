"""The interquartile mean (IQM) of scores over tasks and seeds, and the paired difference of two policies."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from baselines.bounds.regret import Estimate
from ev_bandit_env.support.arrays import Array

RESAMPLES = 4000
BOUND = 100  # the score that no policy passes
_TRIMMED = 0.25  # of the scores, from each end
_UPPER_QUANTILE = 0.975


class Iqm(NamedTuple):
    """With the ends of its 95% interval."""

    iqm: float
    low: float
    high: float


def iqm_with_interval(scores: Array) -> Iqm:
    """`scores` is [task, seed]. The interval is for other tasks like these, and other seeds.

    Each bootstrap resample draws tasks, and then seeds within each. With so few tasks the resamples' own quantiles are
    too close together, so the interval is Student's, around their standard deviation. It ends at the bound.

    In simulations of 5 to 12 tasks, it covered 95% or more for normal or skewed scores, and 90% at worst for even ones.
    """
    tasks, seeds = scores.shape
    random = np.random.default_rng(0)
    drawn_tasks = random.integers(tasks, size=(RESAMPLES, tasks, 1))
    drawn_seeds = random.integers(seeds, size=(RESAMPLES, tasks, seeds))
    resamples = scores[drawn_tasks, drawn_seeds].reshape(RESAMPLES, -1)
    units = max(tasks if tasks > 1 else seeds, 2)  # that are drawn independently
    error = stats.trim_mean(resamples, _TRIMMED, axis=1).std() * np.sqrt(units / (units - 1))
    half_width = stats.t.ppf(_UPPER_QUANTILE, units - 1) * error
    iqm = stats.trim_mean(scores.ravel(), _TRIMMED)
    high = min(iqm + half_width, max(BOUND, iqm))
    return Iqm(float(iqm), float(iqm - half_width), float(high))


def paired_difference(first: Array, second: Array) -> Estimate:
    """Each is [seed, episode], over the same episodes. The interval is for other episodes and other training seeds.

    The variances over episodes and over each policy's seeds are added, with Satterthwaite's degrees of freedom. Noise
    that belongs to one seed in one episode is counted in both, which errs on the wide side.
    """
    by_episode = first.mean(axis=0) - second.mean(axis=0)
    samples = [values for values in (by_episode, first.mean(axis=1), second.mean(axis=1)) if len(values) > 1]
    counts = np.array([len(values) for values in samples])
    variances = np.array([values.var(ddof=1) for values in samples]) / counts
    half_width = 0.0
    if variances.any():
        freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
        half_width = stats.t.ppf(_UPPER_QUANTILE, freedom) * np.sqrt(variances.sum())
    return Estimate(float(by_episode.mean()), float(half_width))
