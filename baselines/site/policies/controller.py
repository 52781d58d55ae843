"""A site's policy that decides in kW from named knowledge, and the adapter that lets it act in the env."""

import copy
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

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
        self._connector_kw = self.env.site.wiring.kw
        self._has_one_phase = bool((self.env.site.wiring.offers["phases"] == 1).all())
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
        """Each connector's share of its power, on the phases that its car uses."""
        kw = np.asarray(policy.decide(now))
        if kw.shape != self._connector_kw.shape:
            connectors = len(self._connector_kw)
            raise InputError(f"decide must return the kW of each of the {connectors} connectors, not {kw!r:.60}.")
        if not self._is_ours:
            self._check_range(kw, now)
        if self._has_one_phase:
            return kw / self._connector_kw
        return np.minimum(kw / now.charger_kw, 1)

    def _batch_action(self, policy: Any, now: BatchKnowledge) -> Array:
        kw = np.asarray(policy.decide_batch(now))
        if kw.shape != now.charger_kw.shape:
            raise InputError(
                f"decide_batch must return kW as [lane, connector], {now.charger_kw.shape}, not {kw.shape}."
            )
        for lane in np.flatnonzero(~self._is_in_range(kw).all(axis=1)).tolist():
            self._check_range(kw[lane], now.lane(lane))
        return np.minimum(kw / now.charger_kw, 1)

    def _is_in_range(self, kw: Array) -> Array:
        return (kw >= 0) & (kw <= self._connector_kw * (1 + _ROUNDING))

    def _check_range(self, kw: Array, now: Knowledge) -> None:
        valid = self._is_in_range(kw)
        if valid.all():
            return
        connector = valid.argmin()
        message = (
            "decide must return kW from 0 to each connector's power, which is knowledge.layout.wiring.kw, but gave "
            f"{kw[connector]:g} for connector {connector} at {now.time}."
        )
        if np.isnan(kw).any():
            message += " hours_left and kwh_left are NaN where nothing was told."
        raise InputError(message)
