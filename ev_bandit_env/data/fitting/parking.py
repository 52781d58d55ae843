"""From a log's sessions to EVs on the grid of slots. The fit and a replay share these rules."""

import heapq
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, nearest_slot
from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.engine.lots import MAX_BATCH_CHARGERS
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array, spread
from ev_bandit_env.support.errors import InputError

GAP_DAYS = 7  # this many days in a row with no arrival are a gap in the log, not a quiet spell
WARN_SHARE = 0.1  # of the energy, or of the occupancy


class Room(NamedTuple):
    n_chargers: int
    max_lead_time: int
    max_demand: int


class Parked(NamedTuple):
    sessions: pd.DataFrame  # those that arrive in the given slots, as logged
    lead_time: Array  # [slot, charger]: the EV that arrives, or 0
    demand: Array
    notes: list[str]


def logged_days(sessions: pd.DataFrame) -> pd.DatetimeIndex:
    """The local days from the first arrival to the last, less the gaps."""
    busy = day_of(pd.DatetimeIndex(sessions["arrival"])).unique().sort_values()
    ahead = np.append((busy[1:] - busy[:-1]).days, 1)
    latest, days_since = spread(np.where(ahead > GAP_DAYS, 1, ahead))
    return busy[latest] + days_since * np.timedelta64(1, "D")


def charger_count(sessions: pd.DataFrame) -> int:
    """The chargers that the log names, or the most EVs that it has parked at once if that is more."""
    arrivals, departures = (pd.DatetimeIndex(sessions[name]).sort_values() for name in ("arrival", "departure"))
    peak = (np.arange(1, len(arrivals) + 1) - departures.searchsorted(arrivals, side="right")).max()
    return int(max(peak, sessions["charger"].nunique() if "charger" in sessions else 0))


def park(sessions: pd.DataFrame, slots: pd.DatetimeIndex, site: SiteUnits, room: Room) -> Parked:
    """Round each session to whole slots, cap it, and give it the lowest free charger or turn it away."""
    if len(slots) * room.n_chargers > MAX_BATCH_CHARGERS:
        raise InputError(
            f"{len(slots):,} slots of {room.n_chargers:,} chargers exceed the limit of {MAX_BATCH_CHARGERS:,}. "
            "Choose a shorter span with --start and --end, or one site with --session-where."
        )
    first, last = (
        nearest_slot(pd.DatetimeIndex(sessions[name]), site.slot_minutes) for name in ("arrival", "departure")
    )
    slot = slots.get_indexer(first)
    inside = slot >= 0
    if not inside.any():
        raise InputError("No session arrives on the days chosen. Widen --start and --end, or drop --weekdays.")
    stay = np.maximum(np.rint((last - first).total_seconds().to_numpy() / 60 / site.slot_minutes), 1)[inside]
    unit = site.kwh_per_slot or 1.0
    logged = sessions["energy_kwh"].to_numpy(float)[inside] / unit
    rounded = np.floor(logged + 0.5)
    lead_time = np.minimum(stay, room.max_lead_time).astype(np.int32)
    demand = np.minimum(rounded, np.minimum(lead_time, room.max_demand)).astype(np.int32)
    charger = _assign(slot[inside], lead_time, room.n_chargers)
    placed, grids = charger >= 0, np.zeros((2, len(slots), room.n_chargers), np.int32)
    grids[:, slot[inside][placed], charger[placed]] = lead_time[placed], demand[placed]
    moves = {
        "Rounding to whole slots of charge": (rounded - logged, None),
        "Capping demands at what a stay allows": (demand - rounded, "Is --charger-kw too low, or the slot too long?"),
        "Turning away EVs that found no free charger": (-demand * ~placed, "Use more chargers or shorter slots."),
    }
    notes = [
        _moved(what, change * unit, logged.sum() * unit, advice)
        for what, (change, advice) in moves.items()
        if change.any()
    ]
    if cut := (stay > lead_time).sum():
        hours, lost = room.max_lead_time * site.slot_minutes / 60, 1 - lead_time.sum() / stay.sum()
        notes.append(f"Stays cut to the cap of {hours:g} hours: {cut:,}, which takes {lost:.1%} off the occupancy.")
        if lost > WARN_SHARE:
            warnings.warn(f"{notes[-1]} Fit with a higher --cap-hours to keep them.", DataWarning, stacklevel=2)
    return Parked(sessions[inside], grids[0], grids[1], notes)


def _assign(slot: Array, lead_time: Array, n_chargers: int) -> Array:
    """A charger for each EV in order of arrival, or -1."""
    free, chargers = list(range(n_chargers)), []
    taken: list[tuple[int, int]] = []
    for arrives, stays in zip(slot.tolist(), lead_time.tolist(), strict=True):
        while taken and taken[0][0] <= arrives:
            heapq.heappush(free, heapq.heappop(taken)[1])
        chargers.append(heapq.heappop(free) if free else -1)
        if chargers[-1] >= 0:
            heapq.heappush(taken, (arrives + stays, chargers[-1]))
    return np.array(chargers)


def _moved(what: str, kwh: Array, total: float, advice: str | None) -> str:
    share = kwh.sum() / total if total else 0.0
    extent = f"sessions: {np.count_nonzero(kwh):,}" if advice else f"{np.abs(kwh).sum():,.0f} kWh up or down"
    note = f"{what} changed the energy by {kwh.sum():+z,.0f} kWh ({share:+z.2%}; {extent})."
    if abs(share) > WARN_SHARE:
        warnings.warn(f"{note} {advice or 'Use shorter slots, with --slot-minutes.'}", DataWarning, stacklevel=2)
    return note
