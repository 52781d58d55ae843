"""A site's digest: a hash of everything that its results depend on, which must not change between releases.

Fields are hashed by name, in a fixed order. One that was added after format 1 counts only where it differs from its
default, so a site that does not use it keeps its digest. Add new fields to `_later_fields` alone.
"""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ev_bandit_env.site.tariff.charges import DemandCharge
from ev_bandit_env.site.tariff.holidays import holidays_in
from ev_bandit_env.support.arrays import Array

_STAYS = ("arrives", "leaves", "kwh", "connector", "told_leaves", "told_kwh")
_WIRING = ("kw", "min_kw", "circuit", "limit_kw", "parent", "members", "first_member")


def digest_of(site: Any) -> str:
    hashed = hashlib.sha256()
    for text in _format_1_texts(site):
        hashed.update(text.encode())
    for array in _format_1_arrays(site):
        hashed.update(_as_bytes(array))
    for name, value, default in _later_fields(site):
        if np.any(value != default):
            hashed.update(name.encode() + _as_bytes(value))
    return hashed.hexdigest()


def _as_bytes(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def _format_1_texts(site: Any) -> Iterator[str]:
    terms = (site.timezone, site.slot_minutes, site.sell_price, site.unmet_penalty, site.knows, site.published)
    yield repr((terms, str(site.records.first_day.date()), site.tariff.demand_minutes, site.tariff.export_price))
    for name, series in site.records.series.items():
        yield repr((name, series.attrs.get("interval_minutes")))


def _format_1_arrays(site: Any) -> Iterator[Array]:
    for name in _STAYS:
        yield getattr(site.records.stays, name)
    for name in _WIRING:
        yield getattr(site.wiring, name)
    yield site.tariff.energy
    for charge in site.tariff.demand:
        yield charge.price
        yield charge.applies
    for series in site.records.series.values():
        yield series.index.as_unit("s").asi8
        yield series.to_numpy()


def _later_fields(site: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each one's name, value and default. What comes of a cosine or an exponential is rounded, as machines differ."""
    stays = site.records.stays
    wiring = site.wiring
    yield "real_sensing", site.sensing == "real", False
    yield "capacity_price", site.capacity_price, 0
    yield "has_cars", site.has_cars, False
    yield "max_kw", stays.max_kw, wiring.kw[stays.connector]
    yield "phases", stays.phases, 1
    yield "taper_hours", stays.taper_hours, 0
    yield "room_kwh", stays.room_kwh.round(6), np.inf
    yield "step_kw", wiring.offers["step_kw"], 0
    yield "charger_phases", wiring.offers["phases"], 1
    yield "pauses", wiring.offers["pauses"], True
    yield "limit_amps", wiring.limit_amps, np.inf
    yield "amps_per_kw", wiring.amps_per_kw.view(float).round(9) + 0.0, 0
    yield "built_in", np.array([circuit.built_in for circuit in site.facility.hardware.circuits]), False
    yield "gross", wiring.offers["gross"], 1
    battery, discharging, export_kw = site.facility.storage
    if site.facility.has_battery:
        yield "battery", np.array([battery.kwh, battery.kw, battery.efficiency, battery.wear_price]), 0
    if site.facility.has_discharging:
        terms = [discharging.share, discharging.efficiency, discharging.wear_price, discharging.lend_kwh]
        yield "discharging", np.concatenate([discharging.kw, discharging.marks, terms]), 0
    yield "storage_export_kw", export_kw * site.facility.has_storage, 0
    yield "carbon_price", site.carbon_price, 0
    tariff = site.tariff
    last_year = site.sessions["departure"].max().year
    holidays = holidays_in(tariff.holidays, range(site.records.first_day.year, last_year + 1))
    listed = holidays if isinstance(tariff.holidays, str) else tariff.holidays
    yield "holidays", np.array([date.toordinal() for date in listed]), 0
    for name in ("is_yearly", "ratchet", "ratchet_months", "price_factors", "sets_ratchet"):
        default = DemandCharge._field_defaults[name]
        if tariff.demand:
            yield name, np.array([getattr(charge, name) for charge in tariff.demand]), default
