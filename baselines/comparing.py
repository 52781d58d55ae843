"""`compare`, which takes a scenario or a site."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from baselines.evaluation.comparison import compare as compare_scenario
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.errors import InputError

if TYPE_CHECKING:
    from ev_bandit_env.scenario import ScenarioLike
    from ev_bandit_env.site.model import SiteLike


def compare(
    scenario: "ScenarioLike | SiteLike" = DEFAULT_SCENARIO,
    policies: Iterable[str] | Mapping[str, Any] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    bounds: Sequence[str] | None = None,
    replay: Replay | None = None,
    projection: str | None = None,
    start: Any = None,
    end: Any = None,
    days: int | str | None = None,
    growth: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Any:
    """Score policies on the same drawn episodes of a scenario or a site, against upper bounds.

    Args:
        scenario: A `Scenario` or a `Site`, the name of a bundled one, or a path. A site's file ends in ".toml".
        policies: Names from `make_policy` or `make_site_policy`, or "module:Name". Or a dict from a label to one of
            those, to a class or function that is called with the env, or to a policy, such as a Stable-Baselines3
            model. By default, for a scenario: the paper's five, `congestion`, `random`, and `ppo` where the bundled
            agent fits. For a site: those of `backtest`.
        episodes: How many to run: by default 100 of a scenario, and 50 of a site. With a replay the default is 5, or 1
            if nothing in it is drawn.
        seed: Episode i is that of the env seeded `seed + i`. A site's has `sessions="generated"`.
        bounds: Names. For a scenario: lp, congestion, information (the default three) and optimum. With a replay, only
            hindsight. For a site: hindsight and causal, by default both.
        replay: For a scenario, recorded history to run on. The score is then the plain sum of rewards, and the table
            gains a row `uncontrolled`.
        projection: For a scenario, how a request for more than M chargers is cut down: "llf", "random" or "raise". By
            default the one that each policy was trained under, or else "llf".
        start: For a site, the first local date that an episode may cover: a year, a month or a day. By default the
            first that its files cover.
        end: The last, included.
        days: For a site, the length of an episode; by default 7.
        growth: For a site, how many times as many drivers come as in its log.
        jobs: For a site, the processes on this machine; by default one for each core. A policy that is given as an
            object runs in this process, unless `jobs` or `scheduler` is set.
        scheduler: For a site, the address of a Dask scheduler to use instead (extra `cluster`).
        progress: Whether to show progress on standard error, with the time left.

    Returns:
        The table, the bounds and each episode's score. For a scenario that is a `Comparison`, in units of what one slot
            of charge sells for. For a site it is a `SiteComparison`, in its money.

    Example:
        >>> from baselines import compare
        >>> from ev_bandit_env import Scenario
        >>> scenario = Scenario.load("caiso-2016").replace(discount=0.95)  # short episodes
        >>> result = compare(scenario, ["llf", "whittle"], episodes=20, bounds=["congestion"])
        >>> result.table["discounted_return"].round(1).to_dict()
        {'llf': 22.8, 'whittle': 31.8}
        >>> round(result.bounds["congestion"], 1)
        35.6
    """
    for_a_site: dict[str, Any] = {
        "start": start,
        "end": end,
        "days": days,
        "growth": growth,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    for_a_scenario: dict[str, Any] = {"replay": replay, "projection": projection}
    problem: Any = scenario
    if not is_site(problem):
        _refuse(for_a_site, "a site, and this is a scenario")
        return compare_scenario(problem, policies, episodes, seed, bounds=bounds, progress=progress, **for_a_scenario)

    from baselines.site.comparison.run_comparison import SiteOptions, compare_site
    from ev_bandit_env.site.model import Site

    _refuse(for_a_scenario, "a scenario, and this is a site. For its recorded days, use backtest")
    return compare_site(Site.load(problem), policies, episodes, seed, bounds, SiteOptions(**for_a_site), progress)


def is_site(problem: Any) -> bool:
    if isinstance(problem, Scenario):
        return False
    from ev_bandit_env.site.model import Site, bundled_names

    if isinstance(problem, str | os.PathLike):
        return problem in bundled_names() or os.fspath(problem).lower().endswith(".toml")
    return isinstance(problem, Site) or (isinstance(problem, Mapping) and "load" in problem)


def _refuse(arguments: dict[str, Any], whose: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} is for {whose}.")
