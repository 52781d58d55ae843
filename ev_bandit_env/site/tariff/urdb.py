"""A tariff from OpenEI's Utility Rate Database (URDB), as its JSON."""

import warnings
from typing import Any

import numpy as np

from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.site.tariff.rules import CALENDAR, DemandCharge, Tariff
from ev_bandit_env.support.arrays import Array, number_array
from ev_bandit_env.support.errors import InputError, finite_number, not_negative, whole_number
from ev_bandit_env.support.files import PathLike, read_json

_NOT_MODELLED = {
    "demand ratchets": ("demandratchetpercentage", "lookbackpercent"),
    "coincident demand charges": ("coincidentratestructure",),
    "reactive power charges": ("demandreactivepowercharge", "demandreactpwrcharge"),
    "minimum bills": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "monthly fuel adjustments": ("fueladjustmentsmonthly",),
}
_DEMAND_UNITS = ("demandunits", "demandrateunit", "demandrateunits", "flatdemandunit", "flatdemandunits")


def read_urdb(path: PathLike, tier: int | None = None, **settings: Any) -> Tariff:
    """`tier` counts from 1. `settings` are `demand_minutes` and `export_price`, which outrank the file."""
    data = read_json(path)
    try:
        return _tariff(_one_rate(data), None if tier is None else whole_number("tariff.tier", tier, 1), settings)
    except InputError as error:
        raise InputError(f"tariff.urdb ({path}): {error}") from None


def _one_rate(data: Any) -> dict[str, Any]:
    rates = _lowered(data).get("items", [data]) if isinstance(data, dict) else data
    if not isinstance(rates, list) or len(rates) != 1:
        count = len(rates) if isinstance(rates, list) else 0
        raise InputError(f"It holds {count} tariffs. Download the one that applies, by its label, in full detail.")
    rate = _lowered(rates[0])
    if "energyratestructure" not in rate:
        raise InputError("It has no energyratestructure. Download the tariff as JSON, in full detail.")
    return rate


def _lowered(data: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in data.items() if value is not None} if isinstance(data, dict) else {}


def _tariff(rate: dict[str, Any], tier: int | None, settings: dict[str, Any]) -> Tariff:
    prices = {kind: _prices(rate, f"{kind}structure", tier) for kind in ("energyrate", "demandrate", "flatdemand")}
    if tier is not None and all(len(tiers) == 1 for kind in prices for tiers in rate.get(f"{kind}structure", [])):
        raise InputError("It has no tiers, so tariff.tier selects nothing. Leave it out.")
    energy = prices["energyrate"][_schedule(rate, "energy", len(prices["energyrate"]))]
    demand = []
    if prices["flatdemand"].any():
        months = _periods(rate, "flatdemandmonths", (12,), len(prices["flatdemand"]))
        demand += _charges(prices["flatdemand"], np.broadcast_to(months[:, None, None], CALENDAR))
    if prices["demandrate"].any():
        demand += _charges(prices["demandrate"], _schedule(rate, "demand", len(prices["demandrate"])))
    notes = [f"The tariff is {rate.get('name', 'unnamed')!s:.120}, of {rate.get('utility', 'no named utility')!s:.80}."]
    if left_out := _left_out(rate, bool(demand), "export_price" in settings):
        notes.append(f"These parts of the tariff are not modelled, and are left out of the bill: {left_out}.")
        warnings.warn(notes[-1], DataWarning, stacklevel=2)
    settings = {"demand_minutes": rate.get("demandwindow") or 15, **settings}
    return Tariff(energy, tuple(demand), notes=tuple(notes), **settings)


def _prices(rate: dict[str, Any], key: str, tier: int | None) -> Array:
    """[period]: `rate` + `adj` of the tier that applies."""
    periods = rate.get(key, [])
    if not isinstance(periods, list) or not all(isinstance(tiers, list) and tiers for tiers in periods):
        raise InputError(f"{key} must be a list of periods, each a list of tiers.")
    prices = []
    for at, tiers in enumerate(periods):
        if len(tiers) > 1 and (tier is None or tier > len(tiers)):
            raise InputError(
                f"{key}[{at}] has {len(tiers)} tiers, and tiers are not modelled. Name the one in which the EVs' "
                f"power falls, with tier = 1 to {len(tiers)} under [tariff]."
            )
        place = tier - 1 if tier and len(tiers) > 1 else 0
        chosen = _lowered(tiers[place])
        if not chosen.keys() & {"rate", "adj"}:
            raise InputError(f"{key}[{at}] has no rate. Give it one, which may be 0.")
        prices.append(sum(finite_number(f"{key}[{at}].{part}", chosen.get(part, 0)) for part in ("rate", "adj")))
    return np.array(prices)


def _periods(rate: dict[str, Any], key: str, shape: tuple[int, ...], count: int) -> Array:
    if key not in rate:
        raise InputError(f"It has prices by period but no {key}. Download the tariff in full detail.")
    axes = ("month", "hour") if len(shape) == 2 else ("month",)
    periods = number_array(key, rate[key], *axes)
    if periods.shape != shape or not np.isin(periods, np.arange(count)).all():
        raise InputError(f"{key} must be {' x '.join(map(str, shape))} periods, numbered from 0 to {count - 1}.")
    return periods.astype(int)


def _schedule(rate: dict[str, Any], kind: str, count: int) -> Array:
    """CALENDAR: the period."""
    weekday = _periods(rate, f"{kind}weekdayschedule", (12, 24), count)
    weekend = _periods(rate, f"{kind}weekendschedule", (12, 24), count)
    by_hour = np.stack([weekday] * 5 + [weekend] * 2, axis=1)
    return by_hour.repeat(60, axis=2)


def _charges(prices: Array, period: Array) -> list[DemandCharge]:
    used = [at for at in np.unique(period) if prices[at]]
    return [DemandCharge(not_negative("A demand rate", float(prices[at])), period == at) for at in used]


def _left_out(rate: dict[str, Any], has_demand: bool, has_export_price: bool) -> str:
    parts = [part for part, keys in _NOT_MODELLED.items() if any(_holds_a_number(rate.get(key)) for key in keys)]
    units = {str(rate.get(key, "kW")).lower() for key in _DEMAND_UNITS} if has_demand else set()
    for unit in sorted(units - {"kw"}):
        if unit != "kva":
            raise InputError(f"Its demand charges are per {unit!r}, not per kW. Write them as tariff.demand instead.")
        parts.append("the power factor (kVA are taken as kW)")
    sells = any(_lowered(tier).get("sell") for tiers in rate["energyratestructure"] for tier in tiers)
    if sells and not has_export_price:
        parts.append("sell rates (set tariff.export_price)")
    return ", ".join(parts)


def _holds_a_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_a_number, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float) and value != 0
