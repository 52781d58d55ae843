"""Uncertain EVs, each as a weighted sample of how long it will stay and how much it will take."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.knowledge import Knowledge, evs_of
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array, records
from ev_bandit_env.support.compiled import kernel

# What is certain about an EV
CAR = np.dtype(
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

    cars: Array  # CAR [EV]
    first: Array  # [EV + 1]
    hours: Array  # [sample]: what is left of its stay
    kwh: Array  # [sample]: and of its demand
    weight: Array  # [sample]


@kernel
def _parked_cars(evs: Array, connectors: Array) -> Array:
    cars = np.zeros(len(connectors), CAR)
    for at, i in enumerate(connectors):
        cars[at]["connector"] = i
        cars[at]["phases"] = evs[i]["phases"]
        cars[at]["max_kw"] = evs[i]["max_kw"]
        cars[at]["min_kw"] = evs[i]["min_kw"]
        cars[at]["floor_kw"] = 0.0 if evs[i]["pauses"] else evs[i]["min_kw"]
    return cars


def parked_cars(now: Knowledge) -> Array:
    """CAR, for the EVs that take more."""
    return _parked_cars(evs_of(now), np.flatnonzero(now.takes_more))


def cars_like(wiring: Wiring, stays: Stays, wait_hours: Array) -> Array:
    """CAR, for EVs like these past ones."""
    offers = wiring.offers[stays.connector]
    min_kw = np.minimum(wiring.min_kw[stays.connector] * (stays.phases / offers["phases"]), stays.max_kw)
    return records(
        CAR,
        connector=stays.connector,
        phases=stays.phases,
        max_kw=stays.max_kw,
        min_kw=min_kw,
        floor_kw=np.where(offers["pauses"], 0.0, min_kw),
        wait_hours=wait_hours,
    )
