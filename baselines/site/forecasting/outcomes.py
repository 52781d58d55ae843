"""Uncertain EVs, each as a weighted sample of how long it will stay and how much it will take."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array, records
from ev_bandit_env.support.compiling.kernels import kernel

# What is certain about an EV
KNOWN_CAR = np.dtype(
    [
        ("connector", np.int64),
        ("phases", np.int64),
        ("max_kw", float),
        ("min_kw", float),
        ("floor_kw", float),  # what it gets unasked, where its charger never pauses
        ("wait_hours", float),  # until it comes
    ]
)


class Outcomes(NamedTuple):
    """The samples of EV g are those from first[g] up to first[g + 1]."""

    cars: Array  # KNOWN_CAR [EV]
    first: Array  # [EV + 1]
    hours: Array  # [sample]: what is left of its stay
    kwh: Array  # [sample]: and of its demand
    weight: Array  # [sample]


@kernel
def parked_cars(evs: Array) -> Array:
    """KNOWN_CAR, for those of `evs_of` that take more."""
    cars = np.zeros(len(evs), KNOWN_CAR)
    count = 0
    for i, ev in enumerate(evs):
        if ev["takes_more"]:
            car = cars[count]
            car["connector"] = i
            car["phases"] = ev["phases"]
            car["max_kw"] = ev["max_kw"]
            car["min_kw"] = ev["min_kw"]
            car["floor_kw"] = 0.0 if ev["pauses"] else ev["min_kw"]
            count += 1
    return cars[:count]


def cars_like(wiring: Wiring, stays: Stays, wait_hours: Array) -> Array:
    """KNOWN_CAR, for EVs like these past ones."""
    offers = wiring.offers[stays.connector]
    min_kw = np.minimum(wiring.min_kw[stays.connector] * (stays.phases / offers["phases"]), stays.max_kw)
    return records(
        KNOWN_CAR,
        connector=stays.connector,
        phases=stays.phases,
        max_kw=stays.max_kw,
        min_kw=min_kw,
        floor_kw=np.where(offers["pauses"], 0.0, min_kw),
        wait_hours=wait_hours,
    )
