"""What a backtest of a site assumes, in sentences for the report."""

import numpy as np

from ev_bandit_env.site.model import Site
from ev_bandit_env.site.tariff.charges import DemandCharge
from ev_bandit_env.support.arrays import Array


def assumptions(site: Site) -> list[str]:
    return [
        _profit(site),
        _energy_prices(site),
        _demand_charges(site),
        *_connection(site),
        _what_the_bill_covers(site),
        _chargers(site),
        _circuits(site),
        f"{site.assumed_cars} {_losses(site)}",
        *_storage(site),
        *_carbon(site),
        _drivers(site),
        "Uncontrolled charging gives every EV all that it can take from its arrival, and keeps only built-in limits.",
    ]


def _profit(site: Site) -> str:
    if site.is_free:
        return "Charging is free, and has no penalty. Profit is then only what the EVs add to the bill, with a minus."
    return (
        f"Drivers pay {site.sell_price:g} {site.currency or ''} a kWh, and each kWh that the log shows but a policy "
        f"fails to deliver costs a notional {site.unmet_penalty:g} more. Profit is sales, less that penalty, less "
        "what the EVs add to the bill."
    )


def _energy_prices(site: Site) -> str:
    tariff = f"The tariff's energy costs {_range(site.tariff.energy)} {site.currency or ''} a kWh"
    if site.prices is None:
        return f"{tariff}."
    known = f"published at {site.published} the day before" if site.published else "known only as each begins"
    return f"{tariff}, plus wholesale prices that are {known}."


def _demand_charges(site: Site) -> str:
    if not site.tariff.demand:
        return "The tariff has no demand charge."
    prices = ", ".join(map(_charge, site.tariff.demand))
    minutes = site.facility.window_minutes
    return (
        f"Demand charges are {prices} {site.currency or ''} for each kW of a month's highest {minutes}-minute mean, "
        "each in its own hours. A part of a month is charged by its share of days."
    )


def _connection(site: Site) -> list[str]:
    price = f"{site.capacity_price:g} {site.currency or ''}".strip()
    sentence = f"Each kW of the limit costs {price} a month. Uncontrolled charging pays that on its own peak."
    return [sentence] if site.capacity_price else []


def _charge(charge: DemandCharge) -> str:
    if charge.is_yearly:
        return f"{charge.price:g} (on the year's peak instead)"
    if charge.ratchet:
        return f"{charge.price:g} (on {charge.ratchet:.0%} of the last {charge.ratchet_months} months' peak at least)"
    return f"{charge.price:g}"


def _what_the_bill_covers(site: Site) -> str:
    building = "no building" if site.base_load is None else "the building"
    export_price = site.tariff.export_price
    sold_at = f"the {export_price} price" if isinstance(export_price, str) else f"{export_price:g} a kWh"
    solar = f"solar output, whose surplus earns {sold_at}" if site.facility.has_solar else "no solar"
    return (
        f"The bill covers the EVs, {building} and {solar}. Fixed fees, and the cost of chargers and wiring, are left "
        "out."
    )


def _chargers(site: Site) -> str:
    wiring = site.wiring
    sentences = [f"There are {site.facility.hardware.counted}, of {_range(wiring.kw)} kW."]
    if wiring.min_kw.any():
        sentences.append(f"A charger is off, or gives {_range(wiring.min_kw)} kW at least.")
    if wiring.offers["step_kw"].any():
        sentences.append(f"Its power goes in steps of {_range(wiring.offers['step_kw'])} kW.")
    if len(sentences) == 1:
        sentences.append("A charger can give any lower power.")
    if not wiring.offers["pauses"].all():
        sentences.append(f"Connectors that never pause a charge: {(~wiring.offers['pauses']).sum():,}.")
    return " ".join(sentences)


def _circuits(site: Site) -> str:
    sentences = []
    if site.circuits:
        sentences.append(f"Circuits with limits of their own: {len(site.circuits)}.")
    if site.limit_amps is not None:
        sentences.append(f"Each line of the grid connection carries {site.limit_amps:g} A at most.")
    if site.wiring.has_amp_limits:
        sentences.append("Limits in amps hold on each of the three lines.")
    else:
        sentences.append("Limits are in kW, and no line's amps are checked.")
    return " ".join(sentences)


def _losses(site: Site) -> str:
    if not site.facility.has_losses:
        return "There are no losses."
    return f"The chargers' efficiency is {_range(1 / site.wiring.offers['gross'])}."


def _storage(site: Site) -> list[str]:
    battery, discharging, export_kw = site.facility.storage
    sentences = []
    if site.facility.has_battery:
        sentences.append(
            f"The site's battery has {battery.kwh:g} kWh and {battery.kw:g} kW, and starts empty. Its round trip keeps "
            f"{battery.efficiency:.0%}, and each kWh that it gives costs {battery.wear_price:g} in wear."
        )
    if site.facility.has_discharging:
        sentences.append(
            f"At {np.count_nonzero(discharging.kw):,} connectors, {discharging.share:.0%} of the cars can discharge, "
            f"to {discharging.lend_kwh:g} kWh below their charge on arrival. A driver gets {discharging.wear_price:g} "
            "for each kWh."
        )
    if sentences:
        sentences.append(f"Storage may export {export_kw:g} kW." if export_kw else "Storage never exports.")
    return sentences


def _carbon(site: Site) -> list[str]:
    sentence = (
        f"Carbon is the intensity in {getattr(site.carbon, 'name', None) or 'the series'} times what is added to the "
        f"import, at a notional {site.carbon_price:g} a kg. Export earns no credit."
    )
    return [sentence] if site.facility.has_carbon else []


def _drivers(site: Site) -> str:
    slots = f"Time runs in slots of {site.slot_minutes} minutes."
    if site.generated is None:
        return f"{slots} Drivers come, leave and want what the log shows, whatever the policy."
    return f"{slots} {site.generated.label} Drivers come, leave and want the same under every policy."


def _range(values: Array) -> str:
    if values.max() > values.min():
        return f"{values.min():g} to {values.max():g}"
    return f"{values.min():g}"
