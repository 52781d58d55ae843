"""A site's policies by name, and running anybody's policy through a span."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from baselines.calling.asking import Asker
from baselines.calling.entrants import labelled
from baselines.calling.importing import find_maker, is_import_name, is_maker
from baselines.calling.training_env import check_observations, is_sb3, training_wrappers
from baselines.calling.wrapped import Wrapped
from baselines.site.congestion.policy import Congestion
from baselines.site.policies.mpc import ModelPredictive
from baselines.site.policies.simple import EqualShare, Urgency
from baselines.site.schedules import Entries
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.engine.knowledge import Knowledge
from ev_bandit_env.site.env import EVChargingSiteEnv
from ev_bandit_env.site.span import Span
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, unknown

MAKERS: dict[str, Callable[[], Any]] = {
    "equal-share": EqualShare,
    "edf": lambda: Urgency(by_laxity=False),
    "llf": lambda: Urgency(by_laxity=True),
    "mpc": ModelPredictive,
    "congestion": Congestion,
}
DEFAULT_POLICIES = ("equal-share", "edf", "llf", "congestion")  # mpc takes several times as long as all of these
YARDSTICKS = ("uncontrolled", "hindsight")


def make_site_policy(name: str, env: Any) -> "Controller":
    """One of equal-share, edf, llf, mpc and congestion, for an `EVChargingSite-v0` or its native vector env.

    It has Stable-Baselines3's `predict`, but reads the env's `knowledge` rather than the observation.
    """
    if not isinstance(name, str) or name not in MAKERS:
        raise unknown("policy for a site", name, MAKERS)
    if not isinstance(getattr(env, "unwrapped", None), EVChargingSiteEnv | EVChargingSiteVectorEnv):
        raise InputError(f'Give the env, from gymnasium.make("EVChargingSite-v0") or make_vec, not {env!r:.60}.')
    return Controller(MAKERS[name](), env)


class Controller:
    """Gives `predict` to a policy whose `decide` maps `Knowledge` to kW."""

    def __init__(self, policy: Any, env: Any) -> None:
        self.env, self._kw = env.unwrapped, env.unwrapped.site.wiring.kw
        self._policies = [policy, *(copy.deepcopy(policy) for _ in range(getattr(self.env, "num_envs", 1) - 1))]
        self._checked = not type(policy).__module__.startswith("baselines.")
        self.reset = getattr(policy, "reset", None)

    def predict(
        self, observation: Any = None, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for the env as it stands. The arguments are ignored."""
        now = self.env.knowledge
        if isinstance(now, Knowledge):
            return self._shares(self._policies[0], now), None
        return np.array([self._shares(*lane) for lane in zip(self._policies, now, strict=True)]), None

    def _shares(self, policy: Any, now: Knowledge) -> Array:
        kw = np.asarray(policy.decide(now))
        if kw.shape != self._kw.shape:
            raise InputError(f"decide must return the kW of each of the {len(self._kw)} connectors, not {kw!r:.60}.")
        if self._checked and not (valid := (kw >= 0) & (kw <= self._kw * (1 + 1e-6))).all():
            raise InputError(
                "decide must return kW from 0 to each connector's power, which is knowledge.layout.wiring.kw, but gave "
                f"{kw[valid.argmin()]:g} for connector {valid.argmin()} at {now.time}."
                + " hours_left and kwh_left are NaN where nothing was told."
                * bool(np.isnan(kw).any())
            )
        return kw / self._kw


def checked_entrants(policies: Any) -> dict[str, Any]:
    """From each label to a name, module:Name, a class or function, or an object with `predict` or `decide`."""
    given = labelled(DEFAULT_POLICIES if policies is None else policies)
    entrants = {label: entrant for label, entrant in given.items() if not (label in YARDSTICKS and label == entrant)}
    for label, entrant in entrants.items():
        if label in YARDSTICKS:
            raise InputError(f"Every backtest adds a row named {label!r} itself. Use another label.")
        if is_import_name(entrant):
            find_maker(entrant)
        elif isinstance(entrant, str) and entrant not in MAKERS:
            raise unknown("policy for a site", entrant, MAKERS)
        elif not isinstance(entrant, str) and not is_maker(entrant):
            _check_policy(label, entrant)
    return entrants


