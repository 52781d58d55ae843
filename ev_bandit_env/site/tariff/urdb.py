"""A tariff from OpenEI's Utility Rate Database (URDB), as its JSON."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.data.reading.common.limits import MAX_JSON_DEPTH
from ev_bandit_env.site.tariff.charges import MAX_RATCHET_MONTHS, USUAL_RATCHET_MONTHS, DemandCharge, ratchet_share
from ev_bandit_env.site.tariff.rules import CALENDAR, Tariff
from ev_bandit_env.site.tariff.urdb_gaps import holds_a_number, unread_parts
from ev_bandit_env.support.arrays import Array, number_array
from ev_bandit_env.support.errors import InputError, finite_number, not_negative, warn_caller, whole_number
from ev_bandit_env.support.files import PathLike, read_json

# Each structure of prices, and whether it is of energy or of demand
_STRUCTURES = {"energyratestructure": "energy", "demandratestructure": "demand", "flatdemandstructure": "demand"}
_DEMAND_UNITS = ("demandunits", "demandrateunit", "demandrateunits", "flatdemandunit", "flatdemandunits")
_BULK_NAMES = {"ratename": "name", "utilityname": "utility", "demandratchetpercentages": "demandratchetpercentage"}
_MISSING_FROM = {
    "delivery": "the power itself, which a supplier sells",
    "energy": "the delivery and its demand charges",
}
_PERCENT = 100
_NET_METERING = "net metering"
_SELL_ALL = "buy all sell all"
_NET_BILLING = "net billing instantaneous"
_HOURLY_NET_BILLING = "net billing hourly"


class _Tier(NamedTuple):
    key: str  # of the site file, that chose it
    number: int | None  # from 1


def read_urdb(
    path: PathLike,
    tier: int | None = None,
    energy_tier: int | None = None,
    demand_tier: int | None = None,
    **settings: Any,
) -> Tariff:
    """Tiers count from 1, and `tier` stands for both kinds. `settings` are `rules.SETTINGS`, which outrank the file."""
    data = read_json(path)
    try:
        tiers = {"energy": _tier("energy_tier", energy_tier, tier), "demand": _tier("demand_tier", demand_tier, tier)}
        return _tariff(_one_rate(data), tiers, settings)
    except InputError as error:
        raise InputError(f"tariff.urdb ({path}): {error}") from None


def _tier(own_key: str, own: Any, common: Any) -> _Tier:
    key, number = ("tier", common) if own is None else (own_key, own)
    return _Tier(key, None if number is None else whole_number(f"tariff.{key}", number, 1))


def _one_rate(data: Any) -> dict[str, Any]:
    rates = _lowered(data).get("items", [data]) if isinstance(data, dict) else data
    if not isinstance(rates, list) or len(rates) != 1:
        count = len(rates) if isinstance(rates, list) else 0
        raise InputError(f"It holds {count} tariffs. Download the one that applies, by its label, in full detail.")
    _check_depth(rates)
    rate = _in_the_apis_words(_lowered(rates[0]))
    if "energyratestructure" not in rate:
        raise InputError("It has no energyratestructure. Download the tariff as JSON, in full detail.")
    return rate


def _check_depth(values: list[Any]) -> None:
    for _ in range(MAX_JSON_DEPTH):
        nested = (own.values() if isinstance(own, dict) else own for own in values if isinstance(own, dict | list))
        values = [value for own in nested for value in own]
    if values:
        raise InputError(f"It is nested over {MAX_JSON_DEPTH} levels deep, as no tariff is. Download it again.")


def _in_the_apis_words(rate: dict[str, Any]) -> dict[str, Any]:
    """The download of the whole database has the same content under other names."""
    renamed = {_BULK_NAMES.get(key, key): value for key, value in rate.items()}
    for key, value in list(renamed.items()):
        if key.endswith("sched"):
            renamed[f"{key}ule"] = value
        elif key.endswith("strux") and isinstance(value, list):
            stem = key.removesuffix("strux")
            renamed[f"{stem}structure"] = [_lowered(period).get(f"{stem}tiers") for period in value]
    return renamed


def _lowered(data: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in data.items() if value is not None} if isinstance(data, dict) else {}


def _tariff(rate: dict[str, Any], tiers: dict[str, _Tier], settings: dict[str, Any]) -> Tariff:
    chosen = {key: _chosen_tiers(rate, key, tiers[kind]) for key, kind in _STRUCTURES.items()}
    _check_tiers_are_used(rate, tiers)
    prices = {key: _prices(key, by_period) for key, by_period in chosen.items()}
    energy = prices["energyratestructure"][_schedule(rate, "energy", len(prices["energyratestructure"]))]
    left_out = unread_parts(rate)

    demand = _flat_charges(rate, prices["flatdemandstructure"], left_out)
    by_time = prices["demandratestructure"]
    if by_time.any():
        if any(charge.ratchet for charge in demand):
            left_out.append("any ratchet on its demand charges by time of use (only the flat one has it here)")
        demand += _charges(by_time, _schedule(rate, "demand", len(by_time)))
    if demand:
        _check_demand_units(rate, [*chosen["flatdemandstructure"], *chosen["demandratestructure"]], left_out)
    own_settings: dict[str, Any] = {"demand_minutes": rate.get("demandwindow") or 15}
    if "export_price" not in settings:
        own_settings |= _export_settings(rate, chosen["energyratestructure"], left_out)

    notes = [f"The tariff is {rate.get('name', 'unnamed')!s:.120}, of {rate.get('utility', 'no named utility')!s:.80}."]
    notes += _tier_notes(rate, tiers, prices)
    if missing := _MISSING_FROM.get(str(rate.get("servicetype")).strip().lower()):
        notes.append(
            f"The tariff's servicetype is {rate['servicetype']}, so its bill lacks {missing}. Unless [prices] holds "
            "that part, download the bundled tariff, or write both as rules."
        )
        warn_caller(notes[-1], DataWarning)
    if parts := ", ".join(left_out):
        notes.append(f"These parts of the tariff are not modelled, and are left out of the bill: {parts}.")
        warn_caller(notes[-1], DataWarning)
    return Tariff(energy, tuple(demand), notes=tuple(notes), **(own_settings | settings))


def _chosen_tiers(rate: dict[str, Any], key: str, tier: _Tier) -> list[dict[str, Any]]:
    """[period]. A period's last tier has no upper end, so it stands for any higher one."""
    periods = rate.get(key, [])
    if not isinstance(periods, list) or not all(isinstance(tiers, list) and tiers for tiers in periods):
        raise InputError(f"{key} must be a list of periods, each a list of tiers.")
    most = max(map(len, periods), default=0)
    for at, tiers in enumerate(periods):
        if len(tiers) == most > 1 and (tier.number is None or tier.number > most):
            kind = _STRUCTURES[key]
            listed = "; ".join(_described(number, each) for number, each in enumerate(tiers[:9], start=1))
            wrong = "" if tier.number is None else f"There is no tier {tier.number}: "
            raise InputError(
                f"{wrong}{key}[{at}] has {len(tiers)} tiers ({listed}), and tiers are not modelled. Name the one in "
                f"which the EVs' {kind} falls, on top of the building's, with {kind}_tier = 1 to {len(tiers)} under "
                "[tariff]."
            )
    return [_lowered(tiers[min(tier.number or 1, len(tiers)) - 1]) for tiers in periods]


