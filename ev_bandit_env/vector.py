"""`EVCharging-v0`, the native vector environment."""

from typing import Any

from gymnasium.vector import AutoresetMode

from ev_bandit_env.engine.actions import action_space, to_requests
from ev_bandit_env.engine.layout import MARGIN_ROW, PENALTY_ROW, REWARD_ROW
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode, render
from ev_bandit_env.engine.replays import ReplayLike, ReplayStart
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike, load_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.batch_env import NEVER, BatchEnv
from ev_bandit_env.support.errors import warn_caller

TIME_LIMIT = 168  # slots: a week of hours


class EVChargingVectorEnv(BatchEnv):
    """Many lanes (parallel envs) of `EVChargingEnv`, stepped in one compiled call.

    With the seed s, lane i replays the single env seeded s + i.

    Args:
        num_envs: The number of lanes.
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        n_chargers: N, in place of the scenario's.
        max_active: M, in place of the scenario's.
        projection: What happens to a request for more than M chargers: "llf", "random" or "raise".
        replay: Recorded prices or EVs, to run in place of the model's draws.
        render_mode: "ansi" for text, or "rgb_array" for an image.
        max_episode_steps: The time limit, in slots. As in `gymnasium.make`, -1 is no limit and None is the default.
        autoreset_mode: Any of Gymnasium's three.
        threads: How many threads share the lanes. It never changes a result. By default there is one for each 40,000
            chargers in the batch, up to the usable cores.
        action_form: "binary", "discrete" or "priority".
        replay_start: The slot of the replay at which episodes start, some slots to draw one from by the seed, or
            "random" for the first slot of any day.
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
        self.render_mode = checked_render_mode(render_mode)
        self.action_form = action_form
        self._lots = Lots(self.scenario, num_envs, projection, replay, threads, replay_start)
        if max_episode_steps is None:
            warn_caller(f"max_episode_steps=None is the default of {TIME_LIMIT}. Give -1 for no limit.")
            max_episode_steps = TIME_LIMIT
        super().__init__(
            self._lots.lanes,
            observation_space(self.scenario),
            action_space(action_form, self.scenario.n_chargers),
            autoreset_mode,
            max_episode_steps,
        )

    @property
    def state(self) -> State:
        """A copy of the current state, with a leading lane axis."""
        return self._lots.state

    def action_masks(self) -> Array:
        """bool [lane, 2N]: (may be off, may be on) for each charger in turn."""
        return self._lots.action_masks()

    def render(self) -> tuple[Any, ...] | None:
        """Each lane's lot as text or as an image, by `render_mode`."""
        if self.render_mode is None:
            return None
        return tuple(render(self._lots, lane, self.render_mode) for lane in range(self.num_envs))

    def _seed_lanes(self, seeds: list[int], lanes: Array) -> None:
        self._lots.seed(seeds, lanes)

    def _reset_lanes(self, mask: Array, options: dict[str, Any] | None) -> Array | int:
        lots = self._lots
        self._out = lots.new_report()
        lots.reset(mask, options, self._out)
        if lots.replay is None:
            return NEVER
        return len(lots.replay) - lots.batch.slot[mask]

    def _step_lanes(self, actions: Any, ended: Array | None) -> tuple[Array, None]:
        lots = self._lots
        self._out = lots.new_report()
        if ended is not None or self.action_form == "priority":
            actions = to_requests(actions, self.action_form, lots.batch.state, self.scenario.max_active)
        if ended is not None:  # a lane that is about to be reset asks for nothing, so that "raise" cannot refuse it
            actions = actions * ~ended[:, None]
        lots.step(actions, self._out)
        return self._out.money[REWARD_ROW], None

    def _observe(self) -> tuple[Array, dict[str, Array]]:
        out = self._out
        info = {
            "active": self._lots.batch.active.copy(),
            "margin": out.money[MARGIN_ROW],
            "penalty": out.money[PENALTY_ROW],
            "unmet_demand": out.unmet,
        }
        return out.observation, info
