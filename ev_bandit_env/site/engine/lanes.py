"""A batch of episodes on one site: the checked way into the kernel. Both envs go through it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ev_bandit_env.data.clock import period_named
from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.arrays import CLOCK, calendar_of, empty_batch, terms_of
from ev_bandit_env.site.engine.encoding import observation_space
from ev_bandit_env.site.engine.knowledge import Describe, Knowledge, Layout, describer
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.compiled import specialised
from ev_bandit_env.support.errors import InputError, check_keys, whole_number

_FLOATS = (np.dtype(float), np.dtype(np.float32))
DEFAULT_DAYS = 7
MAX_BATCH_ENTRIES = 250_000_000  # of all lanes' observations


class Lanes:
    """Each episode is `days` days within `dates`. `batch` is live: copy what must outlast a step."""

    def __init__(self, dates: Span, lanes: int, days: int | str | None) -> None:
        line, wiring = dates.timeline, dates.site.wiring
        self.dates, self.lanes = dates, whole_number("The number of lanes", lanes, 1)
        self.days = _episode_days(days, dates)
        terms = terms_of(line)
        self.model = owned(rules.Model(terms, wiring, calendar_of(line, terms), line.stays))
        self.observation_space = observation_space(terms, len(wiring.kw))
        size = self.observation_space.shape[0]
        if self.lanes * size > MAX_BATCH_ENTRIES:
            raise InputError(f"This site allows at most {MAX_BATCH_ENTRIES // size:,} lanes, not {lanes:,}. Use fewer.")
        self.batch = empty_batch(self.lanes, len(wiring.kw), len(line.demand_prices))
        self._no_rows = np.zeros((0, size), np.float32)
        self.layout = Layout(dates.site, terms.window_minutes)
        self._blank = empty_batch(1, len(wiring.kw), len(line.demand_prices))
        self._clocks = np.array([self._clock(dates.first_day + day) for day in range(len(dates.dates) - self.days + 1)])
        self._generators: dict[int, np.random.Generator] = {}
        self._steppers: dict[Any, Callable[..., bool]] = {}
        self._describe: Describe | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_steppers": {}, "_describe": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def _clock(self, first_day: int) -> Array:
        first, _, stop, low, high = self.dates.timeline.bounds(first_day, first_day + self.days - 1)
        return np.array((first, stop, first_day + self.days, low, high, 0, 0, 0.0), CLOCK)

    def seed(self, seeds: Sequence[int], lanes: Sequence[int] | Array) -> None:
        """A lane's episodes after this depend on its seed alone."""
        self._generators |= {int(lane): np.random.default_rng(seed) for lane, seed in zip(lanes, seeds, strict=True)}

    def reset(self, lanes: Array, options: Mapping[str, Any] | None = None) -> None:
        chosen = self._chosen_start(options or {})
        drawn = [self._generators[lane].bit_generator.random_raw() % len(self._clocks) for lane in lanes.tolist()]
        for part, blank in zip(self.batch, self._blank, strict=True):
            part[lanes] = blank
        self.batch.clock[lanes] = self._clocks[drawn if chosen is None else chosen]
        rules.reset(self.model, self.batch, lanes)

    def _chosen_start(self, options: Mapping[str, Any]) -> int | None:
        check_keys("reset option", options, [], ["start"])
        if "start" not in options:
            return None
        first, last = self.dates.dates[[0, len(self._clocks) - 1]]
        day = (period_named("start", options["start"]).start_time - first).days
        if not 0 <= day < len(self._clocks):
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
            compiled = specialised(rules.step, self.model, self.batch, shares, observation)
            stepper = self._steppers[shares.dtype] = partial(compiled, self.model, self.batch)
        if not stepper(shares, observation):
            worst = shares.flat[np.nan_to_num(np.abs(shares - 0.5), nan=np.inf).argmax()]
            raise InputError(
                f"The action holds {worst:g}, but each entry is a share of its connector's power, from 0 to 1. Divide "
                "kW by site.connectors.kw, or clip the action with gymnasium.wrappers.ClipAction."
            )

    def observe(self) -> Array:
        observation = np.empty((self.lanes, self._no_rows.shape[1]), np.float32)
        rules.observe(self.model, self.batch, observation)
        return observation

    def knowledge(self, lane: int) -> Knowledge:
        self._describe = self._describe or describer(self.batch, self.layout.slot_hours)
        return Knowledge(self.layout, self.dates.timeline, self._describe, lane)


def _episode_days(days: int | str | None, dates: Span) -> int:
    most = len(dates.dates)
    if days is None or days == "all":
        return min(most, DEFAULT_DAYS) if days is None else most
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
