"""`EVCharging-v0`, the single environment."""

import math
from typing import Any

import gymnasium
from numpy import ndarray

from ev_bandit_env.engine.actions import INT8, action_space, to_requests
from ev_bandit_env.engine.dynamics import MARGIN, PENALTY, UNMET
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode, render
from ev_bandit_env.engine.replays import ReplayLike, ReplayStart
from ev_bandit_env.engine.state import State, one_lane
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike, load_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.contracts import GymContracts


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
    or by the end of a replay. Arrivals and prices depend on the seed alone.

    ## Arguments
    `scenario` is a `Scenario`, a bundled name or a path; `n_chargers` and `max_active` override its own.
    `replay` runs recorded prices or EVs in place of the model's. `replay_start` is the slot at which its episodes
    start, some slots to draw one from by the seed, or "random" for any day's first. `options={"start": slot}` overrides
    that for one episode.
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
        self.action_form, self.action_space = action_form, action_space(action_form, self.scenario.n_chargers)
        self.observation_space = observation_space(self.scenario)
        self._lots = Lots(self.scenario, 1, projection, replay, replay_start=replay_start)
        self._slots_left = 0.0  # until the end of a replay
        self._bound: tuple[Any, ...] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_bound": None}

    def _bind(self) -> tuple[Any, ...]:
        """What each step needs, looked up once, since a small lot's step is mostly overhead."""
        lots = self._lots
        stepper = None if lots.projection == "raise" or self.action_form == "priority" else lots.single_stepper()
        self._bound = stepper, lots.batch.observation[0].copy, lots.batch.active[0].copy
        return self._bound

    @property
    def state(self) -> State:
        """A copy of the current state."""
        return one_lane(self._lots.state)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        lots = self._lots
        if seeds := self._lane_seeds(seed):
            lots.seed([seeds[0]])
        lots.reset(options=options)
        self._slots_left = math.inf if lots.replay is None else float(len(lots.replay) - lots.batch.slot[0])
        info = {"active": lots.batch.active[0].copy(), "margin": 0.0, "penalty": 0.0, "unmet_demand": 0}
        return lots.batch.observation[0].copy(), info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._slots_left <= 0.0:
            raise gymnasium.error.ResetNeeded("Call reset() first, and again when a replay has ended.")
        stepper, observation, active = self._bound or self._bind()
        usual = stepper and type(action) is ndarray and action.dtype is INT8 and action.ndim == 1
        margin, penalty, unmet = stepper(action) if usual else (0.0, 0.0, -1)
        if unmet < 0:
            margin, penalty, unmet = self._step_carefully(action)
        self._slots_left -= 1.0
        info = {"active": active(), "margin": margin, "penalty": penalty, "unmet_demand": unmet}
        return observation(), margin - penalty, False, self._slots_left == 0.0, info

    def _step_carefully(self, action: Any) -> tuple[float, float, int]:
        """Convert the action, or say what is wrong with it."""
        state = one_lane(self._lots.batch.state)
        self._lots.advance(to_requests(action, self.action_form, state, self.scenario.max_active)[None])
        outcome = self._lots.batch.outcome[0].tolist()
        return outcome[MARGIN], outcome[PENALTY], int(outcome[UNMET])

    def action_masks(self) -> Array:
        """bool [2N]: (may be off, may be on) for each charger in turn, as MaskablePPO expects."""
        return self._lots.action_masks()[0]

    def render(self) -> Any:
        return render(self._lots, 0, self.render_mode)
