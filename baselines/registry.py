"""Policies by name: the rules of `policies`, and the bundled agent of `rl`."""

from collections.abc import Callable
from typing import Any

from baselines.index.whittle import whittle_table
from baselines.policies.base import RandomPolicy
from baselines.policies.lllp import InterchangePolicy
from baselines.policies.optimal import OptimalPolicy
from baselines.policies.table import CongestionPolicy, TablePolicy, edf_table, llf_table
from baselines.policies.valley import ValleyFillingPolicy
from baselines.rl import bundled_agent
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.errors import unknown, whole_number

PAPER_POLICIES = ("edf", "llf", "valley-filling", "whittle", "whittle-lllp")


_MAKERS: dict[str, Callable[[Scenario], Any]] = {
    "edf": lambda scenario: TablePolicy(scenario, edf_table(scenario)),
    "llf": lambda scenario: TablePolicy(scenario, llf_table(scenario)),
    "valley-filling": ValleyFillingPolicy,
    "whittle": lambda scenario: TablePolicy(scenario, whittle_table(scenario)),
    "whittle-lllp": lambda scenario: InterchangePolicy(scenario, whittle_table(scenario)),
    "congestion": CongestionPolicy,
    "optimal": OptimalPolicy,
    "ppo": bundled_agent,
}
POLICY_NAMES = ("random", *_MAKERS)


def check_policy_name(name: object) -> None:
    if not isinstance(name, str) or name not in POLICY_NAMES:
        raise unknown("policy", name, POLICY_NAMES)


def make_policy(name: str, scenario: ScenarioLike, *, seed: int = 0) -> Any:
    """A policy with Stable-Baselines3's `predict`, for one observation or a batch. Only `random` uses `seed`.

    Names: edf, llf, valley-filling, whittle, whittle-lllp, congestion, optimal (small lots), ppo, random.
    """
    check_policy_name(name)
    loaded = Scenario.load(scenario)
    return RandomPolicy(loaded, whole_number("seed", seed, 0)) if name == "random" else _MAKERS[name](loaded)
