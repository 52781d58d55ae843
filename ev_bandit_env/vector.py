"""`EVCharging-v0`, the native vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ev_bandit_env.engine.actions import action_space, to_requests
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY, UNMET
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode, render
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike, load_with
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.errors import InputError, unknown, whole_number

_NEVER = np.iinfo(np.int64).max // 2


class EVChargingVectorEnv(VectorEnv):
    """`num_envs` lanes of `EVChargingEnv`, with its arguments. Lane i seeded s replays the single env seeded s + i.

    `max_episode_steps` of None or -1 means no time limit. `autoreset_mode` is any of Gymnasium's three. `threads`
    never changes a result; by default it is as many as the size of the batch repays.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        *,
        n_chargers: int | None = None,
        max_active: int | None = None,
        projection: str = "llf",
        replay: Replay | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = 168,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        action_form: str = "binary",
    ) -> None:
        self.scenario = load_with(scenario, n_chargers=n_chargers, max_active=max_active)
        self.render_mode = checked_render_mode(render_mode)
        self._lots = Lots(self.scenario, num_envs, projection, replay, threads)
        self.num_envs = self._lots.lanes
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        unlimited = max_episode_steps in (None, -1)
        self._max_steps = _NEVER if unlimited else whole_number("max_episode_steps", max_episode_steps, 1, _NEVER)
        self.action_form, self.single_action_space = action_form, action_space(action_form, self.scenario.n_chargers)
        self.single_observation_space = observation_space(self.scenario)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._last_slot = np.zeros(self.num_envs, np.int64)
        self._ended = np.zeros(self.num_envs, bool)  # truncated, and not yet reset
        self._started = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    @property
    def state(self) -> State:
        """A copy of the current state, with a leading lane axis."""
        return self._lots.state

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """`seed` is one number or one for each lane. `options["reset_mask"]` limits the reset to some lanes."""
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not (self._started or mask.all()):
            raise InputError(f"reset_mask must be {self.num_envs} booleans, and the first reset must cover every lane.")
        self._seed(seed, mask)
        self._restart(mask, options)
        self._started = True
        return self._lots.batch.observation.copy(), {}

    def _seed(self, seed: Any, mask: Array) -> None:
        if seed is None or np.iterable(seed):
            seeds = [None] * self.num_envs if seed is None else list(seed)
        else:
            first = whole_number("seed", seed, 0)
            super().reset(seed=first)
            seeds = list(range(first, first + self.num_envs))
        if len(seeds) != self.num_envs:
            raise InputError(f"Give one seed, or one for each of the {self.num_envs} lanes, not {len(seeds)}.")
        if not self._started:
            seeds = [int(self.np_random.integers(2**63)) if given is None else given for given in seeds]
        chosen = {lane: given for lane, given in enumerate(seeds) if given is not None and mask[lane]}
        self._lots.seed(list(chosen.values()), np.array(list(chosen), np.int64))

    def _restart(self, mask: Array, options: dict[str, Any] | None = None) -> None:
        lots = self._lots
        lots.reset(mask, options)
        lots.batch.active[mask], lots.batch.outcome[mask] = 0, 0
        end = _NEVER if lots.replay is None else len(lots.replay)
        self._last_slot[mask] = np.minimum(lots.batch.slot[mask] + self._max_steps, end)
        self._ended[mask] = False

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        lots, batch = self._lots, self._lots.batch
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        stepping, actions = ~self._ended, to_requests(actions, self.action_form, batch.state, self.scenario.max_active)
        if stepping.all():
            lots.step(actions)
        elif self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded('Reset the truncated lanes, with options={"reset_mask": truncated}.')
        else:
            lots.step(actions * stepping[:, None])
            self._restart(~stepping)
        rewards, info = batch.outcome[:, MARGIN] - batch.outcome[:, PENALTY], self._info(stepping)
        truncated = batch.slot >= self._last_slot
        self._ended = truncated.copy()
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._restart_at_once(truncated)
        return batch.observation.copy(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def _info(self, present: Array) -> dict[str, Any]:
        batch = self._lots.batch
        info = {
            "active": batch.active.copy(),
            "margin": batch.outcome[:, MARGIN].copy(),
            "penalty": batch.outcome[:, PENALTY].copy(),
            "unmet_demand": batch.outcome[:, UNMET].astype(np.int64),
        }
        return info | {f"_{key}": present.copy() for key in info}

    def _restart_at_once(self, truncated: Array) -> dict[str, Any]:
        final_obs = np.full(self.num_envs, None, dtype=object)
        for lane in np.flatnonzero(truncated):
            final_obs[lane] = self._lots.batch.observation[lane].copy()
        final = {"final_obs": final_obs, "final_info": self._info(truncated)}
        self._restart(truncated)
        return self._info(~truncated) | final | {f"_{key}": truncated.copy() for key in final}

    def action_masks(self) -> Array:
        """bool [lane, 2N]: (may be off, may be on) for each charger in turn."""
        return self._lots.action_masks()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(render(self._lots, lane, self.render_mode) for lane in range(self.num_envs))
