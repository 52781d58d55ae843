"""From a log's sessions to stays at connectors, in whole slots."""

import hashlib
import heapq
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.hardware.wiring import UNNAMED
from ev_bandit_env.site.records.slots import minutes_since
from ev_bandit_env.support.arrays import Array

_ENDLESS = 2**40  # slots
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
        return Stays(*self)._replace(**{name: getattr(self, name) + slots for name in _TIMES})


class Times(NamedTuple):
    """[session], in slots."""

    arrives: Array
    leaves: Array
    stated_leaves: Array  # or NaN
    cut: Array  # bool: whether the cap shortened its stay


def charger_names(log: pd.DataFrame) -> pd.Series:
    names = log["charger"] if "charger" in log else pd.Series(None, log.index, object)
    return names.astype(object).where(names.notna(), UNNAMED).map(str)


def own_draws(log: pd.DataFrame, purpose: str) -> Array:
    """[session]: a number from 0 to 1 that depends on its arrival and its charger, and not on the log's other rows."""
    keys = pd.DataFrame(
        {"arrival": pd.DatetimeIndex(log["arrival"]).as_unit("s").asi8 // 60, "at": charger_names(log).to_numpy()}
    )
    in_order = np.lexsort((log["energy_kwh"], pd.DatetimeIndex(log["departure"]).asi8))
    keys["twin"] = keys.iloc[in_order].groupby(["arrival", "at"]).cumcount()
    hashes = (
        hashlib.blake2s(f"{purpose} {minute} {at} {twin}".encode(), digest_size=6)
        for minute, at, twin in keys.to_numpy()
    )
    return np.array([int.from_bytes(own.digest()) for own in hashes]) / 2**48


def hours_between(starts: pd.Series, ends: pd.Series) -> pd.Series:
    return (ends - starts).dt.total_seconds() / 3600


def most_slots(slot_minutes: int, cap_hours: float | None) -> int:
    """Of one stay."""
    return _ENDLESS if cap_hours is None else min(int(cap_hours * 60 / slot_minutes + 1e-9), _ENDLESS)


def times_of(log: pd.DataFrame, origin: pd.Timestamp, slot_minutes: int, cap_hours: float | None) -> Times:
    """Each time goes to the start of its slot, and a stay lasts one slot at least. Slot 0 begins at `origin`."""

    def slots(column: str) -> Array:
        if column not in log:
            return np.full(len(log), np.nan)
        return minutes_since(origin, log[column]) // slot_minutes

    arrives = slots("arrival").astype(np.int64)
    uncut = np.maximum(slots("departure").astype(np.int64), arrives + 1)
    leaves = np.minimum(uncut, arrives + most_slots(slot_minutes, cap_hours))
    return Times(arrives, leaves, np.maximum(slots("stated_departure"), arrives + 1), cut=leaves < uncut)


def rounded_up(log: pd.DataFrame, times: Times, connector: Array, is_short: Array, slot_minutes: int) -> Times:
    """The stays that rounding made too short for their energy get one more slot, if their connector is free in it."""
    minutes = 60 * hours_between(log["arrival"], log["departure"]).to_numpy()
    lost_time = ((times.leaves - times.arrives) * slot_minutes < minutes) & ~times.cut
    next_arrives = pd.Series(times.arrives).groupby(connector).shift(-1).fillna(np.inf).to_numpy()
    return times._replace(leaves=times.leaves + (is_short & lost_time & (next_arrives > times.leaves)))


def told(log: pd.DataFrame, times: Times, knows: str) -> tuple[Array, Array]:
    """The slot of departure and the kWh that a policy is told of each session, or NaN."""
    missing = np.full(len(log), np.nan)
    if knows == "truth":
        return times.leaves.astype(float), np.array(log["energy_kwh"], float)
    if knows == "stated":
        return times.stated_leaves, np.array(log.get("stated_kwh", missing), float)
    return missing, missing


def connectors_needed(log: pd.DataFrame, times: Times) -> Counter[str]:
    """For each charger, the most EVs that it has in one slot."""
    highest_place = _places(log, times).groupby(charger_names(log).to_numpy()).max()
    return Counter((highest_place + 1).to_dict())


def in_order(connectors: Counter[str]) -> list[str]:
    """[connector]: its charger's name."""
    return sorted(connectors.elements(), key=_naturally)


def park(log: pd.DataFrame, times: Times, chargers: list[str]) -> Array:
    """[session]: the lowest free connector of its charger. `chargers` [connector] must have enough of them."""
    first_connector = {name: connector for connector, name in reversed(list(enumerate(chargers)))}
    return charger_names(log).map(first_connector).to_numpy(np.int64) + _places(log, times).to_numpy()


def _places(log: pd.DataFrame, times: Times) -> pd.Series:
    """[session]: its connector, counted from its charger's first."""
    places = np.zeros(len(log), np.int64)
    names = charger_names(log)
    for sessions in names.groupby(names.to_numpy()).indices.values():
        places[sessions] = lowest_free(times.arrives[sessions], times.leaves[sessions])
    return pd.Series(places)


def lowest_free(arrives: Array, leaves: Array) -> list[int]:
    """For the stays at one charger, each one's place, counted from 0."""
    free: list[int] = []
    taken: list[tuple[int, int]] = []  # when each becomes free, and which it is
    places = []
    for comes, goes in zip(arrives.tolist(), leaves.tolist(), strict=True):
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


def shared_plugs(chargers: list[str], connector: Array, follows: Array) -> list[Array]:
    """The connectors of each charger that has several, but only one plug. `chargers` is by connector."""
    names = np.array(chargers)
    is_plug = np.bincount(connector[follows == 0], minlength=len(chargers)) > 0
    with_followers = (np.flatnonzero(names == name) for name in sorted(set(names[connector[follows > 0]])))
    return [own for own in with_followers if is_plug[own].sum() == 1]


def _naturally(name: str) -> tuple[str, str]:
    """A key that puts CP-2 before CP-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
