"""Running anybody's policy through a span of a site's days, as one episode of the env."""

import warnings
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from baselines.calling.asking import Asker
from baselines.calling.specs import PolicySpec
from baselines.calling.training_env import check_observations, is_sb3
from baselines.calling.wrapped import Wrapped, as_trained
from baselines.site.accounting.schedules import Entries, Recorder
from baselines.site.agent.trained import SiteAgent
from baselines.site.playing.forms import forms_of
from baselines.site.policies.controller import Controller
from baselines.site.policies.mpc import ModelPredictive
from baselines.site.policies.simple import EqualShare, Urgency
from baselines.site.registry import MAKERS, RESOLVER
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.engine.acting import action_for
from ev_bandit_env.site.engine.arrays import BATTERY_KW
from ev_bandit_env.site.engine.forms import action_space
from ev_bandit_env.site.engine.lanes import Lanes
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller

ENDED_EARLY = "A wrapper ended the episode before the span's end. Leave wrappers such as TimeLimit out."
_REPORT_SLOTS = 96  # between reports of progress


def run_policy(spec: PolicySpec, span: Span, entries: Entries, advance: Callable[[float], None]) -> Array:
    """The schedule that a policy makes: the kW of each of `entries`."""
    if spec.name in MAKERS:
        return _run_ours(MAKERS[spec.name](), span, entries, advance)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the caller has given the span's warnings
        bare: Any = gymnasium.make(
            "EVChargingSite-v0", site=span.site, start=span.dates[0], end=span.dates[-1], days="all"
        )
    if isinstance(spec.given, SiteAgent):
        spec.given._warn_of(span)
    meter = _Meter(bare, span, entries, advance)
    policy, env = predictor_and_env(_made(spec, bare), meter)
    steps_before = bare.unwrapped.total_steps

    ask = Asker(policy)
    observation, _ = env.reset(seed=0)
    while not meter.is_finished:
        observation, _, terminated, truncated, _ = env.step(ask(observation))
        if (terminated or truncated) and not meter.is_finished:
            raise InputError(ENDED_EARLY)

    steps = bare.unwrapped.total_steps - steps_before
    if steps != len(span) or bare.unwrapped.knowledge.time != span.timeline.slots.starts[span.stop]:
        raise InputError(
            "The policy or its wrappers stepped or reset the env while it was scored. Leave that to backtest."
        )
    return meter.recorder.kw


def _run_ours(policy: Any, span: Span, entries: Entries, advance: Callable[[float], None]) -> Array:
    """They need no wrapper and no observation, and the simple rules need not be asked while nobody waits."""
    lanes = Lanes(span, 1, "all")
    lanes.reset_alike(seed=0)
    recorder = Recorder(span, entries)
    is_stateless = isinstance(policy, EqualShare | Urgency | ModelPredictive)
    is_always_asked = not is_stateless or span.site.facility.has_storage
    nothing = np.zeros(lanes.layout.connectors)
    wants = lanes.batch.wants[0]
    outcome, power = lanes.first_lane
    slots = len(span)
    for slot in range(slots):
        action = nothing
        if is_always_asked or np.count_nonzero(wants):
            now = lanes.knowledge(0)
            action = action_for(policy.decide(now), now, wants)
        lanes.step(action, action.shape)
        recorder.record(slot, power, outcome.item(BATTERY_KW))
        _report_progress(advance, slot + 1, slots)
    return recorder.kw


def _report_progress(advance: Callable[[float], None], slots_done: int, slots: int) -> None:
    if (slots - slots_done) % _REPORT_SLOTS == 0:
        advance(_REPORT_SLOTS / max(slots + 1, _REPORT_SLOTS))


def deciding_policy(policy: Any, site: Site) -> Any:
    """An object with `decide`, from any way to give a policy. A class or a function is called with the site's env."""
    (spec,) = RESOLVER.resolve({"policy": policy}).values()
    env = None
    if spec.name is None and spec.is_factory:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            env = gymnasium.make("EVChargingSite-v0", site=site, sensing="real")
    made = _made(spec, env)
    if not callable(getattr(made, "decide", None)):
        raise InputError(
            "This policy reads the env's observations, and a real car park gives none. Give one with "
            "decide(knowledge), or an agent that was trained with the net shared or bids."
        )
    if callable(getattr(made, "reset", None)):
        made.reset()
    return made


def _made(spec: PolicySpec, env: Any) -> Any:
    """An object with `decide` or `predict`."""
    if spec.name is not None:
        return MAKERS[spec.name]()
    if not spec.is_factory:
        return spec.given
    policy = RESOLVER.build(spec, env)
    if env.unwrapped.total_steps:
        warn_caller(
            f"{spec.factory_name:.60} stepped the env on which it is scored, so it has seen these very days. Train it "
            "in an env of earlier dates."
        )
    return policy


def predictor_and_env(policy: Any, env: Any) -> tuple[Any, gymnasium.Env]:
    """An object with `predict`, and the env in the forms and inside the wrappers that it expects."""
    if isinstance(policy, Controller) and policy.env is not env.unwrapped:
        raise InputError("A policy from make_site_policy reads the env that it was made for. Give backtest its name.")
    if callable(getattr(policy, "decide", None)):
        return Controller(policy, env), env

    forms = forms_of(policy, env.unwrapped.site)
    env.unwrapped._use(forms)
    # The spaces that count are those outside the wrappers, which may fit a model to a site of another size.
    policy = as_trained(policy, env.observation_space, action_form_of=lambda space: forms.action_form)
    if isinstance(policy, Wrapped):
        env = policy.wrap(env)
        policy = policy.policy
        check_observations(policy, env.observation_space)
    without_cap = action_space(forms.action_form, env.unwrapped.site, may_cap=False)
    is_as_it_comes = env.action_space == env.unwrapped.action_space
    if is_sb3(policy) and policy.action_space not in (env.action_space, without_cap if is_as_it_comes else None):
        raise InputError(
            f"This model acts in {policy.action_space}, and the site in {env.action_space}. Score it at a site with "
            "the same connectors, storage and sensing, or give it with its wrappers: "
            "baselines.Wrapped(model, lambda env: YourWrapper(env))."
        )
    return policy, env


class _Meter(gymnasium.Wrapper):
    """Beneath any wrappers of the policy's, it writes down the schedule."""

    def __init__(self, env: gymnasium.Env, span: Span, entries: Entries, advance: Callable[[float], None]) -> None:
        super().__init__(env)
        self.recorder = Recorder(span, entries)
        self._advance = advance
        self._slots = len(span)
        self._slot = 0

    @property
    def is_finished(self) -> bool:
        return self._slot == self._slots

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.recorder.record(self._slot, info["power"], info.get("battery_kw", 0.0))
        self._slot += 1
        _report_progress(self._advance, self._slot, self._slots)
        return observation, reward, terminated, truncated, info
