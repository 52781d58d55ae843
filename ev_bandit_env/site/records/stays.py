"""From a log's sessions to stays at connectors, in whole slots."""

import heapq
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.records.slots import minutes_since
from ev_bandit_env.support.arrays import Array

UNNAMED = "unnamed"  # the charger of sessions that name none
_TIMES = ("arrives", "leaves", "told_leaves")


class Stays(NamedTuple):
    """[session], in order of arrival. Times are slots, and an EV is there from `arrives` up to but not in `leaves`."""

    arrives: Array
    leaves: Array
    kwh: Array
    connector: Array
    told_leaves: Array  # what a policy is told on arrival, or NaN
    told_kwh: Array
    max_kw: Array  # the most that the car takes from this charger, before any taper
    phases: Array  # those of the charger's that it uses
    taper_hours: Array  # it takes at most its battery's room over this time; 0 for no taper
    room_kwh: Array  # in its battery on arrival; infinite for no taper

    def take(self, rows: Array | slice) -> "Stays":
        return Stays(*(part[rows] for part in self))

    def shifted(self, slots: Array | int) -> "Stays":
        return self._replace(**{name: getattr(self, name) + slots for name in _TIMES})


class Times(NamedTuple):
    """[session], in slots."""

    arrives: Array
    leaves: Array
    stated_leaves: Array  # or NaN
    cut: Array  # bool: whether the cap shortened its stay


class Parking(NamedTuple):
    """Where each EV parks, and the connectors that this takes."""

    connector: Array  # [session]
    connectors: list[str]  # [connector]: its name
    charger_names: list[str]  # [connector]


def charger_names(log: pd.DataFrame) -> pd.Series:
    names = log["charger"] if "charger" in log else pd.Series(None, log.index, object)
    return names.astype(object).where(names.notna(), UNNAMED).map(str)


def hours_between(starts: pd.Series, ends: pd.Series) -> pd.Series:
    return (ends - starts).dt.total_seconds() / 3600


def times_of(log: pd.DataFrame, origin: pd.Timestamp, slot_minutes: int, cap_hours: float | None) -> Times:
    """Each time goes to the start of its slot, and a stay lasts one slot at least. Slot 0 begins at `origin`."""

    def slots(column: str) -> Array:
        if column not in log:
            return np.full(len(log), np.nan)
        return minutes_since(origin, log[column]) // slot_minutes

    arrives = slots("arrival").astype(np.int64)
    uncut = np.maximum(slots("departure").astype(np.int64), arrives + 1)
    leaves = uncut
    if cap_hours is not None:
        leaves = np.minimum(uncut, arrives + int(cap_hours * 60 / slot_minutes + 1e-9))
    return Times(arrives, leaves, np.maximum(slots("stated_departure"), arrives + 1), cut=leaves < uncut)


def told(log: pd.DataFrame, times: Times, knows: str) -> tuple[Array, Array]:
    """The slot of departure and the kWh that a policy is told of each session, or NaN."""
    missing = np.full(len(log), np.nan)
    if knows == "truth":
        return times.leaves.astype(float), np.array(log["energy_kwh"], float)
    if knows == "stated":
        return times.stated_leaves, np.array(log.get("stated_kwh", missing), float)
    return missing, missing


def park(log: pd.DataFrame, times: Times) -> Parking:
    """Each EV takes the lowest free connector of its charger, which gets another if it has none."""
    parking = Parking(np.zeros(len(log), np.int64), [], [])
    names = charger_names(log)
    sessions_at = names.groupby(names.to_numpy()).indices
    for name in sorted(sessions_at, key=_naturally):
        sessions = sessions_at[name]
        places = _lowest_free(times.arrives[sessions].tolist(), times.leaves[sessions].tolist())
        parking.connector[sessions] = len(parking.connectors) + np.array(places)
        count = max(places) + 1
        parking.connectors.extend([name, *(f"{name} #{number}" for number in range(2, count + 1))])
        parking.charger_names.extend([name] * count)
    return parking


def _lowest_free(arrives: list[int], leaves: list[int]) -> list[int]:
    """For the stays at one charger, each one's connector, counted from 0."""
    free: list[int] = []
    taken: list[tuple[int, int]] = []  # when each becomes free, and which it is
    places = []
    for comes, goes in zip(arrives, leaves, strict=True):
        while taken and taken[0][0] <= comes:
            _, freed = heapq.heappop(taken)
            heapq.heappush(free, freed)
        place = heapq.heappop(free) if free else len(taken)
        heapq.heappush(taken, (goes, place))
        places.append(place)
    return places


def plug_sharing(log: pd.DataFrame, times: Times) -> Array:
    """[session]: how many sessions back lies the one that it follows at its plug within its first slot, or 0.

    An EV that came and left within one slot holds all of that slot, so the next one at its plug shares it.
    """
    follows = np.zeros(len(log), np.int64)
    came = minutes_since(log["arrival"].iloc[0], log["arrival"])
    left = minutes_since(log["arrival"].iloc[0], log["departure"])
    places = pd.DataFrame({"charger": charger_names(log).to_numpy(), "slot": times.arrives})
    together = places[places.duplicated(keep=False)]
    for rows in together.groupby(["charger", "slot"]).indices.values():
        last_at_plugs: list[int] = []
        for session in together.index[rows]:
            gone = [earlier for earlier in last_at_plugs if left[earlier] <= came[session]]
            if gone:
                follows[session] = session - gone[-1]
                last_at_plugs.remove(gone[-1])
            last_at_plugs.append(session)
    return follows


def _naturally(name: str) -> tuple[str, str]:
    """A key that puts CP-2 before CP-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
