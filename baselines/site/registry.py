"""A site's policies by name, and the reference rows that a backtest adds to them."""

from collections.abc import Callable
from typing import Any

from baselines.calling.specs import DECIDE, PREDICT, PolicySpec, Resolver, labelled
from baselines.site.agent.trained import bundled_agent
from baselines.site.congestion.policy import Congestion
from baselines.site.policies.controller import Controller, KnowledgePolicy
from baselines.site.policies.mpc import ModelPredictive
from baselines.site.policies.simple import EqualShare, Urgency
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.errors import InputError

MAKERS: dict[str, Callable[[], KnowledgePolicy]] = {
    "equal-share": EqualShare,
    "edf": lambda: Urgency(by_laxity=False),
    "llf": lambda: Urgency(by_laxity=True),
    "mpc": ModelPredictive,
    "congestion": Congestion,
    "agent": bundled_agent,
}
DEFAULT_POLICIES = ("equal-share", "edf", "llf", "congestion")  # mpc takes several times as long as all of these
RESOLVER = Resolver(MAKERS, methods=(DECIDE, PREDICT), noun="policy for a site")

# The references are no policies: the first ignores the limits, and the second knows the future.
UNCONTROLLED = "uncontrolled"
HINDSIGHT = "hindsight"
REFERENCES = (UNCONTROLLED, HINDSIGHT)


def make_site_policy(name: str, env: Any) -> Controller:
    """One of our policies for `EVChargingSite-v0`, by name.

    Args:
        name: One of equal-share, edf, llf, mpc, congestion and agent. docs/backtest.md describes them.
        env: The env in which it will act, from `gymnasium.make` or the native one from `make_vec`.

    Returns:
        A policy with Stable-Baselines3's `predict`, which reads that env's `knowledge` rather than the observation.

    Example:
        >>> import gymnasium
        >>> from baselines import make_site_policy
        >>> env = gymnasium.make("ev_bandit_env:EVChargingSite-v0", site="office", days=1)
        >>> policy = make_site_policy("llf", env)
        >>> observation, _ = env.reset(options={"start": "2025-03-03"})
        >>> revenue = 0.0
        >>> terminated = False
        >>> while not terminated:
        ...     action, _ = policy.predict(observation)
        ...     observation, reward, terminated, truncated, info = env.step(action)
        ...     revenue += info["revenue"]
        >>> round(revenue)
        119
    """
    RESOLVER.check_name(name)
    if not isinstance(getattr(env, "unwrapped", None), EVChargingSiteEnv | EVChargingSiteVectorEnv):
        raise InputError(f'Give the env, from gymnasium.make("EVChargingSite-v0") or make_vec, not {env!r:.60}.')
    return Controller(MAKERS[name](), env)


def site_policy_specs(policies: Any) -> dict[str, PolicySpec]:
    """The checked spec of each label, from the `policies` of `backtest`. A reference that it names is left out."""
    given = labelled(DEFAULT_POLICIES if policies is None else policies)
    for name in REFERENCES:
        if given.pop(name, name) != name:
            raise InputError(f"Every backtest adds a row named {name!r} itself. Use another label.")
    return RESOLVER.resolve(given)


def reference_specs(hindsight: bool) -> dict[str, PolicySpec]:
    names = REFERENCES if hindsight else (UNCONTROLLED,)
    return {name: PolicySpec(name, name) for name in names}
