"""What has been seen so far: the series, and the sessions that have ended."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array, records

BASE_KW, SOLAR_KW = range(2)  # the columns of `Seen.readings`

_WHOLE = ("arrives", "leaves", "connector", "phases", "turn")
# A session's `turn` is its place in the order of arrival.
ENDED = np.dtype([(name, np.int64 if name in _WHOLE else np.float64) for name in (*Stays._fields, "turn")])


@dataclass(slots=True)
class Seen:
    """Slots count from the calendar's first, and NaN stands where nothing was recorded."""

    readings: Array  # [slot, 2]: up to the present slot
    wholesale_price: Array  # [slot]: as far as it is published. It is 0 throughout at a site that has none.
    sessions: Array  # ENDED, in order of departure


class Past(NamedTuple):
    """[slot], up to and with the present one. NaN where the files have nothing."""

    wholesale_price: Array
    net_kw: Array  # base load less solar
    week_minute: Array


def by_departure(stays: Stays) -> Array:
    """ENDED"""
    sessions = records(ENDED, **stays._asdict(), turn=np.arange(len(stays.kwh)))
    return sessions[np.argsort(stays.leaves, kind="stable")]


def came_since(sessions: Array, slot: int) -> Stays:
    """Those of the ENDED `sessions` that came in that slot or later."""
    rows = np.flatnonzero(sessions["arrives"] >= slot)
    rows = rows[np.argsort(sessions["turn"][rows])]
    return Stays(*(sessions[name][rows] for name in Stays._fields))
