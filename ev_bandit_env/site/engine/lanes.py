"""A batch of episodes on one site: the checked way into the kernel. Both envs go through it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ev_bandit_env.data.clock import period_named
from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.arrays import empty_batch, empty_fleet, model_of
from ev_bandit_env.site.engine.encoding import observation_space
from ev_bandit_env.site.engine.knowledge import Knowledge, Layout
from ev_bandit_env.site.engine.snapshot import Describe, describer
from ev_bandit_env.site.engine.sources import Drawn, Recorded, drawn_start, span_for_drawing
from ev_bandit_env.site.generation.generated_log import checked_growth
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.compiled import specialised
from ev_bandit_env.support.errors import InputError, check_keys, unknown, whole_number

_FLOATS = (np.dtype(float), np.dtype(np.float32))
SESSIONS = ("log", "generated")
DEFAULT_DAYS = 7
MAX_BATCH_ENTRIES = 250_000_000  # of all lanes' observations


def is_ideal(site: Site) -> bool:
    """Whether every car takes any power from `min_kw` to its charger's, under limits in kW alone."""
    offers = site.wiring.offers
    has_plain_offers = offers["pauses"].all() and not offers["step_kw"].any() and (offers["phases"] == 1).all()
    return bool(has_plain_offers) and not site.has_cars and not site.wiring.has_amp_limits


class Lanes:
    """Each episode is `days` days within `dates`. `batch` is live: copy what must outlast a step."""

    def __init__(self, dates: Span, lanes: int, days: int | str | None, growth: float | None = None) -> None:
        """With a `growth`, sessions are generated, and `dates` must be from `span_for_drawing`."""
        self.dates = dates
        self.lanes = whole_number("The number of lanes", lanes, 1)
        self.days = episode_days(days, dates)
        self._source = Recorded(dates, self.days) if growth is None else Drawn(dates, self.days, self.lanes, growth)
        self.model = owned(model_of(dates.timeline, self._source.sessions()))
        self.layout = Layout(dates.site, self.model.terms.window_minutes)
        self.observation_space = observation_space(self.model.terms, self.layout.connectors)
        (size,) = self.observation_space.shape
        if self.lanes * size > MAX_BATCH_ENTRIES:
            raise InputError(f"This site allows at most {MAX_BATCH_ENTRIES // size:,} lanes, not {lanes:,}. Use fewer.")

        self.batch = empty_batch(self.lanes, self.layout.connectors, self.layout.charges)
        self.fleet = None if is_ideal(dates.site) else empty_fleet(self.lanes, dates.site.wiring)
        self._blank = empty_batch(1, self.layout.connectors, self.layout.charges)
        self._no_rows = np.zeros((0, size), np.float32)
        self._starts = len(dates.dates) - self.days + 1  # the days on which an episode may start
        self._generators: dict[int, np.random.Generator] = {}

        # Machine code that is bound to the arrays above
        self._steppers: dict[Any, Callable[..., bool]] = {}
        self._describe: Describe | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_steppers": {}, "_describe": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    @property
    def turned_away(self) -> Array:
        """[lane]: generated drivers, in the whole of its episode."""
        return self._source.turned_away if isinstance(self._source, Drawn) else np.zeros(self.lanes, np.int64)

    def seed(self, seeds: Sequence[int], lanes: Sequence[int] | Array) -> None:
        """A lane's episodes after this depend on its seed alone."""
        self._generators |= {int(lane): np.random.default_rng(seed) for lane, seed in zip(lanes, seeds, strict=True)}

    def reset(self, lanes: Array, options: Mapping[str, Any] | None = None) -> None:
        chosen = self._chosen_start(options or {})
        generators = [self._generators[lane] for lane in lanes.tolist()]
        starts = np.array([drawn_start(generator, self._starts) for generator in generators], np.int64)
        if chosen is not None:
            starts[:] = chosen
        for part, blank in zip(self.batch, self._blank, strict=True):
            part[lanes] = blank
        if self.fleet is not None:
            self.fleet.cars[lanes] = 0
            self.fleet.seen[lanes] = 0
        self.batch.clock[lanes] = self._source.begin(lanes, starts, generators, self.model.sessions)
        rules.reset(self.model, self.batch, self.fleet, lanes)

    def _chosen_start(self, options: Mapping[str, Any]) -> int | None:
        check_keys("reset option", options, [], ["start"])
        if "start" not in options:
            return None
        first = self.dates.dates[0]
        last = self.dates.dates[self._starts - 1]
        day = (period_named("start", options["start"]).start_time - first).days
        if not 0 <= day < self._starts:
            raise InputError(
                f"An episode of {self.days} days can start from {first.date()} to {last.date()}, not on "
                f"{options['start']}. Make the env with another start, end or days."
            )
        return int(day)

    def step(self, action: Any, shape: tuple[int, ...], observation: Array | None = None) -> None:
        """`action` has `shape`, with or without a lane axis. Any `observation` is filled in the same call."""
        observation = self._no_rows if observation is None else observation
        shares = _numbers(action, shape).reshape(self.batch.power.shape)
        stepper = self._steppers.get(shares.dtype)
        if stepper is None:
            fixed = (self.model, self.batch, self.fleet)
            stepper = partial(specialised(rules.step, *fixed, shares, observation), *fixed)
            self._steppers[shares.dtype] = stepper
        if not stepper(shares, observation):
            distance_from_middle = np.nan_to_num(np.abs(shares - 0.5), nan=np.inf)
            raise InputError(
                f"The action holds {shares.flat[distance_from_middle.argmax()]:g}, but each entry is a share of its "
                "connector's power, from 0 to 1. Divide kW by site.connectors.kw, or clip the action with "
                "gymnasium.wrappers.ClipAction."
            )

    def observe(self) -> Array:
        observation = np.empty((self.lanes, *self.observation_space.shape), np.float32)
        rules.observe(self.model, self.batch, self.fleet, observation)
        return observation

    def knowledge(self, lane: int) -> Knowledge:
        if self._describe is None:
            self._describe = describer(self.model, self.batch, self.fleet)
        return Knowledge(self.layout, self.dates.timeline, self._source.log_of(lane), self._describe, lane)


def lanes_for(site: Site, lanes: int, start: Any, end: Any, days: Any, sessions: str, growth: float | None) -> Lanes:
    """From an env's arguments, with a warning of anything in its dates that deserves a look."""
    if not isinstance(sessions, str) or sessions not in SESSIONS:
        raise unknown("sessions", sessions, SESSIONS)
    if sessions == "generated":
        dates = span_for_drawing(site, start, end).reported(of_its_sessions=False)
        return Lanes(dates, lanes, days, 1.0 if growth is None else checked_growth(growth))
    if growth is not None:
        raise InputError('growth changes how many drivers are drawn, so it needs sessions="generated".')
    return Lanes(Span(site, start, end).reported(), lanes, days)


def episode_days(days: int | str | None, dates: Span) -> int:
    most = len(dates.dates)
    if days is None:
        return min(most, DEFAULT_DAYS)
    if days == "all":
        return most
    return whole_number(f'For the dates {dates}, days must be "all", or it', days, 1, most)


def _numbers(action: Any, shape: tuple[int, ...]) -> Array:
    if type(action) is np.ndarray and action.dtype in _FLOATS and action.shape == shape and action.flags.carray:
        return action
    try:
        array = np.asarray(action)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"An action is numbers of shape {shape}. Did you pass the (action, state) pair from predict()?"
        )
    if array.shape != shape:
        raise InputError(f"The action must have shape {shape}, a share for each connector, not {array.shape}.")
    return np.array(array, float, order="C")
