"""`EVCharging-v0`, the single environment."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium
from numpy import ndarray

from ev_bandit_env.engine.actions import INT8, action_space, to_requests
from ev_bandit_env.engine.dynamics import REFUSED
from ev_bandit_env.engine.layout import MARGIN, PENALTY, UNMET
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode, render
from ev_bandit_env.engine.replays import ReplayLike, ReplayStart
from ev_bandit_env.engine.state import State, one_lane
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike, load_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.contracts import GymContracts

# The quick step, if there is one, and the functions that copy the observation and what was switched on.
# It is a plain tuple, since Python unpacks those faster than named ones.
_Shortcuts = tuple[Callable[[Array], tuple[float, float, int]] | None, Callable[[], Array], Callable[[], Array]]


class EVChargingEnv(GymContracts, gymnasium.Env[Array, Array]):
    """A car park with N chargers, of which at most M may be on (Yu, Xu and Tong, arXiv 1605.07578).

    ## Action
    `MultiBinary(N)`: the chargers to switch on. Chargers with no demand are dropped. If more than M remain,
    `projection` decides: "llf" keeps the least laxity, then the larger demand, then the lower charger number;
    "random" keeps a random M; "raise" refuses.

    `action_form="discrete"` is the same as `MultiDiscrete([2] * N)`. `action_form="priority"` is a `Box(-1, 1)` of
    priorities: of the EVs with demand and a priority above zero, the best M are served, with ties broken as by "llf".

    ## Observation
    `Box(2N + 5)`, float32 in [-1, 1]: the N lead times, the N demands, the cost, the cost expected next, the price
    state, and the sine and cosine of the time of day. `decode_observation` reads the state back exactly.

    ## Reward
    Each charging EV earns 1 - cost. Each EV in its last slot then costs `penalty[demand left]`.
    `info` has `active` (what was switched on), `margin`, `penalty` and `unmet_demand`; all are zero at a reset.

    ## Start and end
    Period 0, a price state from `initial`, and an arrival drawn at every charger; `options={"state": {...}}`
    overrides any of these. Episodes never terminate. They are truncated by the time limit, 168 steps by default,
    or by the end of a replay. Arrivals and prices depend on the seed alone. Setting `np_random` seeds the later
    episodes, and drawing from it changes nothing.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        n_chargers: N, in place of the scenario's.
        max_active: M, in place of the scenario's.
        projection: What happens to a request for more than M chargers: "llf", "random" or "raise".
        replay: Recorded prices or EVs, to run in place of the model's draws.
        render_mode: "ansi" for text, or "rgb_array" for an image.
        action_form: "binary", "discrete" or "priority".
        replay_start: The slot of the replay at which episodes start, some slots to draw one from by the seed, or
            "random" for the first slot of any day.

    Example:
        Two EVs ask for the one place. The second has no time to spare, so it is served, and earns 1 - 0.5.

        >>> import gymnasium as gym
        >>> env = gym.make("ev_bandit_env:EVCharging-v0", scenario="constant-cost", n_chargers=2, max_active=1)
        >>> observation, info = env.reset(seed=0, options={"state": {"lead_time": [4, 2], "demand": [1, 2]}})
        >>> observation, reward, terminated, truncated, info = env.step([1, 1])
        >>> info["active"].tolist(), reward
        ([0, 1], 0.5)
    """

    metadata = RENDER_METADATA.copy()

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        *,
        n_chargers: int | None = None,
        max_active: int | None = None,
        projection: str = "llf",
        replay: ReplayLike | None = None,
        render_mode: str | None = None,
        action_form: str = "binary",
        replay_start: ReplayStart = 0,
    ) -> None:
        self.scenario = load_with(scenario, n_chargers=n_chargers, max_active=max_active)
        self.render_mode = checked_render_mode(render_mode)
        self.action_form = action_form
        self.action_space = action_space(action_form, self.scenario.n_chargers)
        self.observation_space = observation_space(self.scenario)
        self._lots = Lots(self.scenario, 1, projection, replay, replay_start=replay_start)
        self._slots_left = 0.0  # until the end of a replay; infinite with no replay, and 0 before the first reset
        self._shortcuts: _Shortcuts | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_shortcuts": None}  # they point into this copy's arrays

    def _make_shortcuts(self) -> _Shortcuts:
        """What each step needs, looked up once, since a small lot's step is mostly overhead."""
        lots = self._lots
        checked_in_python = lots.projection == "raise" or self.action_form == "priority"
        step_quickly = None if checked_in_python else lots.single_stepper()
        copy_observation = lots.batch.observation[0].copy
        copy_active = lots.batch.active[0].copy
        self._shortcuts = (step_quickly, copy_observation, copy_active)
        return self._shortcuts

    @property
    def state(self) -> State:
        """A copy of the current state."""
        return one_lane(self._lots.state)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and return its first observation and info.

        Args:
            seed: Decides the arrivals and prices of this episode and of those after it.
            options: `{"state": {...}}` sets any fields of the first `State`. In a replay, `{"start": slot}` sets this
                episode's first slot.
        """
        lots = self._lots
        seeds = self._lane_seeds(seed)
        if seeds:
            lots.seed([seeds[0]])
        lots.reset(options=options)
        self._slots_left = math.inf if lots.replay is None else float(len(lots.replay) - lots.batch.slot[0])
        info = {"active": lots.batch.active[0].copy(), "margin": 0.0, "penalty": 0.0, "unmet_demand": 0}
        return lots.batch.observation[0].copy(), info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Advance by one slot. Return the observation, the reward, terminated, truncated and the info.

        Args:
            action: A number for each charger: 0 or 1, or a priority. An int8 array is the quickest.
        """
        if self._slots_left <= 0.0:
            raise gymnasium.error.ResetNeeded("Call reset() first, and again when a replay has ended.")
        step_quickly, copy_observation, copy_active = self._shortcuts or self._make_shortcuts()
        unmet = REFUSED
        if step_quickly and type(action) is ndarray and action.dtype is INT8 and action.ndim == 1:
            margin, penalty, unmet = step_quickly(action)
        if unmet == REFUSED:
            margin, penalty, unmet = self._step_carefully(action)
        self._slots_left -= 1.0
        info = {"active": copy_active(), "margin": margin, "penalty": penalty, "unmet_demand": unmet}
        return copy_observation(), margin - penalty, False, self._slots_left == 0.0, info

    def _step_carefully(self, action: Any) -> tuple[float, float, int]:
        """Convert the action and step, or say what is wrong with it. Return the margin, penalty and unmet demand."""
        state = one_lane(self._lots.batch.state)
        requests = to_requests(action, self.action_form, state, self.scenario.max_active)
        self._lots.advance(requests[None])
        outcome = self._lots.batch.outcome[0].tolist()
        return outcome[MARGIN], outcome[PENALTY], int(outcome[UNMET])

    def action_masks(self) -> Array:
        """bool [2N]: (may be off, may be on) for each charger in turn, as MaskablePPO expects."""
        return self._lots.action_masks()[0]

    def render(self) -> Any:
        """The lot as text or as an image, by `render_mode`."""
        return render(self._lots, 0, self.render_mode)
