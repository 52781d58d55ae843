"""What can give power back: a battery, and cars that discharge. From `[battery]` and `[discharging]`."""

import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.engine.sampling import scrambled, uniform
from ev_bandit_env.site.hardware.chargers import efficiency_of
from ev_bandit_env.site.hardware.patterns import matching
from ev_bandit_env.site.hardware.wiring import Hardware
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative

EFFICIENCY = 0.9
WEAR_PRICE = 0.02
_USUAL_HOURS = (0.05, 200)  # in which a battery fills
_MARK_BITS = 32


class Battery(NamedTuple):
    """Powers are at the site's meter."""

    kwh: float  # usable
    kw: float  # each way
    efficiency: float  # of the round trip
    wear_price: float  # of each kWh that it gives
    one_way: float  # the efficiency's square root


class Discharging(NamedTuple):
    """Powers are at the plug."""

    kw: Array  # [connector], or 0 where no car can discharge
    share: float  # of the sessions there
    efficiency: float  # a kWh that a car gives costs it 1 / this of what it was delivered
    wear_price: float
    lend_kwh: float  # how far below its charge on arrival a car may go
    marks: Array  # uint64 [connector]: a checksum of its name, for the draw


class Storage(NamedTuple):
    """What a site lacks has a size of 0 here, so that compiled code needs no special case."""

    battery: Battery
    discharging: Discharging
    export_kw: float  # how far they may push the site into export


def storage_of(site: Any, hardware: Hardware) -> Storage:
    """`site` is a `Site` under construction."""
    return Storage(
        battery_of(site.battery),
        _discharging_of(site.discharging, hardware),
        not_negative("grid.storage_export_kw", site.storage_export_kw),
    )


def battery_of(table: Any) -> Battery:
    if table is None:
        return Battery(0.0, 0.0, 1.0, 0.0, 1.0)
    check_keys("[battery]", table, ["kwh", "kw"], ["efficiency", "wear_price"])
    efficiency = efficiency_of("battery.efficiency", table.get("efficiency", EFFICIENCY))
    return Battery(
        kwh=finite_number("battery.kwh", table["kwh"], positive=True),
        kw=finite_number("battery.kw", table["kw"], positive=True),
        efficiency=efficiency,
        wear_price=not_negative("battery.wear_price", table.get("wear_price", WEAR_PRICE)),
        one_way=efficiency**0.5,
    )


def _discharging_of(table: Any, hardware: Hardware) -> Discharging:
    settings = {} if table is None else table
    check_keys("[discharging]", settings, [], ["chargers", "share", "kw", "efficiency", "wear_price", "lend_kwh"])
    chosen: Collection[str] = () if table is None else hardware.chargers
    if "chargers" in settings:
        chosen = matching("discharging.chargers", settings["chargers"], hardware.chargers)
    most_kw = finite_number("discharging.kw", settings["kw"], positive=True) if "kw" in settings else np.inf
    share = not_negative("discharging.share", settings.get("share", 1))
    if share > 1:
        raise InputError(f"discharging.share is {share:g}. Give a share of the sessions from 0 to 1, such as 0.3.")
    return Discharging(
        kw=np.array([min(hardware.chargers[name].kw, most_kw) * (name in chosen) for name in hardware.charger_names]),
        share=share,
        efficiency=efficiency_of("discharging.efficiency", settings.get("efficiency", EFFICIENCY)),
        wear_price=not_negative("discharging.wear_price", settings.get("wear_price", WEAR_PRICE)),
        lend_kwh=not_negative("discharging.lend_kwh", settings.get("lend_kwh", 0)),
        marks=np.array([zlib.crc32(name.encode(errors="replace")) for name in hardware.connectors], np.uint64),
    )


def check_storage(storage: Storage, mean_price: float, report: Report) -> None:
    """Settings that are likely to be in another unit."""
    battery = storage.battery
    if battery.kwh and not _USUAL_HOURS[0] <= battery.kwh / battery.kw <= _USUAL_HOURS[1]:
        report.warn(f"The battery takes {battery.kwh / battery.kw:,.2f} hours to fill. Are its sizes in kWh and kW?")
    for table, store in (("battery", battery), ("discharging", storage.discharging)):
        if store.wear_price > max(mean_price, WEAR_PRICE):
            report.warn(
                f"{table}.wear_price is {store.wear_price:g}, which is more than a kWh costs on average. It is per kWh "
                "in the site's currency, and not in cents."
            )


def discharge_ratings(discharging: Discharging, arrival_minute: Array, connector: Array, max_kw: Array) -> Array:
    """[session]: the most kW that its car can give, or 0. `arrival_minute` counts from 1970 in UTC.

    The draw depends on the hour of arrival and the connector alone. So no other row of the log changes it, and it tells
    nothing of what the driver will do.
    """
    if not discharging.kw.any():
        return np.zeros(len(connector))
    hour = (arrival_minute // 60).astype(np.uint64)
    draws = _uniforms(hour << np.uint64(_MARK_BITS) | discharging.marks[connector])
    return np.minimum(discharging.kw[connector], max_kw) * (draws < discharging.share)


@kernel
def _uniforms(bits: Array) -> Array:
    draws = np.empty(len(bits))
    for at in range(len(bits)):
        draws[at] = uniform(scrambled(bits[at]))
    return draws
