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

ITERATIONS = 100  # of the planner's search: more tighten the bound, and take longer
WINDOW = 1024  # slots planned at once, which keeps memory flat in the horizon

# The work that is spent on paths. More narrows the interval, and takes longer.
_WINDOWS_PER_EPISODE = 1.6  # planned in all, for each episode that is asked for
_SMALL_LOT = 10  # chargers; a larger lot varies less, and gets fewer windows in proportion
_FEWEST_PATHS = 3  # for any window, so that it has an interval
_CHARGERS_PER_BATCH = 500  # simulated together: more has less overhead, and holds more paths in memory


def information_bound(scenario: ScenarioLike, *, episodes: int = 100, seed: int = 0) -> Estimate:
    """The information-relaxation bound on the discounted return, as (mean, ci95). It is never above `congestion_bound`.

    It is statistical: `ci95` is the half-width of the mean's 95% confidence interval.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        episodes: The most episodes to sample, at least 2. More narrow the interval.
        seed: The seed of the first episode. Episode i is the env seeded `seed` + i.
    """
    loaded = Scenario.load(scenario)
    seeds = episode_seeds(episodes, seed, fewest=2)
    mean, ci95 = sampled_bound(loaded, seeds).estimate()
    return Estimate(min(mean, ledger(loaded).bound), ci95)


def sampled_bound(scenario: Scenario, seeds: range, advance: Callable[[float], None] = lambda share: None) -> Sampled:
    """The congestion bound, less each window's least regret on as many episodes as its discounted weight deserves.

    `advance` is told of each share of the work as it is done.
    """
    if scenario.max_active in (0, scenario.n_chargers):  # the congestion bound is then the optimum
        return Sampled(ledger(scenario).bound)
    counts = path_counts(scenario, len(seeds))
    key = ("information bound", scenario.digest, seeds.start, counts, WINDOW)
    by_window = kept(key, lambda: _window_regrets(scenario, seeds, counts, advance))
    terms = []
    for window, regrets in enumerate(by_window):
        weight = scenario.discount ** (window * WINDOW)
        terms.append(-weight * regrets)
    return Sampled(ledger(scenario).bound, terms)


def path_counts(scenario: Scenario, episodes: int) -> list[int]:
    """For each window, the number of episodes on which it is planned: its share of the work, by its discount."""
    in_all = _WINDOWS_PER_EPISODE * episodes * min(1, _SMALL_LOT / scenario.n_chargers)
    in_first_window = in_all * (1 - scenario.discount**WINDOW)
    counts = []
    for start in range(0, horizon(scenario), WINDOW):
        share = math.ceil(in_first_window * scenario.discount**start)
        counts.append(min(episodes, max(_FEWEST_PATHS, share)))
    return counts


def _window_regrets(
    scenario: Scenario, seeds: range, counts: list[int], advance: Callable[[float], None]
) -> list[Array]:
    """For each window, the floor under the regret of each episode on which it is planned."""
    slots = horizon(scenario)
    lanes = max(1, _CHARGERS_PER_BATCH // scenario.n_chargers)
    planned_seeds = seeds[: counts[0]]
    by_window = [np.empty(count) for count in counts]
    for first in range(0, len(planned_seeds), lanes):
        lots = Lots.started(scenario, planned_seeds[first : first + lanes])
        wanted = list(lots.state.demand)  # for each path, what its parked EVs wanted on arrival
        for window, regrets in enumerate(by_window):
            episodes_left = len(regrets) - first
            if episodes_left <= 0:
                break
            length = min(WINDOW, slots - window * WINDOW)
            paths = _paths(lots, length)[:episodes_left]
            taken_over = wanted if window > 0 else None
            regrets[first : first + len(paths)] = _least_regrets(scenario, paths, taken_over)
            wanted = [path.wanted_at_end(before) for path, before in zip(paths, wanted, strict=False)]
            advance(len(paths) / sum(counts))
    return by_window


def _paths(lots: Lots, slots: int) -> list[Path]:
    """The next `slots` of each lane. A large lot has no penalties, so no policy need be run on it."""
    if lots.scenario.n_chargers <= MAX_CHARGERS:
        return reference_paths(lots, slots)
    idle = np.zeros_like(lots.batch.active)
    return unroll(lots, slots, lambda: idle)


def _least_regrets(scenario: Scenario, paths: list[Path], wanted: list[Array] | None) -> Array:
    """`wanted` is, for each path, what the EVs that it takes over from the last window wanted on arrival."""
    penalties = fitted_penalties(scenario) if scenario.n_chargers <= MAX_CHARGERS else None
    books = ledger(scenario)
    no_penalty = np.zeros((paths[0].slots, scenario.max_lead_time + 1, scenario.max_demand + 1))
    no_occupancy = np.zeros((0, 0, 0))
    regrets = np.empty(len(paths))
    threads = min(usable_cores(), len(paths))

    def plan_share(thread: int) -> None:
        for at in range(thread, len(paths), threads):
            path = paths[at]
            penalty = no_penalty
            paid_by_reference = 0.0
            if penalties is not None:
                penalty, paid_by_reference = penalties.along(path)
            window = Window(
                period=path.period,
                price_state=path.price_state,
                evs=path.evs(None if wanted is None else wanted[at]),
                penalty=penalty,
                joins_midway=wanted is not None,
                n_chargers=scenario.n_chargers,
                discount=scenario.discount,
            )
            regrets[at] = least_regret(books, window, ITERATIONS, no_occupancy) - paid_by_reference

    run_together([partial(plan_share, thread) for thread in range(threads)])
    return regrets
