"""The last entries of an observation, at a site with storage or carbon. docs/storage.md lists them."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import SiteBatch, squashed_series
from ev_bandit_env.site.engine.charging import car_can_give_kw
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel, unsigned_range

CARBON_SCALE = 0.5  # kg per kWh


class ExtraScales(NamedTuple):
    battery_kwh: float  # or 0
    seen_carbon: Array  # float32 [slot], or empty


def extra_scales(line: Timeline) -> ExtraScales:
    facility = line.site.facility
    carbon = line.latest_carbon if facility.has_carbon else np.zeros(0)
    return ExtraScales(facility.storage.battery.kwh, squashed_series(carbon / CARBON_SCALE))


def site_extras(facility: Facility) -> int:
    return facility.has_battery + facility.has_carbon


@lean_kernel
def observe_site_extras(scales: ExtraScales, batch: SiteBatch, out: Array) -> None:
    """Fill the end of each row of `out` [lane, feature]."""
    for lane in range(len(out)):
        at = out.shape[1] - 1
        if len(scales.seen_carbon):
            out[lane, at] = scales.seen_carbon[batch.clock[lane]["slot"]]
            at -= 1
        if scales.battery_kwh:
            out[lane, at] = batch.clock[lane]["stored_kwh"] / scales.battery_kwh


@lean_kernel
def observe_discharging(chargers: Chargers, batch: SiteBatch, cars: Array, first: int, out: Array) -> None:
    """From the column `first` on: what each connector's car can give now, as a share of that connector's power."""
    for lane in range(len(out)):
        row = out[lane, first:]
        for i in unsigned_range(0, cars.shape[1]):
            had_kwh = batch.had[lane, i]
            kw = car_can_give_kw(
                cars[lane, i], had_kwh, chargers.lend_kwh, chargers.discharge_efficiency, chargers.hours
            )
            row[i] = kw / chargers.ratings[i]["kw"]
