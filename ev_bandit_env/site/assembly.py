"""From a site's arguments to its two parts: the facility, and the records of what happened there."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.car_parks import check_one_car_park
from ev_bandit_env.site.cars.assumptions import check_cars, described
from ev_bandit_env.site.cars.fleet import Cars, cars_of, visits_of
from ev_bandit_env.site.cars.logged import logged_cars
from ev_bandit_env.site.cars.settings import CarSettings
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.hardware.chargers import CHARGER_KEYS, chargers_of, check_chargers
from ev_bandit_env.site.hardware.circuits import circuits_of
from ev_bandit_env.site.hardware.storage import check_storage, storage_of
from ev_bandit_env.site.hardware.wiring import Hardware, wire
from ev_bandit_env.site.records.charger_power import report_shared_cabinets, with_power
from ev_bandit_env.site.records.plausibility import check_plausible
from ev_bandit_env.site.records.slots import first_slot
from ev_bandit_env.site.records.stays import (
    Stays,
    Times,
    connectors_needed,
    hours_between,
    in_order,
    park,
    plug_sharing,
    rounded_up,
    shared_plugs,
    times_of,
    told,
)
from ev_bandit_env.site.records.units import as_kg_per_kwh, as_kw, per_kwh
from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_CONNECTORS = 5_000
_DEAREST_CARBON = 10  # a kg's price over a kWh's, beyond which it is likely to be a tonne's


class Records(NamedTuple):
    """What happened at a site. Arrays are [session]."""

    first_day: pd.Timestamp
    stays: Stays  # in slots from that day's first
    cars: Cars
    follows: Array  # see `plug_sharing`
    cut: Array  # bool: whether `cap_hours` shortened its stay
    series: dict[str, pd.Series]  # by the argument's name, in money or kg per kWh, or in kW


class Origin(NamedTuple):
    """Where a site's hardware comes from, if not from the whole of its own log."""

    recorded: Any = None  # the `Site` that its sessions were generated from
    estimated_before: pd.Timestamp | None = None  # later sessions do not count in estimates of chargers' power


def series_of(site: Any, report: Report) -> dict[str, pd.Series]:
    """Here and below, `site` is a `Site` under construction, whose arguments have been checked."""
    series = {}
    if site.prices is not None:
        series["prices"] = per_kwh(site.prices, site.currency, report)
    if site.base_load is not None:
        series["base_load"] = as_kw("base_load", site.base_load)
    if site.solar is not None:
        series["solar"] = as_kw("solar", site.solar, site.solar_kw)
    if site.carbon is not None:
        series["carbon"] = as_kg_per_kwh(site.carbon)
    elif site.carbon_price:
        raise InputError("carbon_price needs the grid's carbon intensity. Add [carbon], with its files.")
    if site.tariff.sells_all_solar and series.pop("solar", None) is not None:
        report.warn(
            "The tariff sells all solar output through a meter of its own, so solar changes nothing that the EVs "
            "cost. It is left out of the bill and of the grid limit. To use it on site, set tariff.export_price."
        )
    if site.tariff.export_price == "wholesale" and site.prices is None:
        raise InputError('tariff.export_price is "wholesale", but the site has no such prices. Add [prices].')
    return series


