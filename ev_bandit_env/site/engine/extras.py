"""The last entries of an observation, at a site with storage or carbon. docs/storage.md lists them."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import SiteBatch, squashed_series
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel

CARBON_SCALE = 0.5  # kg per kWh


class ExtraScales(NamedTuple):
    battery_kwh: float  # or 0
    seen_carbon: Array  # float32 [slot], or empty
    lend_kwh: float
    share_per_kwh: Array  # float32 [connector]: of its power, that gives a kWh of its car's within a slot


def extra_scales(line: Timeline) -> ExtraScales:
    facility = line.site.facility
    carbon = line.latest_carbon if facility.has_carbon else np.zeros(0)
    battery, discharging, _ = facility.storage
    share_per_kwh = (discharging.efficiency / line.hours / facility.wiring.kw).astype(np.float32)
    return ExtraScales(battery.kwh, squashed_series(carbon / CARBON_SCALE), discharging.lend_kwh, share_per_kwh)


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
def observe_discharging(scales: ExtraScales, had: Array, giving_shares: Array, first: int, out: Array) -> None:
    """From the column `first` on: what each connector's car can give now, as a share of that connector's power."""
    for lane in range(len(out)):
        row = out[lane, first:]
        had_kwh = had[lane]
        most = giving_shares[lane]
        for i in range(len(most)):
            spare_kwh = max(np.float32(had_kwh[i] + scales.lend_kwh), np.float32(0))
            row[i] = min(most[i], spare_kwh * scales.share_per_kwh[i])
