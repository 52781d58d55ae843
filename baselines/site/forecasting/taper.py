"""Planning with taper, which a controller sees only once it has begun.

The battery's room at which a car begins to taper, and the room that it ends with, are taken from past sessions of
about the same energy. A car that tapers draws an ever smaller share of a full offer. So does, on average, an ideal
car whose demand is uncertain, with an exponential tail. The tolls therefore need only such samples.
"""

from typing import NamedTuple

import numpy as np
import scipy

from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.visits import LEAST_FALL_KW
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel

NEIGHBOURS = 15  # the past sessions, nearest in energy, whose median stands for a new one
PARTS = 6  # of the exponential tail, equally likely
SPLIT_UP_TO = 2 * PARTS  # an EV with more samples than this gives each of them one part, rather than all


class Tails(NamedTuple):
    """[EV]"""

    taper_hours: Array  # 0 for no taper
    end_room_kwh: Array  # in its battery, once it has its energy


class TaperHistory:
    def __init__(self, past: Stays) -> None:
        tapering = past.take(np.flatnonzero(past.taper_hours))
        tapering = tapering.take(np.argsort(tapering.kwh))
        self.is_known = len(tapering.kwh) > 0
        self._kwh = tapering.kwh
        self._onset_room_kwh = scipy.ndimage.median_filter(tapering.max_kw * tapering.taper_hours, NEIGHBOURS)
        self._end_room_kwh = scipy.ndimage.median_filter(tapering.room_kwh - tapering.kwh, NEIGHBOURS)

    def tails(self, kwh: Array, top_kw: Array) -> Tails:
        """For sessions of this much energy in all, whose cars take `top_kw` before they taper."""
        if not self.is_known:
            return Tails(np.zeros(len(kwh)), np.zeros(len(kwh)))
        onset_room_kwh = np.interp(kwh, self._kwh, self._onset_room_kwh)
        return Tails(onset_room_kwh / top_kw, np.interp(kwh, self._kwh, self._end_room_kwh))


class TaperWatch:
    """What the parked cars show of their own taper. Arrays are [connector].

    While a car tapers, its power falls by what it draws over its time constant. Two readings give that constant.
    """

    def __init__(self, connectors: int) -> None:
        self.top_kw = np.zeros(connectors)  # what it took when it came
        self.taper_hours = np.zeros(connectors)  # 0 until it is seen
        self._last_max_kw = np.zeros(connectors)
        self._slot = -1

    def look(self, now: Knowledge, new: Array) -> None:
        """`new` are the connectors whose EVs were not there at the last look."""
        self.top_kw[new] = now.max_kw[new]
        self.taper_hours[new] = 0
        self._last_max_kw[new] = now.max_kw[new]
        fall_kw = self._last_max_kw - now.max_kw
        tapered = np.flatnonzero((fall_kw > LEAST_FALL_KW) & (self._last_max_kw < self.top_kw) & now.takes_more)
        if len(tapered) and now.slot == self._slot + 1:
            self.taper_hours[tapered] = now.last_kw[tapered] * now.layout.slot_hours / fall_kw[tapered]
        self._last_max_kw[:] = now.max_kw
        self._slot = now.slot

    def corrected(self, parked: Outcomes, expected: Tails) -> Tails:
        connectors = parked.cars["connector"]
        max_kw = parked.cars["max_kw"]
        kwh_left = mean_kwh(parked)
        seen_hours = self.taper_hours[connectors]
        has_begun = max_kw < self.top_kw[connectors]
        least_hours = np.where(has_begun, kwh_left / max_kw, 0)  # since its battery has room for what it wants
        taper_hours = np.where(seen_hours > 0, seen_hours, np.maximum(expected.taper_hours, least_hours))
        end_room_kwh = np.where(has_begun, np.maximum(max_kw * taper_hours - kwh_left, 0), expected.end_room_kwh)
        return Tails(taper_hours, end_room_kwh)


def mean_kwh(evs: Outcomes) -> Array:
    """[EV]"""
    starts = evs.first[:-1]
    return np.add.reduceat(evs.kwh * evs.weight, starts) / np.add.reduceat(evs.weight, starts)


@kernel
def with_taper(evs: Outcomes, tails: Tails) -> Outcomes:
    """Ideal cars that draw what these tapering ones would, on average."""
    size = len(evs.kwh) + len(evs.cars) * SPLIT_UP_TO * PARTS
    found = Outcomes(evs.cars, np.zeros(len(evs.first), np.int64), np.empty(size), np.empty(size), np.empty(size))
    at = 0
    for ev, car in enumerate(evs.cars):
        parts = PARTS if evs.first[ev + 1] - evs.first[ev] <= SPLIT_UP_TO else 1
        onset_room_kwh = car["max_kw"] * tails.taper_hours[ev]
        for j in range(evs.first[ev], evs.first[ev + 1]):
            for _ in range(parts):
                part = (at - found.first[ev]) % PARTS
                found.hours[at] = evs.hours[j]
                found.kwh[at] = _ideal_kwh(evs.kwh[j], onset_room_kwh, tails.end_room_kwh[ev], part)
                found.weight[at] = evs.weight[j] / parts
                at += 1
        found.first[ev + 1] = at
    return Outcomes(found.cars, found.first, found.hours[:at], found.kwh[:at], found.weight[:at])


@inlined
def _ideal_kwh(kwh: float, onset_room_kwh: float, end_room_kwh: float, part: int) -> float:
    """The mean demand within one part of the tail.

    With K the room at which it tapers, the share of the offer that it draws is exp(-offered / K), until that is
    end room / K. So the demand at a share s is the energy before the taper, plus -K ln(max(s, end room / K)).
    """
    onset = min(onset_room_kwh, kwh + end_room_kwh)
    if onset <= end_room_kwh:
        return kwh
    last_share = end_room_kwh / onset
    tail = _integral((part + 1) / PARTS, last_share) - _integral(part / PARTS, last_share)
    return kwh + end_room_kwh - onset + onset * tail * PARTS


@inlined
def _integral(share: float, last_share: float) -> float:
    """Of -ln(max(s, last_share)), for s from 0 to `share`."""
    if share <= 0:
        return 0.0
    return max(share - last_share, 0.0) - share * np.log(max(share, last_share))
