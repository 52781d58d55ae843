"""`EVCharging-v0`, the native vector environment."""

import warnings
from typing import Any

from gymnasium.vector import AutoresetMode

from ev_bandit_env.engine.actions import action_space, to_requests
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode, render
from ev_bandit_env.engine.replays import ReplayLike, ReplayStart
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike, load_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.batch_env import NEVER, BatchEnv

TIME_LIMIT = 168


class EVChargingVectorEnv(BatchEnv):
    """`num_envs` lanes of `EVChargingEnv`, with its arguments. Lane i seeded s replays the single env seeded s + i.

    As in `gymnasium.make`, `max_episode_steps` is -1 for no time limit, and None for the default. `autoreset_mode` is
    any of Gymnasium's three. `threads` never changes a result; by default it is as many as the batch's size repays.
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
        replay: ReplayLike | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = TIME_LIMIT,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        action_form: str = "binary",
        replay_start: ReplayStart = 0,
    ) -> None:
        self.scenario = load_with(scenario, n_chargers=n_chargers, max_active=max_active)
        self.render_mode, self.action_form = checked_render_mode(render_mode), action_form
        self._lots = Lots(self.scenario, num_envs, projection, replay, threads, replay_start)
        if max_episode_steps is None:
            warnings.warn(f"max_episode_steps=None is the default of {TIME_LIMIT}. Give -1 for no limit.", stacklevel=2)
            max_episode_steps = TIME_LIMIT
        spaces = observation_space(self.scenario), action_space(action_form, self.scenario.n_chargers)
        super().__init__(self._lots.lanes, *spaces, autoreset_mode, max_episode_steps)

    @property
    def state(self) -> State:
        """A copy of the current state, with a leading lane axis."""
        return self._lots.state

    def action_masks(self) -> Array:
        """bool [lane, 2N]: (may be off, may be on) for each charger in turn."""
        return self._lots.action_masks()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(render(self._lots, lane, self.render_mode) for lane in range(self.num_envs))

    def _seed_lanes(self, seeds: list[int], lanes: Array) -> None:
        self._lots.seed(seeds, lanes)

    def _reset_lanes(self, mask: Array, options: dict[str, Any] | None) -> Array | int:
        lots, self._out = self._lots, self._lots.new_report()
        lots.reset(mask, options, self._out)
        return NEVER if lots.replay is None else len(lots.replay) - lots.batch.slot[mask]

    def _step_lanes(self, actions: Any, ended: Array | None) -> tuple[Array, None]:
        lots, self._out = self._lots, self._lots.new_report()
        if ended is not None or self.action_form == "priority":
            actions = to_requests(actions, self.action_form, lots.batch.state, self.scenario.max_active)
        lots.step(actions if ended is None else actions * ~ended[:, None], self._out)
        return self._out[1][0], None

    def _observe(self) -> tuple[Array, dict[str, Array]]:
        (observation, money, unmet), active = self._out, self._lots.batch.active.copy()
        return observation, {"active": active, "margin": money[1], "penalty": money[2], "unmet_demand": unmet}