def _check_policy(label: str, policy: Any) -> None:
    if not any(callable(getattr(policy, method, None)) for method in ("predict", "decide")):
        raise InputError(
            f"The policy {label!r} needs a method decide(knowledge) that returns kW, or predict(observation) that "
            f"returns (action, None). It is {policy!r:.80}."
        )


class _Meter(gymnasium.Wrapper):
    """Beneath any wrappers of the policy's, it writes down the schedule."""

    def __init__(self, env: gymnasium.Env, span: Span, entries: Entries, advance: Callable[[float], None]) -> None:
        super().__init__(env)
        self._order = np.argsort(entries.slot, kind="stable")
        self._connector = span.stays.connector[entries.ev[self._order]]
        self._first = np.searchsorted(entries.slot[self._order], np.arange(len(span) + 1)).tolist()
        self._by_slot, self._advance, self.slots_left = np.zeros(len(entries.slot)), advance, len(span)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        rows = slice(self._first[-self.slots_left - 1], self._first[-self.slots_left])
        self._by_slot[rows] = result[4]["power"][self._connector[rows]]
        self.slots_left -= 1
        if self.slots_left % 96 == 0:
            self._advance(96 / max(len(self._first), 96))
        return result

    def schedule(self) -> Array:
        kw = np.empty_like(self._by_slot)
        kw[self._order] = self._by_slot
        return kw


def run_policy(entrant: Any, span: Span, entries: Entries, advance: Callable[[float], None]) -> Array:
    """The schedule that a policy makes in one episode of the env."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the caller has given the span's warnings
        dates = {"start": span.dates[0], "end": span.dates[-1]}
        bare: Any = gymnasium.make("EVChargingSite-v0", site=span.site, days="all", **dates)
    meter = _Meter(bare, span, entries, advance)
    policy, env = _ready(_made(entrant, bare), meter)
    before = bare.unwrapped.total_steps
    ask, (observation, _) = Asker(policy), env.reset(seed=0)
    while meter.slots_left:
        observation, _, terminated, truncated, _ = env.step(ask(observation))
        if (terminated or truncated) and meter.slots_left:
            raise InputError("A wrapper ended the episode before the span's end. Leave wrappers such as TimeLimit out.")
    if (bare.unwrapped.total_steps - before, bare.unwrapped.knowledge.slot) != (len(span), span.stop):
        raise InputError(
            "The policy or its wrappers stepped or reset the env while it was scored. Leave that to backtest."
        )
    return meter.schedule()


def _made(entrant: Any, env: Any) -> Any:
    if not is_import_name(entrant) and not is_maker(entrant):
        return MAKERS[entrant]() if isinstance(entrant, str) else entrant
    policy = (find_maker(entrant) if isinstance(entrant, str) else entrant)(env)
    _check_policy(str(entrant), policy)
    if env.unwrapped.total_steps:
        warnings.warn(
            f"{entrant!s:.60} stepped the env on which it is scored, so it has seen these very days. Train it in an "
            "env of earlier dates.",
            stacklevel=5,
        )
    return policy


def _ready(entrant: Any, env: gymnasium.Env) -> tuple[Any, gymnasium.Env]:
    """An object with `predict`, and the env inside the wrappers that it expects."""
    if isinstance(entrant, Controller) and entrant.env is not env.unwrapped:
        raise InputError("A policy from make_site_policy reads the env that it was made for. Give backtest its name.")
    if callable(getattr(entrant, "decide", None)):
        return Controller(entrant, env), env
    if isinstance(entrant, Wrapped):
        entrant, env = entrant.policy, entrant.wrap(env)
    elif is_sb3(entrant) and (wrap := training_wrappers(entrant)[0]):
        env = wrap(env)
    check_observations(entrant, env.observation_space)
    if is_sb3(entrant) and entrant.action_space != env.action_space:
        raise InputError(
            f"This model acts in {entrant.action_space}, and the site in {env.action_space}. Give it with its "
            "wrappers: baselines.Wrapped(model, lambda env: YourWrapper(env))."
        )
    return entrant, env
