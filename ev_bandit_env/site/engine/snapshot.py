"""Copying what a controller may know out of a lane, and nothing more."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import WITH_EVS, Batch
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.arrays import Array, Record, records
from ev_bandit_env.support.compiled import inlined, lean_kernel, specialised, unsigned_range

# `Knowledge` explains the fields. The last six are also what `charging.offer_below` needs of a car.
EV = np.dtype(
    [
        ("hours_parked", float),
        ("delivered_kwh", float),
        ("hours_left", float),
        ("kwh_left", float),
        ("last_kw", float),
        ("parked", bool),
        ("takes_more", bool),
        ("pauses", bool),
        ("phases", np.int64),
        ("charger_kw", float),
        ("max_kw", float),
        ("min_kw", float),
        ("step_kw", float),
    ],
    align=True,
)
_RATING = np.dtype([("kw", float), ("min_kw", float), ("pauses", bool)], align=True)


class Chargers(NamedTuple):
    """The little that it takes to describe an EV. The whole model would cost more time to pass than the work does."""

    ratings: Array  # [connector]
    hours: float  # in a slot
    are_sure: bool  # whether policies are told the truth
    most_kw: float  # that all of them can draw together


def chargers_of(site: Site) -> Chargers:
    wiring = site.wiring
    ratings = records(_RATING, kw=wiring.kw, min_kw=wiring.min_kw, pauses=wiring.offers["pauses"])
    return Chargers(ratings, site.slot_minutes / 60, site.knows == "truth", site.facility.most_kw)


# Given a lane, it fills EV [connector] and the peaks [charge]. It returns the slot, the day after the span's last, the
# bill's month, the day after that bill's last, its shares of month and year, and the open demand window's kW.
Describe = Callable[[int, Array, Array], tuple[int, int, int, int, float, float, float]]


def describer(chargers: Chargers, batch: Batch, cars: Array | None) -> Describe:
    """What `Knowledge` reads a lane of this batch with."""
    fixed = (chargers, batch, cars)
    return partial(specialised(_describe, *fixed, 0, np.empty(1, EV), np.empty(1)), *fixed)


@lean_kernel
def _describe(
    chargers: Chargers, batch: Batch, cars: Array | None, lane: int, evs: Array, peaks: Array
) -> tuple[int, int, int, int, float, float, float]:
    clock = batch.clock[lane]
    for i in unsigned_range(0, len(evs)):
        describe_ev(chargers, batch, cars, lane, i, evs[i])
    for charge in range(len(peaks)):
        peaks[charge] = batch.peaks[lane, WITH_EVS, charge]
    window_kw = batch.window_kw[lane, WITH_EVS]
    month_share = clock["month_share"]
    year_share = clock["year_share"]
    return clock["slot"], clock["end_day"], clock["month"], clock["month_end"], month_share, year_share, window_kw


@lean_kernel
def describe_all(chargers: Chargers, batch: Batch, cars: Array | None, evs: Array) -> None:
    """Fill EV [lane, connector]."""
    for lane in range(len(evs)):
        for i in unsigned_range(0, evs.shape[1]):
            describe_ev(chargers, batch, cars, lane, i, evs[lane, i])


@inlined
def describe_ev(chargers: Chargers, batch: Batch, cars: Array | None, lane: int, i: int, ev: Record) -> None:
    """Fill the record `ev` with what is known of connector `i`."""
    slot = batch.clock[lane]["slot"]
    rating = chargers.ratings[i]
    ev["pauses"] = rating["pauses"]
    ev["charger_kw"] = rating["kw"]
    ev["step_kw"] = 0.0
    arrived = batch.arrived[lane, i]
    slots_parked = slot - arrived if arrived else 0
    ev["parked"] = arrived > 0
    ev["takes_more"] = batch.wants[lane, i] > 0
    ev["hours_parked"] = slots_parked * chargers.hours
    ev["delivered_kwh"] = batch.had[lane, i]
    ev["hours_left"] = (np.float64(batch.told_leaves[lane, i]) - slot) * chargers.hours
    ev["kwh_left"] = batch.told_kwh[lane, i] - batch.had[lane, i]
    ev["last_kw"] = batch.power[lane, i] if slots_parked else 0.0
    if cars is None:
        ev["phases"] = ev["parked"]
        ev["max_kw"] = ev["charger_kw"] if ev["takes_more"] else 0.0
        ev["min_kw"] = rating["min_kw"] if ev["takes_more"] else 0.0
    else:
        car = cars[lane, i]
        ev["phases"] = car["phases"]
        ev["max_kw"] = car["max_kw"]
        ev["min_kw"] = car["min_kw"]
        if arrived:
            ev["charger_kw"] = car["charger_kw"]
            ev["step_kw"] = car["step_kw"]
