"""Calling anybody's `predict` on a batch of lots."""

from typing import Any

import numpy as np

from baselines.calling.asking import Asker
from baselines.calling.training_env import is_sb3
from baselines.calling.wrapped import Wrapped, WrappedEnvs
from baselines.policies.base import Policy, Predictor
from ev_bandit_env.engine.actions import form_of, to_requests
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array


def takes_batches(policy: Predictor) -> bool | None:
    """What its attribute `batched` says. Stable-Baselines3's models take them. None if it has yet to be found out."""
    if isinstance(policy, Wrapped):
        return bool(takes_batches(policy.policy))
    declared = getattr(policy, "batched", None)
    return (is_sb3(policy) or None) if declared is None else bool(declared)


def action_form(policy: Predictor, n_chargers: int) -> str:
    """What its attribute `action_form` says, or else its `action_space`, or else binary."""
    return (
        getattr(policy, "action_form", None) or form_of(getattr(policy, "action_space", None), n_chargers) or "binary"
    )


class Caller:
    """A policy's checked requests, slot by slot, for lots that have just been started from `seeds`.

    Unless `batched`, there must be one lane. If that is None, the policy gets a single observation, or a batch of one
    if it fails on the first.
    """

    def __init__(self, policy: Predictor, lots: Lots, seeds: range, batched: bool | None) -> None:
        self.batched, self._policy, self._lots = batched, policy, lots
        self._form = action_form(policy, lots.scenario.n_chargers)
        self._envs = WrappedEnvs(policy, lots, seeds, bool(batched)) if isinstance(policy, Wrapped) else None
        self._ask = Asker(policy, lots.lanes)
        self._no_surprise = np.zeros(lots.lanes)
        ours = isinstance(policy, Policy) and getattr(policy.predict, "__func__", None) is Policy.predict
        self._own: Any = policy if ours and lots.replay is None and vars(policy)["scenario"] == lots.scenario else None

    def __call__(self) -> Array:
        if self._own is not None:  # it would only decode the observation into this state
            return self._own._decide(self._lots.batch.state, self._no_surprise)
        if self._envs is not None:
            return self._envs.next_requests()
        return self._find_out() if self.batched is None else self._requests(self.batched)

    def _find_out(self) -> Array:
        try:
            requests, self.batched = self._requests(False), False
        except Exception as error:
            try:
                self._ask = Asker(self._policy, 1)
                requests, self.batched = self._requests(True), True
            except Exception:
                raise error from None
        return requests

    def _requests(self, batched: bool) -> Array:
        lots, rows = self._lots, slice(None) if batched else 0
        action = self._ask(lots.batch.observation[rows].copy(), lambda: lots.action_masks()[rows])
        state = lots.batch.state
        if not batched:
            state = state._replace(lead_time=state.lead_time[0], demand=state.demand[0])
        return to_requests(action, self._form, state, lots.scenario.max_active).reshape(lots.batch.active.shape)
