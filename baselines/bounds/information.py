"""The information-relaxation bound (Brown, Smith and Sun, 2010). It is statistical: a mean over sampled paths.

No policy can have less regret on a path than a planner who sees that whole path.
"""

import math
from functools import partial

import numpy as np

from baselines.bounds.paths import Path
from baselines.bounds.penalties import fitted_penalties, reference_paths
from baselines.bounds.regret import Estimate, episode_seeds, estimate, horizon, ledger
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.threads import run_together, usable_cores

ITERATIONS = 100
WINDOW = 1024  # slots planned at once, which keeps memory flat in the horizon


def information_bound(scenario: ScenarioLike, *, episodes: int = 100, seed: int = 0) -> Estimate:
    """The bound as (mean, ci95), from the episodes seeded `seed`, `seed` + 1, ... Never above `congestion_bound`."""
    loaded = Scenario.load(scenario)
    mean, ci95 = estimate(bound_samples(loaded, episode_seeds(episodes, seed, fewest=2)))
    return Estimate(min(mean, ledger(loaded).bound), ci95)


def bound_samples(scenario: Scenario, seeds: range) -> Array:
    """A number for each episode, such that their mean and its standard error are those of the bound.

    Each window is planned on only as many episodes as its discounted weight deserves, and their deviations from its
    mean are scaled up to match.
    """
    samples = np.full(len(seeds), ledger(scenario).bound)
    if scenario.max_active in (0, scenario.n_chargers):  # the congestion bound is then the optimum
        return samples
    starts = range(0, horizon(scenario), WINDOW)
    budget = 1.6 * len(seeds) * min(1, 10 / scenario.n_chargers) * (1 - scenario.discount**WINDOW)
    counts = [min(len(seeds), max(3, math.ceil(budget * scenario.discount**start))) for start in starts]
    for start, regrets in zip(starts, _window_regrets(scenario, seeds, counts), strict=True):
        weight = scenario.discount**start
        samples -= weight * regrets.mean()
        samples[: len(regrets)] -= weight * (regrets - regrets.mean()) * len(seeds) / len(regrets)
    return samples


def _window_regrets(scenario: Scenario, seeds: range, counts: list[int]) -> list[Array]:
    """For each window, the floor under the regret of its first `count` episodes."""
    slots, lanes = horizon(scenario), max(2, 500 // scenario.n_chargers)
    regrets = [np.empty(count) for count in counts]
    for first in range(0, counts[0], lanes):
        lots = Lots.started(scenario, seeds[first : min(first + lanes, counts[0])])
        for number, found in enumerate(regrets):
            if first < len(found):
                paths = reference_paths(lots, min(WINDOW, slots - number * WINDOW))[: len(found) - first]
                found[first : first + len(paths)] = _least_regrets(scenario, paths, joins_midway=number > 0)
    return regrets


def _least_regrets(scenario: Scenario, paths: list[Path], joins_midway: bool) -> Array:
    penalties, regrets, threads = fitted_penalties(scenario), np.empty(len(paths)), min(usable_cores(), len(paths))

    def share(thread: int) -> None:
        for at in range(thread, len(paths), threads):
            regrets[at] = penalties.least_regret(paths[at], joins_midway, ITERATIONS)

    run_together([partial(share, thread) for thread in range(threads)])
    return regrets
