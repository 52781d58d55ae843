"""An estimate that is a sum of means, each over its own number of episodes."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.special import stdtrit

from baselines.bounds.regret import Estimate
from ev_bandit_env.support.arrays import Array


class Sampled:
    """`exact`, plus the mean of each term. A term of length k holds a value for each of the first k episodes."""

    def __init__(self, exact: float, terms: Iterable[Array] = ()) -> None:
        by_length: dict[int, Array] = {}
        for term in terms:
            by_length[len(term)] = by_length.get(len(term), 0.0) + term
        self.exact = float(exact)
        self.terms = list(by_length.values())

    def plus(self, other: float | Array) -> "Sampled":
        """With a number added, or a value for each episode, which is then paired with that episode's terms."""
        if isinstance(other, np.ndarray):
            return Sampled(0, [*self.terms, self.exact + other])
        return Sampled(self.exact + other, self.terms)

    def map(self, change: Callable[[Array], Array]) -> "Sampled":
        """With `change` applied to each term."""
        return Sampled(self.exact, map(change, self.terms))

    def estimate(self, level: float = 0.95) -> Estimate:
        """Student's interval, with Welch and Satterthwaite's degrees of freedom. A term of one episode gives none.

        Each episode's deviations are summed before they are squared, since its terms may be correlated.
        """
        mean = self.exact + sum(float(term.mean()) for term in self.terms)
        counts = [len(term) for term in self.terms]
        if 1 in counts:
            return Estimate(mean, math.nan)
        deviations = np.zeros(max(counts, default=0))  # [episode]
        variances = np.zeros(len(counts))  # [term]: of its mean
        for at, (term, count) in enumerate(zip(self.terms, counts, strict=True)):
            scaled = (term - term.mean()) / math.sqrt(count * (count - 1))
            deviations[:count] += scaled
            variances[at] = scaled @ scaled
        if not variances.any():
            return Estimate(mean, 0.0)
        # 1 / freedom = the sum over terms of (its share of the variance)^2 / (its episodes - 1)
        shares = variances / variances.sum()
        freedom = 1 / (shares**2 / (np.array(counts) - 1)).sum()
        quantile = stdtrit(freedom, (1 + level) / 2)
        return Estimate(mean, float(quantile * np.linalg.norm(deviations)))
