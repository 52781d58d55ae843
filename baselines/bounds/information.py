"""The information-relaxation bound (Brown, Smith and Sun, 2010). It is statistical: a mean over sampled paths.

No policy can have less regret on a path than a planner who sees that whole path.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from baselines.bounds.paths import Path, unroll
from baselines.bounds.penalties import MAX_CHARGERS, fitted_penalties, reference_paths
from baselines.bounds.planner import Window, least_regret
from baselines.bounds.regret import Estimate, episode_seeds, horizon, ledger
from baselines.bounds.sampled import Sampled
from baselines.cache import kept
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.threads import run_together, usable_cores

ITERATIONS = 100
WINDOW = 1024  # slots planned at once, which keeps memory flat in the horizon


def information_bound(scenario: ScenarioLike, *, episodes: int = 100, seed: int = 0) -> Estimate:
    """The bound as (mean, ci95), from the episodes seeded `seed`, `seed` + 1, ... Never above `congestion_bound`."""
    loaded = Scenario.load(scenario)
    mean, ci95 = sampled_bound(loaded, episode_seeds(episodes, seed, fewest=2)).estimate()
    return Estimate(min(mean, ledger(loaded).bound), ci95)


def sampled_bound(scenario: Scenario, seeds: range, advance: Callable[[float], None] = lambda share: None) -> Sampled:
    """The congestion bound, less each window's least regret on as many episodes as its discounted weight deserves.

    `advance` is told of each share of the work as it is done.
    """
    if scenario.max_active in (0, scenario.n_chargers):  # the congestion bound is then the optimum
        return Sampled(ledger(scenario).bound)
    counts = path_counts(scenario, len(seeds))
    key = ("information bound", scenario.digest, seeds.start, counts, WINDOW)
    regrets = kept(key, lambda: _window_regrets(scenario, seeds, counts, advance))
    terms = [-(scenario.discount ** (number * WINDOW)) * found for number, found in enumerate(regrets)]
    return Sampled(ledger(scenario).bound, terms)


def path_counts(scenario: Scenario, episodes: int) -> list[int]:
    """For each window, the number of episodes on which it is planned. A large lot varies less, and gets fewer."""
    budget = 1.6 * episodes * min(1, 10 / scenario.n_chargers) * (1 - scenario.discount**WINDOW)
    starts = range(0, horizon(scenario), WINDOW)
    return [min(episodes, max(3, math.ceil(budget * scenario.discount**start))) for start in starts]


def _window_regrets(
    scenario: Scenario, seeds: range, counts: list[int], advance: Callable[[float], None]
) -> list[Array]:
    """For each window, the floor under the regret of its first `count` episodes."""
    slots, lanes = horizon(scenario), max(1, 500 // scenario.n_chargers)
    regrets = [np.empty(count) for count in counts]
    for first in range(0, counts[0], lanes):
        lots = Lots.started(scenario, seeds[first : min(first + lanes, counts[0])])
        wanted = list(lots.state.demand)
        for number, found in enumerate(regrets):
            if first >= len(found):
                break
            paths = _paths(lots, min(WINDOW, slots - number * WINDOW))[: len(found) - first]
            found[first : first + len(paths)] = _least_regrets(scenario, paths, wanted if number else None)
            wanted = [path.wanted_at_end(before) for path, before in zip(paths, wanted, strict=False)]
            advance(len(paths) / sum(counts))
    return regrets


def _paths(lots: Lots, slots: int) -> list[Path]:
    """Without penalties only prices and arrivals count, and no policy need be run."""
    if lots.scenario.n_chargers <= MAX_CHARGERS:
        return reference_paths(lots, slots)
    idle = np.zeros_like(lots.batch.active)
    return unroll(lots, slots, lambda: idle)


def _least_regrets(scenario: Scenario, paths: list[Path], wanted: list[Array] | None) -> Array:
    """`wanted` is, for each path, what the EVs that it takes over from the last window wanted on arrival."""
    penalties = fitted_penalties(scenario) if scenario.n_chargers <= MAX_CHARGERS else None
    books, regrets, threads = ledger(scenario), np.empty(len(paths)), min(usable_cores(), len(paths))
    table = np.zeros((len(paths[0].period) - 1, *books.excess.shape[2:]))

    def share(thread: int) -> None:
        for at in range(thread, len(paths), threads):
            path, evs = paths[at], paths[at].evs(None if wanted is None else wanted[at])
            penalty, reference = (table, 0.0) if penalties is None else penalties.along(path)
            lot = wanted is not None, scenario.n_chargers, scenario.discount
            window = Window(path.period, path.price_state, evs, penalty, *lot)
            regrets[at] = least_regret(books, window, ITERATIONS, np.zeros((0, 0, 0))) - reference

    run_together([partial(share, thread) for thread in range(threads)])
    return regrets