def _described(number: int, tier: Any) -> str:
    keys = _lowered(tier)
    limit = f" up to {keys['max']!s:.20} {keys.get('unit', '')!s:.20}".rstrip() if "max" in keys else ""
    return f"{number}: {keys.get('rate', 0)!s:.20}{limit}"


def _has_tiers(rate: dict[str, Any], key: str) -> bool:
    return any(len(tiers) > 1 for tiers in rate.get(key, []))


def _check_tiers_are_used(rate: dict[str, Any], tiers: dict[str, _Tier]) -> None:
    used = {tiers[kind].key for key, kind in _STRUCTURES.items() if _has_tiers(rate, key)}
    for kind, tier in tiers.items():
        if tier.number is not None and tier.key not in used:
            of_what = "" if tier.key == "tier" else f" of {kind}"
            raise InputError(f"It has no tiers{of_what}, so tariff.{tier.key} selects nothing. Leave it out.")


def _tier_notes(rate: dict[str, Any], tiers: dict[str, _Tier], prices: dict[str, Array]) -> Iterator[str]:
    for key, kind in _STRUCTURES.items():
        if _has_tiers(rate, key):
            rates = ", ".join(f"{price:g}" for price in prices[key])
            unit = "kWh" if kind == "energy" else "kW"
            yield (
                f"All {kind} is billed at tier {tiers[kind].number} of {key}: {rates} a {unit}. That is right for what "
                "the EVs add while the site stays in that tier, but not for the whole site's bill."
            )


def _prices(key: str, by_period: list[dict[str, Any]]) -> Array:
    """[period]: `rate` + `adj`."""
    prices = []
    for at, tier in enumerate(by_period):
        if not tier.keys() & {"rate", "adj"}:
            raise InputError(f"{key}[{at}] has no rate. Give it one, which may be 0.")
        prices.append(sum(finite_number(f"{key}[{at}].{part}", tier.get(part, 0)) for part in ("rate", "adj")))
    return np.array(prices)


