"""Control variates: taking out of an estimate whether its days were dear or cheap, busy or quiet."""

import numpy as np

from ev_bandit_env.support.arrays import Array

MIN_EPISODES = 30  # with fewer, fitting the slopes adds more noise than it removes
LEAST_VARIANCE = 0.4  # a direction in which the sample varies less than this share of the truth has missed something
NOISE_RATIO = 2.0  # slopes are dropped unless they explain this many times what chance would


def with_control_variates(samples: Array, controls: Array) -> Array:
    """Subtract from each episode's sample what its controls explain. They must have mean 0 and covariance I.

    Each episode's slopes are fitted on the other episodes, so the mean stays unbiased. Where those hardly vary in some
    direction, as when they miss a rare price spike, least squares would extrapolate wildly. Such a slope is divided by
    LEAST_VARIANCE instead. Slopes that chance could explain are shrunk to zero, as by James and Stein.
    """
    count, kinds = controls.shape
    if count < MIN_EPISODES or not kinds or not np.ptp(samples):
        return samples
    both = np.column_stack([controls, samples])
    both -= both.mean(axis=0)
    others = (both.T @ both - both[:, :, None] * both[:, None, :] * count / (count - 1)) / (count - 2)
    variances, axes = np.linalg.eigh(others[:, :-1, :-1])
    covariances = np.einsum("eij,ei->ej", axes, others[:, :-1, -1])
    slopes = covariances / np.maximum(variances, LEAST_VARIANCE)
    explained = (slopes * (2 * covariances - slopes * variances)).sum(axis=1)
    by_chance = np.maximum(others[:, -1, -1] - explained, 0) * kinds / (count - 2 - kinds)
    trust = np.maximum(explained - NOISE_RATIO * by_chance, 0) / np.maximum(explained, 1e-300)
    return samples - trust * np.einsum("ej,eij,ei->e", slopes, axes, controls)
