"""What has been seen so far: the series, and the sessions that have ended."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array, records

BASE_KW, SOLAR_KW = range(2)  # the columns of `Seen.readings`

_WHOLE = ("arrives", "leaves", "connector", "phases", "turn")
_NUMBERS = [(name, np.int64 if name in _WHOLE else np.float64) for name in (*Stays._fields, "turn")]
# A session's `turn` orders those that came in one slot.
ENDED = np.dtype([*_NUMBERS, ("full", bool)], align=True)
REMEMBERED_DAYS = 120  # of past sessions, from which our policies learn


@dataclass(slots=True)
class Seen:
    """Slots count from the calendar's first, and NaN stands where nothing was recorded."""

    readings: Array  # [slot, 2]: up to the present slot, or under real sensing the one before
    wholesale_price: Array  # [slot]: as far as it is published. It is 0 throughout at a site that has none.
    sessions: Array  # ENDED, in order of departure
    carbon: Array  # [slot], as far as the readings go. It is 0 throughout at a site that has none.
    slots_before: int = 0  # that a live controller's calendar has left behind


class Past(NamedTuple):
    """[slot], up to the present one, or under real sensing the one before. NaN where the files have nothing."""

    wholesale_price: Array
    net_kw: Array  # base load less solar
    week_minute: Array


class PastStays(Stays):
    """`Stays` with one more array, which is no part of the tuple, so that it unpacks as it always has."""

    full: Array  # bool: whether `kwh` is all that it wanted

    def _asdict(self) -> dict[str, Array]:
        return super()._asdict() | {"full": self.full}


def by_departure(stays: Stays) -> Array:
    """ENDED"""
    sessions = records(ENDED, **stays._asdict(), turn=np.arange(len(stays.kwh)), full=np.ones(len(stays.kwh), bool))
    return sessions[np.argsort(stays.leaves, kind="stable")]


def came_since(sessions: Array, slot: int, now: int) -> PastStays:
    """Those of the ENDED `sessions` that came in that slot or later, with times in slots from `now`."""
    rows = np.flatnonzero(sessions["arrives"] >= slot)
    rows = rows[np.lexsort((sessions["turn"][rows], sessions["arrives"][rows]))]
    stays = PastStays(*Stays(*(sessions[name][rows] for name in Stays._fields)).shifted(-now))
    stays.full = sessions["full"][rows]
    return stays