def _flat_charges(rate: dict[str, Any], prices: Array, left_out: list[str]) -> list[DemandCharge]:
    """Those on the month's highest peak. A ratchet raises only these, and not the charges by time of use."""
    ratchet = _lookback_share(rate, left_out)
    if not prices.any():
        if ratchet:
            left_out.append("demand ratchets, since it has no flat demand charge for them to raise")
        return []
    period = _periods(rate, "flatdemandmonths", (12,), len(prices))
    if not ratchet:
        return _charges(prices, np.broadcast_to(period[:, None, None], CALENDAR))
    by_month = np.array([not_negative("A demand rate", float(price)) for price in prices[period]])
    if not by_month.any():
        return []
    months = whole_number("lookbackrange", rate.get("lookbackrange", 0), 0, MAX_RATCHET_MONTHS)
    counting = rate.get("lookbackmonths", [False] * 12)
    if not isinstance(counting, list) or len(counting) != 12 or not all(each in (0, 1) for each in counting):
        raise InputError("lookbackmonths must be true or false for each of the 12 months.")
    if not months and not any(counting):
        left_out.append(f"how far its ratchet looks back (it does not say, so {USUAL_RATCHET_MONTHS} months are taken)")
    charge = DemandCharge(
        price=float(by_month.max()),
        applies=np.ones(CALENDAR, bool),
        ratchet=ratchet,
        ratchet_months=months or USUAL_RATCHET_MONTHS,
        price_factors=tuple(by_month / by_month.max()),
    )
    return [charge._replace(sets_ratchet=tuple(map(float, counting))) if any(counting) else charge]


def _lookback_share(rate: dict[str, Any], left_out: list[str]) -> float:
    """The database means a share, but some of its tariffs give percent."""
    key = "lookbackpercent"
    given = finite_number(key, rate.get(key, 0))
    by_month = rate.get("demandratchetpercentage")
    if holds_a_number(by_month):
        if not given and isinstance(by_month, list) and by_month == by_month[:1] * 12:
            key = "demandratchetpercentage"
            given = finite_number(key, by_month[0])
        elif by_month != [given] * 12:
            left_out.append("demand ratchets by demandratchetpercentage, which differ by month")
    if not 1 < given <= _PERCENT:
        return ratchet_share(key, given)
    warn_caller(f"{key} is {given:g}, which is taken as {given:g}%.", DataWarning)
    return given / _PERCENT


def _export_settings(rate: dict[str, Any], by_period: list[dict[str, Any]], left_out: list[str]) -> dict[str, Any]:
    """From `dgrules`, which says how solar output is paid for."""
    rule = str(rate.get("dgrules", "")).strip().lower()
    if not rule and str(rate.get("usenetmetering")).lower() in ("true", "1"):  # the older way to say so
        rule = _NET_METERING
    sell_rates = {finite_number("A sell rate", tier.get("sell", 0)) for tier in by_period}
    if rule == _NET_METERING:
        if holds_a_number(list(sell_rates)):
            left_out.append("sell rates, since under net metering all export is credited at the price of import")
        return {"export_price": "retail"}
    if rule == _SELL_ALL:
        return {"sells_all_solar": True}
    if rule == _HOURLY_NET_BILLING:
        left_out.append("the netting of import and export within each hour")
    elif rule not in ("", _NET_BILLING):
        left_out.append(f"its rule for export, {rate['dgrules']!s:.60} (set tariff.export_price)")
    if rule in (_NET_BILLING, _HOURLY_NET_BILLING) and len(sell_rates) == 1:
        return {"export_price": sell_rates.pop()}
    if holds_a_number(list(sell_rates)):
        left_out.append("sell rates (set tariff.export_price)")
    return {}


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


def _check_demand_units(rate: dict[str, Any], tiers: list[dict[str, Any]], left_out: list[str]) -> None:
    """The tariff may name them, and so may each tier."""
    named = [*(rate.get(key, "kW") for key in _DEMAND_UNITS), *(tier.get("unit", "kW") for tier in tiers)]
    for unit in sorted({str(unit).strip().lower() for unit in named} - {"kw"}):
        if unit != "kva":
            raise InputError(
                f"Its demand charges are per {unit!r:.40}, not per kW. Write them as tariff.demand instead, with the "
                "price of a kW for a whole month."
            )
        left_out.append("the power factor (kVA are taken as kW)")
