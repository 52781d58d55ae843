"""Where a lane's sessions come from: the site's log, or a new draw for each episode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import CLOCK, SESSION
from ev_bandit_env.site.engine.knowledge import Departures
from ev_bandit_env.site.generation.drawing import charge_of, days_of, draw_and_park, drawn_drivers, most_drivers
from ev_bandit_env.site.generation.drivers import DRIVER, HOUR_SECONDS, STAY, TURNED_AWAY, DriverModel
from ev_bandit_env.site.generation.generated_log import HISTORY_DAYS, episode_keys, past_drivers
from ev_bandit_env.site.model import Site, driver_fit
from ev_bandit_env.site.records.stays import Stays, most_slots
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, owned, records, spread
from ev_bandit_env.support.compiling.kernels import kernel
from ev_bandit_env.support.errors import InputError

MAX_DRAWN = 20_000_000  # sessions that all lanes together keep room for


def drawn_start(generator: np.random.Generator, starts: int) -> int:
    """An episode's first day, among so many. This is the first draw of each reset."""
    return int(generator.bit_generator.random_raw() % starts)


def drawn_key(generator: np.random.Generator) -> int:
    """What an episode's sessions are drawn by. This is the second draw of each reset."""
    return int(generator.bit_generator.random_raw())


def _clocks(dates: Span, days: int) -> Array:
    """CLOCK [start]: of an episode on the log, for each day on which one may start."""
    first_days = range(dates.first_day, dates.last_day - days + 2)
    clocks = np.zeros(len(first_days), CLOCK)
    for clock, first_day in zip(clocks, first_days, strict=True):
        extent = dates.timeline.extent(first_day, first_day + days - 1)
        clock["slot"] = extent.first
        clock["stop"] = extent.stop
        clock["end_day"] = first_day + days
        clock["session"] = extent.first_session
        clock["end_session"] = extent.end_session
    return clocks


class Recorded:
    """All lanes read the one log."""

    def __init__(self, dates: Span, days: int) -> None:
        self._line = dates.timeline
        self._clocks = _clocks(dates, days)
        self.most_sessions = int((self._clocks["end_session"] - self._clocks["session"]).max())  # of an episode

    def sessions(self) -> Array:
        """The SESSION records that the kernel reads."""
        stays = self._line.stays
        discharge_kw = self._line.discharge_kw(stays.arrives, stays.connector, stays.max_kw)
        return records(SESSION, **stays._asdict(), follows=self._line.site.records.follows, discharge_kw=discharge_kw)

    def begin(self, lanes: Array, starts: Array, generators: list[np.random.Generator], sessions: Array) -> Array:
        """These lanes' clocks, for episodes from these days of the span."""
        return self._clocks[starts]

    def departures(self, lane: int) -> Departures:
        return self._departures

    def present_departures(self) -> Callable[[int], Departures]:
        """`departures`, for the episodes that are running now."""
        return self.departures

    @cached_property
    def _departures(self) -> Departures:
        return Departures(self._line.stays)


class Telling(NamedTuple):
    """From a driver to a session in slots."""

    most_slots: int  # of a stay
    tells_truth: bool
    tells_statements: bool


class _Setting(NamedTuple):
    model: DriverModel
    days: Array  # DRAWN_DAY, of the whole timeline
    episode_days: int
    growth: float
    telling: Telling
    closing_slots: int  # an episode ends on a multiple of this


def telling_of(site: Site) -> Telling:
    return Telling(most_slots(site.slot_minutes, site.cap_hours), site.knows == "truth", site.knows == "stated")


def span_for_drawing(site: Site, start: Any, end: Any) -> Span:
    """These dates, on a timeline that has room for an episode's past and for the longest stay that may be drawn."""
    dates = Span(site, start, end, margin_days=HISTORY_DAYS)
    line = dates.timeline
    model = driver_fit(site).model
    longest_slots = int(model.tables[STAY]["values"].max() * HOUR_SECONDS / model.slot_seconds) + 1
    last_stop = dates.end + min(longest_slots, telling_of(site).most_slots) + line.calendar.closing_slots
    if last_stop > line.slots.day_starts[dates.last_day + HISTORY_DAYS]:
        raise InputError(f"The log has stays of over {HISTORY_DAYS} days, which cannot be drawn. Set cap_hours.")
    dates.check_series_last_until(last_stop)
    return dates


