"""From a log's sessions to EVs on the grid of slots. The fit and a replay share these rules."""

import heapq
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of, nearest_slot
from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.engine.lots import MAX_BATCH_CHARGERS
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array, spread
from ev_bandit_env.support.errors import InputError, warn_caller

GAP_DAYS = 7  # this many days in a row with no arrival are a gap in the log, not a quiet spell
WARN_SHARE = 0.1  # a rule that changes the energy or the occupancy by more than this share draws a warning
_TURNED_AWAY = -1  # in place of a charger's number


class Capacity(NamedTuple):
    """What a scenario has room for. Lead times and demands are in slots."""

    n_chargers: int
    max_lead_time: int
    max_demand: int


class Parked(NamedTuple):
    """A log on the grid of slots."""

    sessions: pd.DataFrame  # those that arrive in the given slots, as logged
    lead_time: Array  # [slot, charger]: the slots for which the EV that arrives stays, or 0 if none arrives
    demand: Array  # [slot, charger]: the slots of charge that it wants
    notes: list[str]


def logged_days(sessions: pd.DataFrame) -> pd.DatetimeIndex:
    """The local days from the first arrival to the last, less the gaps."""
    busy_days = day_of(pd.DatetimeIndex(sessions["arrival"])).unique().sort_values()
    days_to_next = np.append((busy_days[1:] - busy_days[:-1]).days, 1)
    # Each day with an arrival brings along the quiet days after it, unless they are a gap.
    days_kept = np.where(days_to_next > GAP_DAYS, 1, days_to_next)
    last_busy, days_since = spread(days_kept)
    return busy_days[last_busy] + days_since * np.timedelta64(1, "D")


def charger_count(sessions: pd.DataFrame) -> int:
    """The chargers that the log names, or the most EVs that it has parked at once if that is more."""
    arrivals = pd.DatetimeIndex(sessions["arrival"]).sort_values()
    departures = pd.DatetimeIndex(sessions["departure"]).sort_values()
    arrived_so_far = np.arange(1, len(arrivals) + 1)
    left_so_far = departures.searchsorted(arrivals, side="right")
    most_parked = (arrived_so_far - left_so_far).max()
    named = sessions["charger"].nunique() if "charger" in sessions else 0
    return int(max(most_parked, named))


def park(sessions: pd.DataFrame, slots: pd.DatetimeIndex, site: SiteUnits, room: Capacity) -> Parked:
    """Round each session to whole slots, cap it, and give it the lowest free charger or turn it away."""
    if len(slots) * room.n_chargers > MAX_BATCH_CHARGERS:
        raise InputError(
            f"{len(slots):,} slots of {room.n_chargers:,} chargers exceed the limit of {MAX_BATCH_CHARGERS:,}. "
            "Choose a shorter span with --start and --end, or one site with --session-where."
        )
    arrival = nearest_slot(pd.DatetimeIndex(sessions["arrival"]), site.slot_minutes)
    departure = nearest_slot(pd.DatetimeIndex(sessions["departure"]), site.slot_minutes)
    slot = slots.get_indexer(arrival)
    inside = slot >= 0
    if not inside.any():
        raise InputError("No session arrives on the days chosen. Widen --start and --end, or drop --weekdays.")
    slot = slot[inside]

    # Round. From here on, stays and energies are counted in slots.
    stay_minutes = (departure - arrival).total_seconds().to_numpy()[inside] / 60
    stay = np.maximum(np.rint(stay_minutes / site.slot_minutes), 1)
    kwh_per_slot = site.kwh_per_slot or 1.0
    logged = sessions["energy_kwh"].to_numpy(float)[inside] / kwh_per_slot
    rounded = np.floor(logged + 0.5)

    # Cap.
    lead_time = np.minimum(stay, room.max_lead_time).astype(np.int32)
    demand = np.minimum(rounded, np.minimum(lead_time, room.max_demand)).astype(np.int32)

    # Place.
    charger = _assign_chargers(slot, lead_time, room.n_chargers)
    placed = charger != _TURNED_AWAY
    lead_time_grid = np.zeros((len(slots), room.n_chargers), np.int32)
    demand_grid = np.zeros_like(lead_time_grid)
    lead_time_grid[slot[placed], charger[placed]] = lead_time[placed]
    demand_grid[slot[placed], charger[placed]] = demand[placed]

    notes = _energy_notes(
        total_kwh=logged.sum() * kwh_per_slot,
        rounding_kwh=(rounded - logged) * kwh_per_slot,
        capping_kwh=(demand - rounded) * kwh_per_slot,
        turning_away_kwh=np.where(placed, 0, -demand) * kwh_per_slot,
    )
    notes += _cut_stay_notes(stay, lead_time, cap_hours=room.max_lead_time * site.slot_minutes / 60)
    return Parked(sessions=sessions[inside], lead_time=lead_time_grid, demand=demand_grid, notes=notes)


