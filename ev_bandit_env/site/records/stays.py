"""From a log's sessions to stays at connectors, in whole slots."""

import heapq
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.records.slots import minutes_since
from ev_bandit_env.support.arrays import Array

UNNAMED = "unnamed"  # the charger of sessions that name none


class Stays(NamedTuple):
    """[session], in order of arrival. Times are slots, and an EV is there from `arrives` up to but not in `leaves`."""

    arrives: Array
    leaves: Array
    kwh: Array
    connector: Array
    told_leaves: Array  # what a policy is told on arrival, or NaN
    told_kwh: Array

    def take(self, rows: Array | slice) -> "Stays":
        return Stays(*(part[rows] for part in self))

    def shifted(self, slots: Array | int) -> "Stays":
        return self._replace(**{name: getattr(self, name) + slots for name in ("arrives", "leaves", "told_leaves")})


class Parking(NamedTuple):
    stays: Stays
    chargers: list[str]  # [connector]
    connectors: list[str]
    cut: Array  # bool [session]: whether the cap shortened its stay


def charger_names(log: pd.DataFrame) -> pd.Series:
    names = log["charger"] if "charger" in log else pd.Series(None, log.index, object)
    return names.astype(object).where(names.notna(), UNNAMED).map(str)


def park(log: pd.DataFrame, origin: pd.Timestamp, slot_minutes: int, cap_hours: float | None, knows: str) -> Parking:
    """`log` is in order of arrival, and slot 0 begins at `origin`."""

    def slots(column: str) -> Array:
        return minutes_since(origin, log[column]) // slot_minutes if column in log else np.full(len(log), np.nan)

    arrives = slots("arrival").astype(np.int64)
    uncut = np.maximum(slots("departure").astype(np.int64), arrives + 1)
    leaves = uncut if cap_hours is None else np.minimum(uncut, arrives + int(cap_hours * 60 / slot_minutes + 1e-9))
    kwh, missing = np.array(log["energy_kwh"], float), np.full(len(log), np.nan)
    told = {
        "truth": (leaves.astype(float), kwh),
        "stated": (np.maximum(slots("stated_departure"), arrives + 1), np.array(log.get("stated_kwh", missing), float)),
        "nothing": (missing, missing),
    }
    connector, chargers, connectors = _connectors(charger_names(log), arrives, leaves)
    return Parking(Stays(arrives, leaves, kwh, connector, *told[knows]), chargers, connectors, leaves < uncut)


def _connectors(names: pd.Series, arrives: Array, leaves: Array) -> tuple[Array, list[str], list[str]]:
    """Each EV takes the lowest free connector of its charger, which gets another if it has none."""
    connector, chargers, connectors = np.zeros(len(names), np.int64), list[str](), list[str]()
    groups = names.groupby(names.to_numpy()).indices
    for name in sorted(groups, key=_naturally):
        first, free, taken = len(chargers), list[int](), list[tuple[int, int]]()
        for session in groups[name].tolist():
            while taken and taken[0][0] <= arrives[session]:
                heapq.heappush(free, heapq.heappop(taken)[1])
            if not free:
                free.append(len(chargers))
                connectors.append(name if len(chargers) == first else f"{name} #{len(chargers) - first + 1}")
                chargers.append(name)
            connector[session] = chosen = heapq.heappop(free)
            heapq.heappush(taken, (leaves[session], chosen))
    return connector, chargers, connectors


def _naturally(name: str) -> tuple[str, str]:
    """A key that puts CP-2 before CP-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