class Drawn:
    """Each lane has a stretch of the kernel's sessions, which each reset draws anew."""

    def __init__(self, dates: Span, days: int, lanes: int, growth: float) -> None:
        line = dates.timeline
        model = driver_fit(dates.site).model
        self._setting = _Setting(
            model, days_of(line.slots), days, growth, telling_of(dates.site), line.calendar.closing_slots
        )
        self.most_sessions = most_drivers(model, days, growth)  # of an episode
        if lanes * self.most_sessions > MAX_DRAWN:
            raise InputError(
                f"Generated episodes of {days:,} days allow at most {MAX_DRAWN // self.most_sessions:,} lanes here, "
                f"not {lanes:,}. Use fewer lanes or days."
            )
        self._line = line
        self._first_day = dates.first_day
        self._drivers = np.zeros(self.most_sessions, DRIVER)  # scratch
        self._episodes: list[Any] = [None] * lanes
        self.turned_away = np.zeros(lanes, np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: owned(value) for name, value in state.items()})

    def sessions(self) -> Array:
        return np.zeros(len(self._episodes) * self.most_sessions, SESSION)

    def begin(self, lanes: Array, starts: Array, generators: list[np.random.Generator], sessions: Array) -> Array:
        keys = [drawn_key(generator) for generator in generators]
        first_days = self._first_day + starts
        for lane, first_day, key in zip(lanes.tolist(), first_days.tolist(), keys, strict=True):
            self._episodes[lane] = _Episode(self._setting, first_day, key)
        clocks = _begin(
            self._setting, lanes, first_days, np.array(keys, np.uint64), self._drivers, sessions, self.turned_away
        )
        if self._line.site.facility.has_discharging:
            lane, place = spread(clocks["end_session"] - clocks["session"])
            rows = clocks["session"][lane] + place
            drawn = (sessions[name][rows] for name in ("arrives", "connector", "max_kw"))
            sessions["discharge_kw"][rows] = self._line.discharge_kw(*drawn)
        return clocks

    def departures(self, lane: int) -> Departures:
        return self._episodes[lane].departures

    def present_departures(self) -> Callable[[int], Departures]:
        return partial(_departures_in, self._episodes.copy())


def _departures_in(episodes: list["_Episode"], lane: int) -> Departures:
    return episodes[lane].departures


@dataclass
class _Episode:
    """Its sessions and their past are drawn again from the key, and only once its knowledge is asked for."""

    setting: _Setting
    first_day: int
    key: int

    @cached_property
    def departures(self) -> Departures:
        setting = self.setting
        own_key, past_key = episode_keys(self.key)
        own_days = setting.days[self.first_day : self.first_day + setting.episode_days]
        past_days = setting.days[self.first_day - HISTORY_DAYS : self.first_day]
        own = drawn_drivers(setting.model, own_days, own_key, setting.growth)
        drivers = np.concatenate([past_drivers(setting.model, past_days, past_key, setting.growth), own])
        sessions = np.zeros(len(drivers), SESSION)
        sessions = sessions[: fill_sessions(setting.model, drivers, setting.telling, sessions)]
        return Departures(Stays(*(sessions[name] for name in Stays._fields)))


@kernel
def _begin(
    setting: _Setting, lanes: Array, first_days: Array, keys: Array, drivers: Array, sessions: Array, turned_away: Array
) -> Array:
    model = setting.model
    clocks = np.zeros(len(lanes), CLOCK)
    for at, lane in enumerate(lanes):
        days = setting.days[first_days[at] : first_days[at] + setting.episode_days]
        came = draw_and_park(model, days, keys[at], setting.growth, drivers)
        own = sessions[lane * len(drivers) : (lane + 1) * len(drivers)]
        parked = fill_sessions(model, drivers[:came], setting.telling, own)
        turned_away[lane] = came - parked

        end = days[-1]["end"] // model.slot_seconds
        overhang = 0
        for session in own[:parked]:
            overhang = max(overhang, session["leaves"] - end)
        clock = clocks[at]
        clock["slot"] = days[0]["start"] // model.slot_seconds
        clock["stop"] = end + -(-overhang // setting.closing_slots) * setting.closing_slots
        clock["end_day"] = first_days[at] + setting.episode_days
        clock["session"] = lane * len(drivers)
        clock["end_session"] = clock["session"] + parked
    return clocks


@kernel
def fill_sessions(model: DriverModel, drivers: Array, telling: Telling, sessions: Array) -> int:
    """Write a SESSION for each driver who parked, and return their number.

    These are the rules of `records.stays`, and a test holds the two together.
    """
    count = 0
    for driver in drivers:
        if driver["connector"] == TURNED_AWAY:
            continue
        session = sessions[count]
        count += 1
        arrives = driver["arrival"] // model.slot_seconds
        slots = max(driver["departure"] // model.slot_seconds - arrives, 1)
        session["arrives"] = arrives
        session["leaves"] = arrives + min(slots, telling.most_slots)
        session["connector"] = driver["connector"]
        session["follows"] = 0
        charge_of(model, driver, driver["connector"], session)
        session["told_leaves"] = np.nan
        session["told_kwh"] = np.nan
        if telling.tells_truth:
            session["told_leaves"] = session["leaves"]
            session["told_kwh"] = session["kwh"]
        elif telling.tells_statements:
            session["told_kwh"] = driver["stated_kwh"]
            if not np.isnan(driver["stated_departure"]):
                session["told_leaves"] = max(int(driver["stated_departure"]) // model.slot_seconds, arrives + 1)
    return count
