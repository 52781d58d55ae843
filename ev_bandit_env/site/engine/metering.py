"""The bill, slot by slot. `site.bill` works out the same from a whole schedule, and a test holds the two together."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine import arrays
from ev_bandit_env.site.engine.arrays import WITH_EVS, WITHOUT_EVS, SiteBatch, SiteModel
from ev_bandit_env.site.money import (
    DELIVERED_KWH,
    DEMAND_BILL,
    ENERGY_BILL,
    IMPORTED_KWH,
    TERMS,
    UNMET_KWH,
    USUAL_TERMS,
    WEAR,
)
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined

_SIGNS = np.array([term.sign for term in TERMS], float)
_MEASURED = np.array([term.measure for term in TERMS], np.uint64)


class Exchange(NamedTuple):
    """What flowed in one slot. Each power is net of what was given back."""

    delivered_kw: float  # that counts toward what the EVs want
    ev_kw: float  # at the site's meter
    battery_kw: float
    wear: float  # in money


@inlined
def pay(model: SiteModel, batch: SiteBatch, lane: int, flowed: Exchange, unmet_kwh: float) -> None:
    """Measure the slot against the building alone, and book each term of money and the reward."""
    terms = model.terms
    now = model.tables.slots[batch.clock[lane]["slot"]]
    added_kw = flowed.ev_kw + flowed.battery_kw
    imported = max(now["net_kw"] + added_kw, 0.0)
    imported_without = max(now["net_kw"], 0.0)
    bought_kw = imported - imported_without
    solar_kw = added_kw - bought_kw  # by which the export falls
    demand_charge = meter_slot(model, batch, lane, WITH_EVS, imported)
    demand_charge_without = meter_slot(model, batch, lane, WITHOUT_EVS, imported_without)

    outcome = batch.outcome[lane]
    outcome[arrays.EV_KW] = flowed.ev_kw
    outcome[arrays.SITE_KW] = now["net_kw"] + added_kw
    outcome[arrays.LEFT_UNMET_KWH] = unmet_kwh
    measured = outcome[arrays.FIRST_MEASURE :]
    measured[DELIVERED_KWH] = flowed.delivered_kw * terms.hours
    measured[WEAR] = flowed.wear
    measured[UNMET_KWH] = unmet_kwh
    measured[IMPORTED_KWH] = bought_kw * terms.hours
    measured[ENERGY_BILL] = (bought_kw * now["price"] + solar_kw * now["export_price"]) * terms.hours
    measured[DEMAND_BILL] = demand_charge - demand_charge_without + batch.clock[lane]["due"]
    batch.clock[lane]["due"] = 0.0

    outcome[arrays.REWARD] = _book(now, outcome, 0, USUAL_TERMS)
    if terms.has_further_terms:
        outcome[arrays.CARBON_KG] = measured[IMPORTED_KWH] * now["carbon"]
        outcome[arrays.REWARD] += _book(now, outcome, USUAL_TERMS, len(_SIGNS))


@inlined
def _book(now: Record, outcome: Array, first_term: int, end_term: int) -> float:
    """It returns what these terms add to the reward."""
    reward = 0.0
    for term in range(first_term, end_term):
        outcome[term] = outcome[arrays.FIRST_MEASURE :][_MEASURED[term]] * now["money_prices"][term]
        reward += _SIGNS[term] * outcome[term]
    return reward


@inlined
def meter_slot(model: SiteModel, batch: SiteBatch, lane: int, meter: int, imported_kw: float) -> float:
    """Add a slot to the demand windows that it lies in, and return what the rise of the peaks costs."""
    terms = model.terms
    clock = batch.clock[lane]
    peaks = batch.peaks[lane, meter]
    now = model.tables.slots[clock["slot"]]
    minute = now["tariff_minute"]
    window = now["window"]
    slot_end = minute + terms.slot_minutes
    cost = 0.0
    while minute < slot_end:
        window_end = (window + 1) * terms.window_minutes
        until = min(slot_end, window_end)
        mean_kw = batch.window_kw[lane, meter] + imported_kw * (until - minute) / terms.window_minutes
        for charge in range(len(peaks)):
            if not terms.windows[clock["month"], window, charge]:
                continue
            if mean_kw > peaks[charge]:
                cost += cost_of(mean_kw - peaks[charge], terms.charges[charge], clock)
                peaks[charge] = mean_kw
            if terms.charges[charge]["ratchet"] > 0:
                measured = batch.measured[lane, meter, charge]
                this_month = clock["bills"] % len(measured)
                measured[this_month] = max(measured[this_month], mean_kw)
        batch.window_kw[lane, meter] = 0.0 if until == window_end else mean_kw
        minute = until
        window += 1
    return cost


@inlined
def open_bill_if_due(model: SiteModel, batch: SiteBatch, lane: int) -> None:
    """At the start of an episode, and of each month within its days."""
    clock = batch.clock[lane]
    today = model.tables.slots[clock["slot"]]["day"]
    if not clock["month_end"] <= today < clock["end_day"]:
        return
    day = model.tables.days[today]
    clock["month"] = day["month"]
    clock["month_end"] = min(day["month_end"], clock["end_day"])
    clock["month_share"] = (clock["month_end"] - today) / day["month_days"]
    clock["bills"] += 1
    is_new_year = today >= clock["year_end"]
    if is_new_year:
        clock["year_end"] = min(day["year_end"], clock["end_day"])
        clock["year_share"] = (clock["year_end"] - today) / day["year_days"]
    for at, charge in enumerate(model.terms.charges):
        if is_new_year or not charge["is_yearly"]:
            for meter in (WITH_EVS, WITHOUT_EVS):
                batch.peaks[lane, meter, at] = _floor_kw(charge, clock, batch.measured[lane, meter, at])
            clock["due"] += cost_of(batch.peaks[lane, WITH_EVS, at] - batch.peaks[lane, WITHOUT_EVS, at], charge, clock)


@inlined
def _floor_kw(charge: Record, clock: Record, measured: Array) -> float:
    """What a ratchet bills a new month on at least. That month also gets its place among the `measured` peaks."""
    highest_kw = 0.0
    for ago in range(1, charge["ratchet_months"] + 1):
        if charge["sets_ratchet"][(clock["month"] - ago) % 12]:
            highest_kw = max(highest_kw, measured[(clock["bills"] - ago) % len(measured)])
    measured[clock["bills"] % len(measured)] = 0.0
    return charge["ratchet"] * highest_kw


@inlined
def cost_of(kw: float, charge: Record, clock: Record) -> float:
    """Of so much peak, for the share of the month or of the year that the episode covers."""
    return kw * charge["price"][clock["month"]] * (clock["year_share"] if charge["is_yearly"] else clock["month_share"])
