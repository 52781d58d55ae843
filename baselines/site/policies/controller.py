"""A site's policy that decides in kW from named knowledge, and the adapter that lets it act in the env."""

import copy
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ev_bandit_env.site.engine.acting import action_for, batch_action, by_lane
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints, as_setpoints
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, finite_number, not_negative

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
            Or `Setpoints`, which add a cap on the site's import, and run a battery. A car discharges at less than 0.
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
            return self._action(0, knowledge), None
        actions = [self._action(lane, now) for lane, now in enumerate(knowledge)]
        return np.array(actions), None

    def _action(self, lane: int, now: Knowledge) -> Array:
        answer = self._policies[lane].decide(now)
        if not self._is_ours:
            answer = checked_setpoints(answer, now)
        return action_for(answer, now, self.env._lanes.batch.wants[lane])

    def _batch_action(self, policy: Any, now: BatchKnowledge) -> Array:
        answer = policy.decide_batch(now)
        kw, *others = as_setpoints(answer)
        kw = np.asarray(kw)
        if kw.shape != now.charger_kw.shape or any(np.shape(value) not in ((), now.slot.shape) for value in others):
            raise InputError(
                f"decide_batch must return kW as [lane, connector], {now.charger_kw.shape}, not {kw.shape}. A cap is "
                "one number, or one for each lane."
            )
        asked = by_lane(answer)
        is_valid = _is_in_range(kw, now.layout).all(axis=1) & (np.minimum(asked.cap_kw, asked.battery_cap_kw) >= 0)
        is_valid &= np.isfinite(asked.battery_kw) & ((asked.battery_kw == 0) | (now.layout.battery is not None))
        for lane in np.flatnonzero(~is_valid).tolist():
            checked_setpoints(Setpoints(*(part[lane] for part in asked)), now.lane(lane))
        return batch_action(asked, now, self.env._lanes.batch.wants)


def checked_setpoints(answer: Any, now: Knowledge) -> Setpoints:
    """From what `decide` returned. An infinite cap becomes None."""
    asked = as_setpoints(answer)
    return Setpoints(
        _checked_kw(np.asarray(asked.kw), now),
        _checked_cap("cap_kw", asked.cap_kw, now),
        _checked_battery_kw(asked.battery_kw, now),
        _checked_cap("battery_cap_kw", asked.battery_cap_kw, now),
    )


def _checked_kw(kw: Array, now: Knowledge) -> Array:
    connectors = now.layout.connectors
    if kw.shape != (connectors,):
        raise InputError(f"decide must return the kW of each of the {connectors} connectors, not {kw!r:.60}.")
    valid = _is_in_range(kw, now.layout)
    if not valid.all():
        connector = valid.argmin()
        hint = " hours_left and kwh_left are NaN where nothing was told." if np.isnan(kw).any() else ""
        if (kw < 0).any():
            hint += " Only a connector under [discharging] may be given less than 0, down to minus its power."
        raise InputError(
            "decide must return kW from 0 to each connector's power, which is knowledge.layout.wiring.kw, but gave "
            f"{kw[connector]:g} for connector {connector} at {now.time}.{hint}"
        )
    return kw


def _checked_cap(name: str, cap_kw: Any, now: Knowledge) -> float | None:
    if cap_kw is None or np.array_equal(cap_kw, np.inf):
        return None
    return not_negative(f"{name} at {now.time}", _unboxed(cap_kw))


def _checked_battery_kw(kw: Any, now: Knowledge) -> float | None:
    """More than the battery's power asks for all of it."""
    if kw is None or np.array_equal(kw, 0):
        return None
    if now.layout.battery is None:
        raise InputError(f"decide set battery_kw at {now.time}, but this site has no battery. Add [battery].")
    return finite_number(f"battery_kw at {now.time}", _unboxed(kw))


def _unboxed(value: Any) -> Any:
    """`np.where` gives one number as an array."""
    return value[()] if isinstance(value, np.ndarray) else value


def _is_in_range(kw: Array, layout: Layout) -> Array:
    most_kw = layout.wiring.kw * (1 + _ROUNDING)
    return (kw >= -most_kw * (layout.storage.discharging.kw > 0)) & (kw <= most_kw)
