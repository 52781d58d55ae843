"""Putting a site together: first its hardware, and then its sessions on that hardware."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.cars.assumptions import check_cars, described
from ev_bandit_env.site.cars.fleet import Cars, cars_of, visits_of
from ev_bandit_env.site.cars.logged import logged_cars
from ev_bandit_env.site.hardware.chargers import CHARGER_KEYS, chargers_of, check_chargers
from ev_bandit_env.site.hardware.circuits import circuits_of
from ev_bandit_env.site.hardware.wiring import Hardware, Wiring, wire
from ev_bandit_env.site.records.charger_power import with_power
from ev_bandit_env.site.records.slots import first_slot
from ev_bandit_env.site.records.stays import (
    Stays,
    Times,
    connectors_needed,
    hours_between,
    in_order,
    park,
    plug_sharing,
    times_of,
    told,
)
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_CONNECTORS = 5_000


class Parts(NamedTuple):
    hardware: Hardware
    wiring: Wiring
    stays: Stays
    cars: Cars
    follows: Array
    cut: Array
    assumed_cars: str


def assemble(site: Any, report: Report) -> Parts:
    """`site` is a `Site` under construction, whose settings and records have been checked."""
    log = site.sessions
    hardware = _hardware_of(site, report)
    wiring = wire(hardware, has_building=site.base_load is not None or site.solar is not None)

    times = _times(site, log)
    connector = park(log, times, hardware.charger_names)
    slotted_hours = (times.leaves - times.arrives) * site.slot_minutes / 60
    hours = np.minimum(slotted_hours, hours_between(log["arrival"], log["departure"]).to_numpy())
    visits = visits_of(log, hours, connector, wiring, hardware)
    cars = cars_of(log, visits, site._car_settings)
    check_cars(log, site._car_settings, cars, visits, wiring.has_amp_limits, report)

    told_leaves, told_kwh = told(log, times, site.knows)
    stays = Stays(
        arrives=times.arrives,
        leaves=times.leaves,
        kwh=visits.kwh,
        connector=connector,
        told_leaves=told_leaves,
        told_kwh=told_kwh,
        max_kw=cars.max_kw,
        phases=cars.phases,
        taper_hours=cars.taper_hours,
        room_kwh=cars.room_kwh,
    )
    return Parts(hardware, wiring, stays, cars, plug_sharing(log, times), times.cut, _assumed_cars(site, cars))


def _assumed_cars(site: Any, cars: Cars) -> str:
    recorded = site._recorded
    if recorded and recorded.has_cars:
        return f"Each generated car is that of a recorded session. {recorded.assumed_cars}"
    return described(site._car_settings, cars)


def _hardware_of(site: Any, report: Report) -> Hardware:
    """The site's settings, for the chargers that its recorded log names. Generated sessions change none of that."""
    recorded = site._recorded or site
    connectors = connectors_needed(site.sessions, _times(site, site.sessions))
    if recorded is not site:
        connectors |= connectors_needed(recorded.sessions, _times(site, recorded.sessions))
    charger_names = in_order(connectors)
    if len(charger_names) > MAX_CONNECTORS:
        raise InputError(
            f"The log needs {len(charger_names):,} connectors, over the limit of {MAX_CONNECTORS:,}. Check "
            "charger_column under [sessions], or keep one car park's rows with where."
        )
    names = list(dict.fromkeys(charger_names))
    chargers = chargers_of(names, {key: getattr(site, key) for key in CHARGER_KEYS}, site.kw_by_name, site.kinds)
    if recorded.from_log:
        logged_cars(recorded.sessions)  # so that a bad column is refused before the estimate reads it
    has_estimates = any(np.isnan(charger.kw) for charger in chargers.values())
    chargers = with_power(chargers, recorded.sessions, recorded.from_log, site._estimated_before, report)
    check_chargers(chargers, report)
    circuits = circuits_of(names, site.circuits, site.limit_kw, site.limit_amps)
    if len(charger_names) > len(names):
        report.note(
            f"Chargers in the log: {len(names):,}. They get {len(charger_names):,} connectors, since stays at "
            "some of them share a slot. Each has its charger's full power, but stays that follow one another within "
            "a slot share it."
        )
    return Hardware(charger_names, chargers, circuits, has_estimates)


def _times(site: Any, log: pd.DataFrame) -> Times:
    return times_of(log, first_slot(site._first_day, site.zone), site.slot_minutes, site.cap_hours)
