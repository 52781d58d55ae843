"""Copying what a controller may know out of a lane, and nothing more."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ev_bandit_env.site.engine.arrays import WITH_EVS, Batch, Fleet, Model
from ev_bandit_env.support.arrays import Array, records
from ev_bandit_env.support.compiled import lean_kernel, specialised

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
_CHARGER = np.dtype([("kw", float), ("min_kw", float), ("pauses", bool)], align=True)

# Given a lane, it fills EV [connector] and the peaks [charge]. It returns the slot, the day after the span's last, the
# bill's month, the day after that bill's last, its share of the month, and the open demand window's kW.
Describe = Callable[[int, Array, Array], tuple[int, int, int, int, float, float]]


def describer(model: Model, batch: Batch, fleet: Fleet | None) -> Describe:
    """What `Knowledge` reads a lane of this batch with."""
    wiring = model.wiring
    chargers = records(_CHARGER, kw=wiring.kw, min_kw=wiring.min_kw, pauses=wiring.offers["pauses"])
    cars = None if fleet is None else fleet.cars
    fixed = (batch, cars, chargers, model.terms.hours)
    return partial(specialised(_describe, *fixed, 0, np.empty(1, EV), np.empty(1)), *fixed)


@lean_kernel
def _describe(
    batch: Batch, cars: Array | None, chargers: Array, hours: float, lane: int, evs: Array, peaks: Array
) -> tuple[int, int, int, int, float, float]:
    clock = batch.clock[lane]
    for i in range(len(evs)):
        ev = evs[i]
        ev["pauses"] = chargers[i]["pauses"]
        ev["charger_kw"] = chargers[i]["kw"]
        ev["step_kw"] = 0.0
        arrived = batch.arrived[lane, i]
        slots_parked = clock["slot"] - arrived if arrived else 0
        ev["parked"] = arrived > 0
        ev["takes_more"] = batch.wants[lane, i] > 0
        ev["hours_parked"] = slots_parked * hours
        ev["delivered_kwh"] = batch.had[lane, i]
        ev["hours_left"] = (np.float64(batch.told_leaves[lane, i]) - clock["slot"]) * hours
        ev["kwh_left"] = batch.told_kwh[lane, i] - batch.had[lane, i]
        ev["last_kw"] = batch.power[lane, i] if slots_parked else 0.0
        if cars is None:
            ev["phases"] = ev["parked"]
            ev["max_kw"] = ev["charger_kw"] if ev["takes_more"] else 0.0
            ev["min_kw"] = chargers[i]["min_kw"] if ev["takes_more"] else 0.0
        else:
            car = cars[lane, i]
            ev["phases"] = car["phases"]
            ev["max_kw"] = car["max_kw"]
            ev["min_kw"] = car["min_kw"]
            if arrived:
                ev["charger_kw"] = car["charger_kw"]
                ev["step_kw"] = car["step_kw"]
    for charge in range(len(peaks)):
        peaks[charge] = batch.peaks[lane, WITH_EVS, charge]
    window_kw = batch.window_kw[lane, WITH_EVS]
    return clock["slot"], clock["end_day"], clock["month"], clock["month_end"], clock["month_share"], window_kw
