"""Copying what a controller may know out of a lane, and nothing more."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import WITH_EVS, SiteBatch
from ev_bandit_env.site.engine.charging import car_can_give_kw
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.support.arrays import Array, Record, records
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel, unsigned_range

_RATING = np.dtype([("kw", float), ("min_kw", float), ("pauses", bool)], align=True)


class Chargers(NamedTuple):
    """The little that it takes to describe an EV. The whole model would cost more time to pass than the work does."""

    ratings: Array  # [connector]
    hours: float  # in a slot
    are_sure: bool  # whether policies are told the truth
    most_kw: float  # that all of them can draw together
    lend_kwh: float  # these two are those of `Discharging`
    discharge_efficiency: float


def chargers_of(facility: Facility) -> Chargers:
    wiring = facility.wiring
    ratings = records(_RATING, kw=wiring.kw, min_kw=wiring.min_kw, pauses=wiring.offers["pauses"])
    discharging = facility.storage.discharging
    are_sure = facility.knows == "truth"
    return Chargers(
        ratings, facility.slot_minutes / 60, are_sure, facility.most_kw, discharging.lend_kwh, discharging.efficiency
    )


@lean_kernel
def describe_lane(
    chargers: Chargers, batch: SiteBatch, cars: Array | None, lane: int, evs: Array, peaks_kw: Array
) -> tuple[int, float, tuple[int, int, int, float, float, float]]:
    """Fill EV [connector] and the peaks [charge]. It returns the slot, the stored kWh and an `OpenBill`'s fields."""
    clock = batch.clock[lane]
    for i in unsigned_range(0, len(evs)):
        describe_ev(chargers, batch, cars, lane, i, evs[i])
    for charge in range(len(peaks_kw)):
        peaks_kw[charge] = batch.peaks[lane, WITH_EVS, charge]
    window_kw = batch.window_kw[lane, WITH_EVS]
    bill = (clock["month"], clock["month_end"], clock["end_day"], clock["month_share"], clock["year_share"], window_kw)
    return clock["slot"], clock["stored_kwh"], bill


@lean_kernel
def describe_all(chargers: Chargers, batch: SiteBatch, cars: Array | None, evs: Array) -> None:
    """Fill EV [lane, connector]."""
    for lane in range(len(evs)):
        for i in unsigned_range(0, evs.shape[1]):
            describe_ev(chargers, batch, cars, lane, i, evs[lane, i])


@inlined
def describe_ev(chargers: Chargers, batch: SiteBatch, cars: Array | None, lane: int, i: int, ev: Record) -> None:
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
        ev["can_discharge"] = False
        ev["discharge_kw"] = 0.0
        ev["phases"] = ev["parked"]
        ev["max_kw"] = ev["charger_kw"] if ev["takes_more"] else 0.0
        ev["min_kw"] = rating["min_kw"] if ev["takes_more"] else 0.0
    else:
        car = cars[lane, i]
        ev["can_discharge"] = car["discharge_kw"] > 0
        had_kwh = batch.had[lane, i]
        ev["discharge_kw"] = car_can_give_kw(
            car, had_kwh, chargers.lend_kwh, chargers.discharge_efficiency, chargers.hours
        )
        ev["phases"] = car["phases"]
        ev["max_kw"] = car["max_kw"]
        ev["min_kw"] = car["min_kw"]
        if arrived:
            ev["charger_kw"] = car["charger_kw"]
            ev["step_kw"] = car["step_kw"]
