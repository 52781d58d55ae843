"""A batch of episodes on one site: the checked way into the kernel. Both envs go through it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ev_bandit_env.data.clock import period_named
from ev_bandit_env.data.reading.common.notes import DataWarning
from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.arrays import (
    FIRST_MEASURE,
    OUTCOME_NAMES,
    empty_batch,
    empty_fleet,
    info_names,
    model_of,
)
from ev_bandit_env.site.engine.capping import CappedStepper
from ev_bandit_env.site.engine.encoding import flat_size
from ev_bandit_env.site.engine.forms import (
    Forms,
    Parts,
    Stepper,
    action_space,
    cap_count,
    least_entries,
    observation_space,
)
from ev_bandit_env.site.engine.knowledge import Informer
from ev_bandit_env.site.engine.observing import Observer
from ev_bandit_env.site.engine.snapshot import chargers_of
from ev_bandit_env.site.engine.sources import Drawn, Recorded, drawn_start, span_for_drawing
from ev_bandit_env.site.engine.witness import Witness
from ev_bandit_env.site.facility import NO_PROFIT
from ev_bandit_env.site.generation.generated_log import checked_growth
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, owned
from ev_bandit_env.support.errors import InputError, check_keys, unknown, warn_caller, whole_number

SESSIONS = ("log", "generated")
DEFAULT_DAYS = 7
MAX_BATCH_ENTRIES = 250_000_000  # of all lanes' observations
_PLAIN = Forms()


class Lanes:
    """Each episode is `days` days within `dates`. `batch` is live: copy what must outlast a step."""

    def __init__(
        self, dates: Span, lanes: int, days: int | str | None, growth: float | None = None, forms: Forms = _PLAIN
    ) -> None:
        """With a `growth`, sessions are generated, and `dates` must be from `span_for_drawing`."""
        site = dates.site
        self.dates = dates
        self._growth = growth
        self.lanes = whole_number("The number of lanes", lanes, 1)
        self.days = episode_days(days, dates)
        self.use(forms)
        most_lanes = MAX_BATCH_ENTRIES // flat_size(site)
        if self.lanes > most_lanes:
            raise InputError(f"This site allows at most {most_lanes:,} lanes, not {lanes:,}. Use fewer.")

        self._source = Recorded(dates, self.days) if growth is None else Drawn(dates, self.days, self.lanes, growth)
        self.model = owned(model_of(dates.timeline, self._source.sessions()))
        self._chargers = chargers_of(site.facility)
        self.layout = Layout(site.facility)
        self.batch = empty_batch(self.lanes, self.layout.connectors, dates.timeline.calendar.charges)
        self.fleet = None if site.facility.is_ideal else empty_fleet(self.lanes, site.wiring)
        self.info_columns = {name: OUTCOME_NAMES.index(name) for name in info_names(site.facility)}
        self._witness = None
        if site.sensing == "real":
            self._witness = Witness(self.lanes, self.layout.connectors, self._source.most_sessions)
        self._blank = empty_batch(1, self.layout.connectors, dates.timeline.calendar.charges)
        self._starts = len(dates.dates) - self.days + 1  # the days on which an episode may start
        self._generators: dict[int, np.random.Generator] = {}

    def use(self, forms: Forms) -> None:
        self.forms = forms.checked()
        self.action_space = action_space(forms.action_form, self.dates.site)
        self.observation_space = observation_space(forms.observation_form, self.dates.site)
        vars(self).pop("step", None)
        vars(self).pop("observe", None)

    # These hold views or machine code that are bound to the arrays above, so a copy makes its own.

    @cached_property
    def parts(self) -> Parts:
        storage = self.layout.storage if self.dates.site.facility.has_storage else None
        return Parts(self.model, self._chargers, self.batch, self.fleet, storage)

    @cached_property
    def step(self) -> Stepper:
        form = self.forms.action_form
        site = self.dates.site
        low = least_entries(form, site)
        if self._witness is None and not site.facility.has_battery:
            return Stepper(form, self.parts, low)
        return CappedStepper(form, self.parts, low, cap_count(site), self._witness)

    @cached_property
    def observe(self) -> Observer:
        return Observer(self.forms.observation_form, self.parts, self.dates.timeline)

    @cached_property
    def first_lane(self) -> tuple[Array, Array]:
        """Views of its outcome, without the measures, and of its power."""
        return self.batch.outcome[0, :FIRST_MEASURE], self.batch.power[0]

    @cached_property
    def _informer(self) -> Informer:
        return Informer(self.layout, self.dates.timeline, self._chargers, self.batch, self.parts.cars)

    def __getstate__(self) -> dict[str, Any]:
        bound = ("parts", "step", "observe", "first_lane", "_informer")
        return {name: value for name, value in vars(self).items() if name not in bound}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    @property
    def turned_away(self) -> Array:
        """[lane]: generated drivers, in the whole of its episode."""
        return self._source.turned_away if isinstance(self._source, Drawn) else np.zeros(self.lanes, np.int64)

    @property
    def mean_parked(self) -> float:
        """EVs in one lane, over all hours, by the log."""
        stays = self.dates.site.records.stays
        return float((stays.leaves - stays.arrives).sum() / stays.leaves.max() * (self._growth or 1))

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
            self.fleet.giving_shares[lanes] = 0
        self.batch.clock[lanes] = self._source.begin(lanes, starts, generators, self.model.sessions)
        rules.reset(self.model, self.batch, self.fleet, lanes)
        if self._witness is not None:
            self._witness.begin(lanes, self.batch.clock["slot"][lanes], self._source.present_departures())

    def reset_alike(self, seed: int) -> None:
        """Start the episode of this seed in every lane. Its sessions are drawn once, so no lane may be reset alone."""
        self.seed([seed], [0])
        self.reset(np.arange(1))
        fleet = () if self.fleet is None else (self.fleet.cars, self.fleet.seen, self.fleet.giving_shares)
        for part in (*self.batch, *fleet):
            part[1:] = part[0]

    def lift_limits(self, kept: Sequence[bool]) -> None:
        """Let the kernel pass the grid's limits, and those of each circuit that is not `kept`."""
        is_lifted = ~np.array(kept)
        self.model.wiring.limit_kw[is_lifted] = np.inf
        self.model.wiring.limit_amps[is_lifted] = np.inf
        self.model.tables.slots["room_kw"] = np.inf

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

    def knowledge(self, lane: int) -> Knowledge:
        return self._informer.of_lane(lane, (self._witness or self._source).departures(lane))

    def batch_knowledge(self) -> BatchKnowledge:
        return self._informer.of_all((self._witness or self._source).present_departures())


def lanes_for(
    site: Site, lanes: int, start: Any, end: Any, days: Any, sessions: str, growth: float | None, forms: Forms
) -> Lanes:
    """From an env's arguments, with a warning of anything in its dates that deserves a look."""
    if not isinstance(sessions, str) or sessions not in SESSIONS:
        raise unknown("sessions", sessions, SESSIONS)
    if site.is_free:
        warn_caller(f"The reward is only the bill: {NO_PROFIT}", DataWarning)
    if sessions == "generated":
        dates = span_for_drawing(site, start, end).reported(of_its_sessions=False)
        return Lanes(dates, lanes, days, 1.0 if growth is None else checked_growth(growth), forms)
    if growth is not None:
        raise InputError('growth changes how many drivers are drawn, so it needs sessions="generated".')
    return Lanes(Span(site, start, end).reported(), lanes, days, forms=forms)


def episode_days(days: int | str | None, dates: Span) -> int:
    most = len(dates.dates)
    if days is None:
        return min(most, DEFAULT_DAYS)
    if days == "all":
        return most
    return whole_number(f'For the dates {dates}, days must be "all", or it', days, 1, most)
