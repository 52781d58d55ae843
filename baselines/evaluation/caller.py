"""Calling anybody's `predict` on a batch of lots."""

from typing import Any

import numpy as np

from baselines.calling.asking import Asker, ObservationPolicy
from baselines.calling.training_env import is_sb3
from baselines.calling.wrapped import Wrapped
from baselines.evaluation.wrapped_envs import WrappedEnvs
from baselines.policies.base import Policy
from ev_bandit_env.engine.actions import form_of, to_requests
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array


def takes_batches(policy: ObservationPolicy) -> bool | None:
    """What its attribute `batched` says. Stable-Baselines3's models take them. None if it has yet to be found out."""
    if isinstance(policy, Wrapped):
        return bool(takes_batches(policy.policy))
    declared = getattr(policy, "batched", None)
    if declared is not None:
        return bool(declared)
    return True if is_sb3(policy) else None


def action_form(policy: ObservationPolicy, n_chargers: int) -> str:
    """What its attribute `action_form` says, or else its `action_space`, or else binary."""
    if declared := getattr(policy, "action_form", None):
        return declared
    space = getattr(policy, "action_space", None)
    return form_of(space, n_chargers) or "binary"


class Caller:
    """A policy's checked requests, slot by slot, for lots that have just been started from `seeds`.

    Unless `batched`, there must be one lane. If that is None, the policy gets a single observation, or a batch of one
    if it fails on the first. The attribute `batched` then says which it was.
    """

    def __init__(self, policy: ObservationPolicy, lots: Lots, seeds: range, batched: bool | None) -> None:
        self.batched = batched
        self._policy: Any = policy
        self._lots = lots
        self._form = action_form(policy, lots.scenario.n_chargers)
        self._wrapped_envs = WrappedEnvs(policy, lots, seeds, bool(batched)) if isinstance(policy, Wrapped) else None
        self._ask = Asker(policy, lots.lanes)
        self._reads_state = _can_read_state(policy, lots)
        self._no_surprise = np.zeros(lots.lanes)  # only a replay's costs differ from those of their price state

    def __call__(self) -> Array:
        if self._reads_state:
            return self._policy._decide(self._lots.batch.state, self._no_surprise)
        if self._wrapped_envs is not None:
            return self._wrapped_envs.next_requests()
        if self.batched is None:
            return self._try_single_then_batch()
        return self._requests(self.batched)

    def _try_single_then_batch(self) -> Array:
        try:
            requests = self._requests(batched=False)
            self.batched = False
        except Exception as first_error:
            try:
                self._ask = Asker(self._policy)
                requests = self._requests(batched=True)
                self.batched = True
            except Exception:
                raise first_error from None
        return requests

    def _requests(self, batched: bool) -> Array:
        lots = self._lots
        rows = slice(None) if batched else 0
        observation = lots.batch.observation[rows].copy()
        action = self._ask(observation, lambda: lots.action_masks()[rows])
        state = lots.batch.state
        if not batched:
            state = state._replace(lead_time=state.lead_time[0], demand=state.demand[0])
        requests = to_requests(action, self._form, state, lots.scenario.max_active)
        return requests.reshape(lots.batch.active.shape)


def _can_read_state(policy: ObservationPolicy, lots: Lots) -> bool:
    """Whether this is a policy of ours whose `predict` would only decode the observation into the lots' state."""
    if not isinstance(policy, Policy) or lots.replay is not None:
        return False
    has_our_predict = getattr(policy.predict, "__func__", None) is Policy.predict
    return has_our_predict and policy.scenario == lots.scenario
