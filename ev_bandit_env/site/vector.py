"""`EVChargingSite-v0`, the native vector environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode

from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode
from ev_bandit_env.site.engine.arrays import DONE, REWARD
from ev_bandit_env.site.engine.forms import Forms
from ev_bandit_env.site.engine.lanes import lanes_for
from ev_bandit_env.site.engine.rendering import render
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.model import DEFAULT_SITE, SiteLike, load_site_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.batch_env import NEVER, BatchEnv


class EVChargingSiteVectorEnv(BatchEnv):
    """Parallel envs, or lanes, of `EVChargingSiteEnv`. Lane i seeded s replays the single env seeded s + i.

    Args:
        num_envs: The number of lanes.
        site: A `Site`, a bundled name or a path.
        start: The first local date that an episode may cover: a year, a month or a day. By default the first that
            the files cover.
        end: The last, included.
        days: The length of an episode: by default 7, or "all" for the whole range.
        knows: What a policy is told, in place of the site's: "truth", "stated" or "nothing".
        sensing: What it can measure, in place of the site's: "ideal" or "real".
        limit_kw: The grid limit, in place of the site's.
        sessions: "log" for the site's own, or "generated" for new ones at each reset, from a model of its log.
        growth: With generated sessions, how many times as many drivers come. By default 1.
        action_form: "share", for each connector; "total", the EVs' total power; or "priority", that and who gets it.
        observation_form: "flat"; "compact", which does not grow with the connectors; or "dict".
        render_mode: "ansi" or "rgb_array".
        max_episode_steps: A time limit, in slots. By default there is none.
        autoreset_mode: Any of Gymnasium's three.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        site: SiteLike = DEFAULT_SITE,
        *,
        start: Any = None,
        end: Any = None,
        days: int | str | None = None,
        knows: str | None = None,
        sensing: str | None = None,
        limit_kw: float | None = None,
        sessions: str = "log",
        growth: float | None = None,
        action_form: str = "share",
        observation_form: str = "flat",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.site = load_site_with(site, knows=knows, sensing=sensing, limit_kw=limit_kw)
        self.action_form = action_form
        self.observation_form = observation_form
        self.render_mode = checked_render_mode(render_mode)
        lanes = lanes_for(self.site, num_envs, start, end, days, sessions, growth, Forms(action_form, observation_form))
        self._lanes = lanes
        self._shape = (lanes.lanes, *lanes.action_space.shape)
        limit = -1 if max_episode_steps is None else max_episode_steps
        super().__init__(lanes.lanes, lanes.observation_space, lanes.action_space, autoreset_mode, limit)

    @property
    def knowledge(self) -> list[Knowledge]:
        """What a policy may know now in each lane, in real units."""
        self._check_started()
        return [self._lanes.knowledge(lane) for lane in range(self.num_envs)]

    @property
    def batch_knowledge(self) -> BatchKnowledge:
        """The same under the same names, as arrays with a leading lane axis. It is much faster for many lanes."""
        self._check_started()
        return self._lanes.batch_knowledge()

    def _check_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() first: until then there is nothing to know.")

    @property
    def turned_away(self) -> Array:
        """By lane, as in the single env."""
        return self._lanes.turned_away.copy()

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(render(self.site, now, self.render_mode) for now in self.knowledge)

    def _seed_lanes(self, seeds: list[int], lanes: Array) -> None:
        self._lanes.seed(seeds, lanes)

    def _reset_lanes(self, mask: Array, options: dict[str, Any] | None) -> int:
        self._lanes.reset(np.flatnonzero(mask), options)
        return NEVER

    def _step_lanes(self, actions: Any, ended: Array | None) -> tuple[Array, Array]:
        batch = self._lanes.batch
        self._lanes.step(actions, self._shape)
        return batch.outcome[:, REWARD].copy(), batch.outcome[:, DONE] > 0

    def _observe(self) -> tuple[Array, dict[str, Array]]:
        batch = self._lanes.batch
        info = {name: batch.outcome[:, column].copy() for name, column in self._lanes.info_columns.items()}
        info["power"] = batch.power.copy()
        return self._lanes.observe(), info
