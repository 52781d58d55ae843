"""The past that a live controller keeps: taken from the site's files at first, and moved on each day."""

from datetime import datetime

import numpy as np
import pandas as pd

from baselines.site.live.mirror import Mirror
from baselines.site.live.state import CARBON, PRICE, LiveState
from ev_bandit_env.site.calendar import OUTLOOK_DAYS
from ev_bandit_env.site.known.seen import BASE_KW, SOLAR_KW, by_departure
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.series import interval_minutes, on_slots
from ev_bandit_env.site.records.slots import first_slot, minutes_since
from ev_bandit_env.site.timeline import known_until, slotted

_COLUMNS = {"base_load": BASE_KW, "solar": SOLAR_KW, "prices": PRICE, "carbon": CARBON}


def take_from_files(site: Site, mirror: Mirror, state: LiveState, slot: int) -> None:
    """What was known at the start of that slot."""
    slots = mirror.calendar.slots
    series = np.zeros((len(slots), len(_COLUMNS)))
    for name, recorded in site.records.series.items():
        values, is_recorded = slotted(name, recorded, slots)
        values[slot:][~is_recorded[slot:]] = np.nan
        unknown_from = known_until(slots, values, site.published)[slot] if name == "prices" else slot
        values[unknown_from:] = np.nan
        series[:, _COLUMNS[name]] = values
    state.series = series[: _series_length(mirror)]
    state.first_date = str(slots.dates[0].date())
    state.clock["slot"] = slot

    stays = site.records.stays.shifted(mirror.slot_of(first_slot(site.records.first_day, site.zone)))
    state.sessions = by_departure(stays.take((stays.arrives >= 0) & (stays.leaves <= slot)))


def move_on(site: Site, mirror: Mirror, state: LiveState) -> None:
    """Count slots and days from the mirror's first date, and forget what came before that."""
    first_date = pd.Timestamp(state.first_date)
    slots = -mirror.slot_of(first_slot(first_date, site.zone))
    days = -mirror.calendar.slots.day_number(first_date)
    state.first_date = str(mirror.calendar.slots.dates[0].date())
    state.slots_before += slots
    state.clock["slot"] -= slots
    for name in ("month_end", "year_end"):
        state.clock[name] -= days
    for sessions in (state.sessions, state.visits["session"]):
        for name in ("arrives", "leaves", "told_leaves"):
            sessions[name] -= slots
    state.sessions = state.sessions[state.sessions["arrives"] >= 0]
    state.decisions = state.decisions[:0]

    kept = state.series[slots:]
    blank = [np.nan if name in site.records.series else 0.0 for name in _COLUMNS]
    state.series = np.concatenate([kept, np.tile(blank, (_series_length(mirror) - len(kept), 1))])


def _series_length(mirror: Mirror) -> int:
    slots = mirror.calendar.slots
    return int(slots.day_starts[slots.day_number(mirror.today) + OUTLOOK_DAYS])


def note_series(site: Site, mirror: Mirror, state: LiveState, name: str, given: dict[datetime, float]) -> None:
    """Of prices or carbon. The intervals are those of the site's own, or shorter if they follow each other sooner."""
    slots = mirror.calendar.slots
    series = pd.Series(list(given.values()), pd.to_datetime(list(given), utc=True)).sort_index()
    usual_minutes = interval_minutes(site.records.series[name])
    series.attrs["interval_minutes"] = usual_minutes
    values, is_given = on_slots(series, slots, weekly=False)
    end_minute = (minutes_since(slots.starts[0], series.index)[-1] // usual_minutes + 1) * usual_minutes
    noted = np.flatnonzero(is_given[: len(state.series)])
    noted = noted[noted * slots.minutes < end_minute]
    state.series[noted, _COLUMNS[name]] = values[noted]
