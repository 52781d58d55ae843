"""`EVChargingSite-v0`, the single environment."""

from operator import itemgetter
from typing import Any

import gymnasium
import numpy as np

from ev_bandit_env.engine.rendering import RENDER_METADATA, checked_render_mode
from ev_bandit_env.site.engine.arrays import DONE, REWARD
from ev_bandit_env.site.engine.encoding import flat_size
from ev_bandit_env.site.engine.forms import Forms
from ev_bandit_env.site.engine.lanes import lanes_for
from ev_bandit_env.site.engine.rendering import render
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.model import DEFAULT_SITE, SiteLike, load_site_with
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.batch_env import of_lane
from ev_bandit_env.support.contracts import GymContracts


class EVChargingSiteEnv(GymContracts, gymnasium.Env[Any, Array]):
    """A car park's own sessions, under its wiring and tariff, as a controller would meet them.

    ## Action
    `Box(0, 1)`: each connector's share of its power, on the phases that its car uses. A request is cut to what the car
    can take, and rounded down to what the charger can offer. Less than `min_kw` is off, unless the charger never
    pauses. Requests that pass a limit in kW or amps are scaled down. An EV then draws no more than it wants.

    With `action_form="total"` it is `Box(-1, 1, (1,))`: the EVs' total power, from nothing to all that the limits
    allow, which is shared out by least laxity. With "priority", an entry for each connector follows, and the highest
    are served first.

    With `sensing="real"`, each form has one more entry at its end: a cap on the site's import, to which the EVs are
    scaled down within the slot. Its highest value is no cap, and so is an action without it.

    A battery adds one last entry from -1 to 1, its share of its power, and under real sensing a cap of its own before
    that. A connector that can discharge has a low of -1, and a total then has a low of -2.

    ## Observation
    A flat float32 `Box(-1, 1)`: seven numbers for each connector, the time, the building, the peaks so far, and a day
    of prices with a mark on those not yet known. A site with `[cars]` adds each car's power and phases. `knowledge`
    has the same by name, in real units. The building's load and the solar output are those of the slot that begins, or
    with `sensing="real"` those of the slot that ended.

    With `observation_form="compact"` it is a few dozen sums and means. With "dict" those are `site`, and `connectors`
    has a row for each connector. Storage and carbon add entries at the end of each form.

    ## Reward
    In the site's money: sales, less the penalty for EVs that leave short, less what the EVs add to the bill. A demand
    charge is paid as the peak rises, so an episode's rewards sum to its profit. `info` has `revenue`, `penalty`,
    `energy_cost`, `demand_charge`, `unmet_kwh`, `ev_kw`, `site_kw`, and `power`, the kW by connector.
    Storage and carbon add `wear_cost` and `carbon_cost`, with `battery_kw`, `stored_kwh` and `carbon_kg`.

    ## Start and end
    An episode is a span of whole local days. It starts empty, and terminates when its days are over and its last EV
    has left. Each reset draws its first day by the seed, unless `options={"start": "2025-06-02"}` names it.

    Args:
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

    Example:
        >>> import gymnasium as gym
        >>> import numpy as np
        >>> env = gym.make("ev_bandit_env:EVChargingSite-v0", site="office", days=1)
        >>> observation, info = env.reset(options={"start": "2025-03-03"})
        >>> full_power = np.ones(env.action_space.shape)
        >>> rewards = [env.step(full_power)[1] for slot in range(96)]
        >>> print(f"{sum(rewards):.0f} EUR")
        44 EUR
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
        sensing: str | None = None,
        limit_kw: float | None = None,
        sessions: str = "log",
        growth: float | None = None,
        action_form: str = "share",
        observation_form: str = "flat",
        render_mode: str | None = None,
    ) -> None:
        self.site = load_site_with(site, knows=knows, sensing=sensing, limit_kw=limit_kw)
        self.render_mode = checked_render_mode(render_mode)
        forms = Forms(action_form, observation_form)
        self._lanes = lanes_for(self.site, 1, start, end, days, sessions, growth, forms)
        self._use(forms)
        self._one_row = (1, flat_size(self.site))
        self._info_names = tuple(self._lanes.info_columns)
        self._info_of = itemgetter(*self._lanes.info_columns.values())
        self._started = False
        self._running = False
        self.total_steps = 0  # over all episodes

    def _use(self, forms: Forms) -> None:
        """A policy that was made for this very env may turn out to act in other forms."""
        self._lanes.use(forms)
        self.action_form, self.observation_form = forms
        self.action_space = self._lanes.action_space
        self.observation_space = self._lanes.observation_space
        self._shape = self._lanes.action_space.shape
        has_extras = self.site.facility.has_storage or self.site.facility.has_carbon
        self._steps_and_observes = forms.observation_form == "flat" and not has_extras  # in one call of the kernel

    @property
    def knowledge(self) -> Knowledge:
        """What a policy may know now, in real units."""
        if not self._started:
            raise gymnasium.error.ResetNeeded("Call reset() first: until then there is nothing to know.")
        return self._lanes.knowledge(0)

    @property
    def turned_away(self) -> int:
        """With generated sessions, how many drivers find no free connector in this whole episode. It is for logging."""
        return int(self._lanes.turned_away[0])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Begin an episode, whose first day is drawn by `seed` unless `options` has a "start"."""
        lanes = self._lanes
        if seeds := self._lane_seeds(seed):
            lanes.seed([seeds[0]], [0])
        lanes.reset(np.arange(1), options)
        self._started = True
        self._running = True
        info = {**dict.fromkeys(self._info_names, 0.0), "power": lanes.batch.power[0].copy()}
        return of_lane(lanes.observe(), 0), info

    def step(self, action: Array) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Run one slot under `action`, which is in the env's `action_form`."""
        if not self._running:
            raise gymnasium.error.ResetNeeded("Call reset() first, and again when an episode has ended.")
        lanes = self._lanes
        if self._steps_and_observes:
            rows = np.empty(self._one_row, np.float32)
            lanes.step(action, self._shape, rows)
            observation = rows[0]
        else:
            lanes.step(action, self._shape)
            observation = of_lane(lanes.observe(), 0)
        numbers, power = lanes.first_lane
        outcome = numbers.tolist()
        info = dict(zip(self._info_names, self._info_of(outcome), strict=False), power=power.copy())
        self._running = not outcome[DONE]
        self.total_steps += 1
        return observation, outcome[REWARD], not self._running, False, info

    def render(self) -> Any:
        return render(self.site, self.knowledge, self.render_mode)
