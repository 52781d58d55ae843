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


def make_policy(name: str, scenario: ScenarioLike, *, seed: int = 0) -> Any:
    """One of our policies for `EVCharging-v0`, by name.

    Args:
        name: One of edf, llf, valley-filling, whittle, whittle-lllp, congestion, optimal (for small lots), ppo and
            random. docs/policies.md describes them.
        scenario: A `Scenario`, a bundled name or a path. It must be the env's.
        seed: That of the policy `random`. The others ignore it.

    Returns:
        A policy with Stable-Baselines3's `predict`, for one observation or a batch.

    Example:
        >>> import gymnasium
        >>> from baselines import make_policy
        >>> env = gymnasium.make("ev_bandit_env:EVCharging-v0")
        >>> policy = make_policy("llf", env.unwrapped.scenario)
        >>> observation, _ = env.reset(seed=0)
        >>> action, _ = policy.predict(observation)
        >>> action.tolist()
        [1, 1, 0, 0, 1, 1, 1, 0, 0, 0]
    """
    if not isinstance(name, str) or name not in POLICY_NAMES:
        raise unknown("policy", name, POLICY_NAMES)
    loaded = Scenario.load(scenario)
    if name == "random":
        return RandomPolicy(loaded, whole_number("seed", seed, 0))
    return _MAKERS[name](loaded)
