"""What a backtest of a site assumes, in sentences for the report."""

from ev_bandit_env.site.model import Site
from ev_bandit_env.support.arrays import Array


def assumptions(site: Site) -> list[str]:
    return [
        _profit(site),
        _energy_prices(site),
        _demand_charges(site),
        _what_the_bill_covers(site),
        _chargers(site),
        f"Time runs in slots of {site.slot_minutes} minutes. Drivers come, leave and want what the log shows, whatever "
        "the policy. An EV takes full power until it is full, with no losses.",
        "Uncontrolled charging gives every EV full power on arrival, and ignores every limit.",
    ]


def _profit(site: Site) -> str:
    return (
        f"Drivers pay {site.sell_price:g} {site.currency or ''} a kWh, and each kWh that the log shows but a policy "
        f"fails to deliver costs a further {site.unmet_penalty:g}. Profit is sales, less that penalty, less what the "
        "EVs add to the bill."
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
    prices = ", ".join(f"{charge.price:g}" for charge in site.tariff.demand)
    minutes = max(site.tariff.demand_minutes, site.slot_minutes)
    return (
        f"Demand charges are {prices} {site.currency or ''} for each kW of a month's highest {minutes}-minute mean, "
        "each in its own hours. A part of a month is charged by its share of days."
    )


def _what_the_bill_covers(site: Site) -> str:
    building = "no building" if site.base_load is None else "the building"
    solar = "no solar" if site.solar is None else "solar output"
    return (
        f"The bill covers the EVs, {building} and {solar}. Fixed fees, and the cost of chargers and wiring, are left "
        "out."
    )


def _chargers(site: Site) -> str:
    kw = site.wiring.kw
    sentences = [f"There are {len(kw):,} connectors of {_range(kw)} kW."]
    if site.circuits:
        sentences.append(f"Circuits with limits of their own: {len(site.circuits)}.")
    if site.min_kw:
        sentences.append(f"A charger is off, or gives {site.min_kw:g} kW at least.")
    else:
        sentences.append("A charger can give any lower power.")
    return " ".join(sentences)


def _range(values: Array) -> str:
    if values.max() > values.min():
        return f"{values.min():g} to {values.max():g}"
    return f"{values.min():g}"
