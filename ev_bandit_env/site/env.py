"""`EVChargingSite-v0`, the single environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode
from ev_bandit_env.site.engine.arrays import DONE, INFO, REWARD
from ev_bandit_env.site.engine.knowledge import Knowledge
from ev_bandit_env.site.engine.lanes import Lanes
from ev_bandit_env.site.engine.rendering import render
from ev_bandit_env.site.model import DEFAULT_SITE, SiteLike, load_site_with
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.contracts import GymContracts


class EVChargingSiteEnv(GymContracts, gymnasium.Env[Array, Array]):
    """A car park's own sessions, under its wiring and tariff, as a controller would meet them.

    ## Action
    `Box(0, 1)`: each connector's share of its power. Less than `min_kw` is off, as is a connector whose EV takes no
    more. Requests that pass a circuit's limit or the grid's are scaled down. An EV then draws no more than it wants.

    ## Observation
    A flat float32 `Box(-1, 1)`: seven numbers for each connector, the time, the building, the peaks so far, and a day
    of prices with a mark on those not yet known. `knowledge` has the same by name, in real units.

    ## Reward
    In the site's money: sales, less the penalty for EVs that leave short, less what the EVs add to the bill. A demand
    charge is paid as the peak rises, so an episode's rewards sum to its profit. `info` has `revenue`, `penalty`,
    `energy_cost`, `demand_charge`, `unmet_kwh`, `ev_kw`, `site_kw`, and `power`, the kW by connector.

    ## Start and end
    An episode is a span of whole local days. It starts empty, and terminates when its days are over and its last EV
    has left. Each reset draws its first day by the seed, unless `options={"start": "2025-06-02"}` names it.

    ## Arguments
    `site` is a `Site`, a bundled name or a path; `knows` and `limit_kw` override its own. Episodes lie between the
    dates `start` and `end`, by default all that the files cover. Each lasts `days` days: by default 7, or with
    "all" the whole range.
    """

    metadata = RENDER_METADATA.copy()

    def __init__(
        self,
        site: SiteLike = DEFAULT_SITE,
        *,
        start: Any = None,
        end: Any = None,
        days: int | str | None = None,
        knows: str | None = None,
        limit_kw: float | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.site = load_site_with(site, knows=knows, limit_kw=limit_kw)
        self.render_mode = checked_render_mode(render_mode)
        self._lanes = Lanes(Span(self.site, start, end).reported(), 1, days)
        self._shape = (len(self.site.wiring.kw),)
        self.action_space = spaces.Box(0, 1, self._shape, np.float32)
        self.observation_space = self._lanes.observation_space
        self._one_row = (1, *self._lanes.observation_space.shape)
        self._started = self._running = False
        self.total_steps = 0  # over all episodes

    @property
    def knowledge(self) -> Knowledge:
        """What a policy may know now, in real units."""
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() first: until then there is nothing to know.")
        return self._lanes.knowledge(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        lanes = self._lanes
        if seeds := self._lane_seeds(seed):
            lanes.seed([seeds[0]], [0])
        lanes.reset(np.arange(1), options)
        self._started = self._running = True
        return lanes.observe()[0], {**dict.fromkeys(INFO, 0.0), "power": lanes.batch.power[0].copy()}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("Call reset() first, and again when an episode has ended.")
        lanes, observation = self._lanes, np.empty(self._one_row, np.float32)
        lanes.step(action, self._shape, observation)
        outcome = lanes.batch.outcome[0].tolist()
        info = dict(zip(INFO, outcome, strict=False), power=lanes.batch.power[0].copy())
        self._running, self.total_steps = not outcome[DONE], self.total_steps + 1
        return observation[0], outcome[REWARD], not self._running, False, info

    def render(self) -> Any:
        return render(self.site, self.knowledge, self.render_mode)