def assemble(
    site: Any, car_settings: CarSettings, series: dict[str, pd.Series], origin: Origin, report: Report
) -> tuple[Facility, Records]:
    log = site.sessions
    hardware = _hardware_of(site, origin, report)
    wiring = wire(hardware, has_building=any(part is not None for part in (site.base_load, site.solar, site.battery)))

    times = _times(site, log)
    connector = park(log, times, hardware.charger_names)
    slotted_hours = (times.leaves - times.arrives) * site.slot_minutes / 60
    hours = np.minimum(slotted_hours, hours_between(log["arrival"], log["departure"]).to_numpy())
    visits = visits_of(log, hours, connector, wiring, hardware)
    cars = cars_of(log, visits, car_settings)
    check_cars(log, car_settings, cars, visits, wiring.has_amp_limits, report)
    was_rounded_short = cars.logged.is_timed & (visits.kwh > cars.max_kw * slotted_hours + TINY)
    times = rounded_up(log, times, connector, was_rounded_short, site.slot_minutes)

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
    records = Records(_first_day(site), stays, cars, plug_sharing(log, times), times.cut, series)
    facility = Facility(
        zone=site.zone,
        slot_minutes=site.slot_minutes,
        hardware=hardware,
        wiring=wiring,
        storage=storage_of(site, hardware),
        shared_plugs=shared_plugs(hardware.charger_names, connector, records.follows),
        has_solar="solar" in series,
        carbon_price=site.carbon_price if "carbon" in series else None,
        cars=car_settings,
        tariff=site.tariff,
        mean_price=float(site.tariff.energy.mean() + (series["prices"].mean() if "prices" in series else 0)),
        published=site.published,
        sell_price=site.sell_price,
        unmet_penalty=site.unmet_penalty,
        knows=site.knows,
        sensing=site.sensing,
    )
    _check_plausible(log, facility, report)
    return facility, records


def _check_plausible(log: pd.DataFrame, facility: Facility, report: Report) -> None:
    check_plausible(log, facility.slot_minutes, facility.wiring.kw.max(), facility.mean_price, facility.worth, report)
    check_one_car_park(log, report)
    if "generated" not in log:
        report_shared_cabinets(log, facility.hardware, report)
    if isinstance(facility.tariff.holidays, str) and facility.tariff.holidays.startswith("US"):
        report.warn(
            'holidays = "US" bills every federal holiday as a Sunday, but utilities keep only six to eight. Check the '
            'tariff, and give "NERC" for the usual six, or a list of dates.'
        )
    check_storage(facility.storage, facility.mean_price, report)
    if facility.carbon_price and facility.carbon_price > _DEAREST_CARBON * max(facility.mean_price, facility.worth):
        report.warn(
            f"carbon.price is {facility.carbon_price:g} for a kg, or {1000 * facility.carbon_price:,.0f} for a tonne. "
            "If you meant a tonne, divide it by 1,000."
        )
    if facility.storage.export_kw and not facility.has_storage:
        report.note("grid.storage_export_kw changes nothing, since the site has no [battery] or [discharging].")
    if facility.is_free:
        report.note(
            "Charging is free and has no penalty, so profit is only the bill, with a minus. Weigh it against "
            "demand met. The hindsight optimum is the lowest bill that delivers all that the limits allow."
        )


def assumed_cars(facility: Facility, records: Records, origin: Origin) -> str:
    if origin.recorded and origin.recorded.has_cars:
        return f"Each generated car is that of a recorded session. {origin.recorded.assumed_cars}"
    return described(facility.cars, records.cars)


def _hardware_of(site: Any, origin: Origin, report: Report) -> Hardware:
    """The site's settings, for the chargers that its recorded log names. Generated sessions change none of that."""
    recorded = origin.recorded or site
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
    chargers = with_power(chargers, recorded.sessions, recorded.from_log, origin.estimated_before, report)
    check_chargers(chargers, report)
    circuits = circuits_of(names, site.circuits, site.limit_kw, site.limit_amps)
    if len(charger_names) > len(names):
        report.note(
            f"Chargers in the log: {len(names):,}. They get {len(charger_names):,} connectors, since stays at "
            "some of them share a slot. Each has its charger's full power, but stays that follow one another within "
            "a slot share it."
        )
    return Hardware(charger_names, chargers, circuits, has_estimates)


def _first_day(site: Any) -> pd.Timestamp:
    return day_of(pd.DatetimeIndex(site.sessions["arrival"])).min()


def _times(site: Any, log: pd.DataFrame) -> Times:
    return times_of(log, first_slot(_first_day(site), site.zone), site.slot_minutes, site.cap_hours)
