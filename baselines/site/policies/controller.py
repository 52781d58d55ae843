"""A site's policy that decides in kW from named knowledge, and the adapter that lets it act in the env."""

import copy
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ev_bandit_env.site.engine.capping import with_cap
from ev_bandit_env.site.engine.trimming import trimmed
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, not_negative

_ROUNDING = 1e-6  # the share by which a request may pass its connector's power


@runtime_checkable
class KnowledgePolicy(Protocol):
    """A site's policy that acts on what a controller knows, by name and in real units.

    Any object with `decide` is one. It need not inherit from this class. If it has a method `reset()`, that is called
    before each episode. If it has `predict` as well, `decide` is used.

    It may also have `decide_batch(batch_knowledge)`, which returns kW as [lane, connector]. That is then called in
    place of `decide` on a vector env, as when the benchmark scores all of a task's weeks side by side.
    """

    def decide(self, knowledge: Knowledge, /) -> Any:
        """Choose the power for one slot.

        Args:
            knowledge: What is known at the slot's start.

        Returns:
            The kW of each connector, from 0 to its power. The env cuts that to what the car takes and the limits allow.
            Or `Setpoints`, which add a cap on the site's import.
        """


def takes_batches(policy: Any) -> bool:
    return callable(getattr(policy, "decide_batch", None))


class Controller:
    """Gives `predict` to a `KnowledgePolicy`. Unless it takes batches, each further lane gets a copy of it."""

    def __init__(self, policy: KnowledgePolicy, env: Any) -> None:
        self.env = env.unwrapped
        if self.env.action_form != "share":
            raise InputError(
                f"This policy sets each connector's power, so it needs an env with action_form='share', not "
                f"{self.env.action_form!r}."
            )
        self.policy = policy
        self.reset = getattr(policy, "reset", None)
        self._has_cap_entry = self.env.site.sensing == "real"
        self._takes_batches = hasattr(self.env, "num_envs") and takes_batches(policy)
        lanes = 1 if self._takes_batches else getattr(self.env, "num_envs", 1)
        self._policies = [policy] + [copy.deepcopy(policy) for _ in range(lanes - 1)]
        self._is_ours = type(policy).__module__.startswith("baselines.")  # then its range needs no check

    def predict(
        self, observation: Any = None, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for the env as it stands. The arguments are ignored."""
        if self._takes_batches:
            return self._batch_action(self.policy, self.env.batch_knowledge), None
        knowledge = self.env.knowledge
        if isinstance(knowledge, Knowledge):
            return self._action(self._policies[0], knowledge), None
        by_lane = [self._action(policy, now) for policy, now in zip(self._policies, knowledge, strict=True)]
        return np.array(by_lane), None

    def _action(self, policy: KnowledgePolicy, now: Knowledge) -> Array:
        if self._is_ours:
            return own_action(policy, now)
        return _action_for(checked_setpoints(policy.decide(now), now), now)

    def _batch_action(self, policy: Any, now: BatchKnowledge) -> Array:
        answer = policy.decide_batch(now)
        kw, cap_kw = answer if isinstance(answer, Setpoints) else (answer, None)
        kw = np.asarray(kw)
        caps_kw = np.asarray(np.inf if cap_kw is None else cap_kw)
        if kw.shape != now.charger_kw.shape or caps_kw.shape not in ((), now.slot.shape):
            raise InputError(
                f"decide_batch must return kW as [lane, connector], {now.charger_kw.shape}, not {kw.shape}. A cap is "
                "one number, or one for each lane."
            )
        caps_kw = np.broadcast_to(caps_kw, now.slot.shape)
        is_valid = _is_in_range(kw, now.layout).all(axis=1) & (caps_kw >= 0)
        action = np.minimum(kw / now.charger_kw, 1)
        needs_a_look = ~is_valid if self._has_cap_entry else ~is_valid | (caps_kw < np.inf)
        for lane in np.flatnonzero(needs_a_look).tolist():
            own = now.lane(lane)
            action[lane] = _action_for(checked_setpoints(Setpoints(kw[lane], caps_kw[lane]), own), own)
        return with_cap(action, caps_kw, now.layout.kw_scale) if self._has_cap_entry else action


def own_action(policy: KnowledgePolicy, now: Knowledge) -> Array:
    """Of one of our policies, whose answer needs no check."""
    answer = policy.decide(now)
    return _action_for(answer if isinstance(answer, Setpoints) else Setpoints(answer), now)


def _action_for(asked: Setpoints, now: Knowledge) -> Array:
    """Each connector's share of its power, on the phases that its car uses, and under real sensing the cap."""
    layout = now.layout
    if layout.sensing == "real":
        return with_cap(np.minimum(asked.kw / now.charger_kw, 1), asked.cap_kw, layout.kw_scale)
    # The true load is known, so a cap can be kept here.
    kw = asked.kw if asked.cap_kw is None else trimmed(layout.wiring, evs_of(now), asked, now.net_kw)
    return np.minimum(kw / now.charger_kw, 1)


def checked_setpoints(answer: Any, now: Knowledge) -> Setpoints:
    """From what `decide` returned. An infinite cap becomes None."""
    kw, cap_kw = answer if isinstance(answer, Setpoints) else (answer, None)
    kw = np.asarray(kw)
    connectors = now.layout.connectors
    if kw.shape != (connectors,):
        raise InputError(f"decide must return the kW of each of the {connectors} connectors, not {kw!r:.60}.")
    valid = _is_in_range(kw, now.layout)
    if not valid.all():
        connector = valid.argmin()
        hint = " hours_left and kwh_left are NaN where nothing was told." if np.isnan(kw).any() else ""
        raise InputError(
            "decide must return kW from 0 to each connector's power, which is knowledge.layout.wiring.kw, but gave "
            f"{kw[connector]:g} for connector {connector} at {now.time}.{hint}"
        )
    if cap_kw is None or np.array_equal(cap_kw, np.inf):
        return Setpoints(kw)
    return Setpoints(kw, not_negative(f"cap_kw at {now.time}", cap_kw))


def _is_in_range(kw: Array, layout: Layout) -> Array:
    return (kw >= 0) & (kw <= layout.wiring.kw * (1 + _ROUNDING))