def _assign_chargers(slot: Array, lead_time: Array, n_chargers: int) -> Array:
    """For each EV in order of arrival, the lowest free charger, or `_TURNED_AWAY`."""
    free = list(range(n_chargers))  # a heap
    occupied: list[tuple[int, int]] = []  # a heap of (the slot in which it is free again, charger)
    chargers = []
    for arrives, stays in zip(slot.tolist(), lead_time.tolist(), strict=True):
        while occupied:
            free_from, charger = occupied[0]
            if free_from > arrives:
                break
            heapq.heappop(occupied)
            heapq.heappush(free, charger)
        if free:
            charger = heapq.heappop(free)
            heapq.heappush(occupied, (arrives + stays, charger))
            chargers.append(charger)
        else:
            chargers.append(_TURNED_AWAY)
    return np.array(chargers)


def _energy_notes(total_kwh: float, rounding_kwh: Array, capping_kwh: Array, turning_away_kwh: Array) -> list[str]:
    """A note for each rule that changed the energy, and a warning if it changed much. The arrays are [session]."""
    notes = []

    def tell(rule: str, change_kwh: Array, extent: str, advice: str) -> None:
        if not change_kwh.any():
            return
        share = change_kwh.sum() / total_kwh if total_kwh else 0.0
        note = f"{rule} changed the energy by {change_kwh.sum():+z,.0f} kWh ({share:+z.2%}; {extent})."
        notes.append(note)
        if abs(share) > WARN_SHARE:
            warn_caller(f"{note} {advice}", DataWarning)

    tell(
        "Rounding to whole slots of charge",
        rounding_kwh,
        extent=f"{np.abs(rounding_kwh).sum():,.0f} kWh up or down",
        advice="Use shorter slots, with --slot-minutes.",
    )
    tell(
        "Capping demands at what a stay allows",
        capping_kwh,
        extent=f"sessions: {np.count_nonzero(capping_kwh):,}",
        advice="Is --charger-kw too low, or the slot too long?",
    )
    tell(
        "Turning away EVs that found no free charger",
        turning_away_kwh,
        extent=f"sessions: {np.count_nonzero(turning_away_kwh):,}",
        advice="Use more chargers or shorter slots.",
    )
    return notes


def _cut_stay_notes(stay: Array, lead_time: Array, cap_hours: float) -> list[str]:
    """A note if the cap cut any stay, and a warning if it cut much. `lead_time` is `stay` after the cap."""
    n_cut = (stay > lead_time).sum()
    if not n_cut:
        return []
    share_lost = 1 - lead_time.sum() / stay.sum()
    note = f"Stays cut to the cap of {cap_hours:g} hours: {n_cut:,}, which takes {share_lost:.1%} off the occupancy."
    if share_lost > WARN_SHARE:
        warn_caller(f"{note} Fit with a higher --cap-hours to keep them.", DataWarning)
    return [note]
