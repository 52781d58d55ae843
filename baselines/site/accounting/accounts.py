"""From a schedule to money and service, by month. A test holds that the env's rewards sum to the same."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.site.accounting.schedules import Entries
from ev_bandit_env.site import money
from ev_bandit_env.site.bill import Bill, bill
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

ON_KW = 1e-6  # less is rounding error
SHORT_KWH = 0.1  # an EV that lacks less is taken as full
_KWH_DECIMALS = 9
TURNED_AWAY = "turned_away"
CAPACITY_COST = "capacity_cost"
FURTHER_SUMS = ["carbon_kg", "battery_cycles", "discharged_kwh", CAPACITY_COST, TURNED_AWAY]  # where a site has them
SUMS = ["profit", *money.TERM_NAMES, "site_bill", "sessions", "wanted_kwh", "delivered_kwh", "left_short", "starts"]


class Flows(NamedTuple):
    """Two schedules that are never negative. Only a plan for a bound may draw and give in one slot."""

    drawn: Array
    given: Array

    @classmethod
    def of(cls, schedule: Array) -> "Flows":
        return cls(np.maximum(schedule, 0), np.maximum(-schedule, 0))


def gross_of(span: Span, entries: Entries) -> Array:
    """[entry]: the kW at the meter for each kW that is drawn at the plug."""
    return span.site.wiring.offers["gross"][span.stays.connector][entries.ev]


def ev_power(span: Span, entries: Entries, kw: Array) -> Array:
    """[slot]: the EVs' total kW at the meter."""
    return _ev_power(span, entries, Flows.of(kw))


def _ev_power(span: Span, entries: Entries, flows: Flows) -> Array:
    gross = gross_of(span, entries)
    at_meter_kw = entries.of_evs(flows.drawn) * gross - entries.of_evs(flows.given) / gross
    return np.bincount(entries.slot, at_meter_kw, len(span)).astype(float)


def _delivered_kw(span: Span, entries: Entries, flows: Flows) -> Array:
    """[entry]: what counts toward the energy that its EV wants."""
    return entries.of_evs(flows.drawn) - entries.of_evs(flows.given) / span.site.facility.storage.discharging.efficiency


def service(span: Span, entries: Entries, flows: Flows) -> tuple[Array, Array]:
    """[session]: the kWh that it got, less what it gave back, and how often its charging started."""
    sessions = len(span.stays.kwh)
    is_on = entries.of_evs(flows.drawn) > ON_KW
    was_on = np.zeros(len(is_on), bool)
    was_on[1:] = is_on[:-1] & (entries.ev[1:] == entries.ev[:-1])
    delivered_kwh = np.bincount(entries.ev, _delivered_kw(span, entries, flows), sessions) * span.timeline.hours
    return delivered_kwh, np.bincount(entries.ev[is_on & ~was_on], minlength=sessions)


def stored_kwh(span: Span, battery_kw: Array) -> Array:
    """[slot]: at its end."""
    battery = span.site.facility.storage.battery
    changes_kw = np.where(battery_kw > 0, battery_kw * battery.one_way, battery_kw / battery.one_way)
    return np.cumsum(changes_kw * span.timeline.hours).round(_KWH_DECIMALS) + 0.0


def accounts(span: Span, entries: Entries, flows: Flows) -> pd.DataFrame:
    """`SUMS` and `peak_kw` for each month, and those of `FURTHER_SUMS` that the site has.

    A session counts in the month of its arrival, and power in that of its slot.
    """
    facility = span.site.facility
    wanted = span.stays.kwh
    delivered, starts = service(span, entries, flows)
    added_kw = _ev_power(span, entries, flows) + entries.of_battery(flows.drawn - flows.given, len(span))
    with_evs = bill(span, added_kw)
    measures = _measures(span, entries, flows, np.maximum(wanted - delivered, 0), added_kw, with_evs)
    terms = {term.name: _by_month(span, term, measures[term.measure]) for term in money.TERMS}

    def monthly(by_session: Array) -> Array:
        return np.bincount(span.month[span.stays.arrives], by_session, len(span.months)).astype(float)

    columns = {
        "profit": money.profit_of(terms),
        **terms,
        "site_bill": with_evs.energy + with_evs.demand,
        "sessions": monthly(np.ones(len(wanted))).astype(int),
        "wanted_kwh": monthly(wanted),
        "delivered_kwh": monthly(delivered),
        "left_short": monthly(wanted - delivered >= SHORT_KWH).astype(int),
        "starts": monthly(starts).astype(int),
        "peak_kw": with_evs.peak_kw,
    }
    hours = span.timeline.hours
    if facility.has_carbon:
        kg = measures[money.IMPORTED_KWH].amount * span.during(span.timeline.carbon)
        columns["carbon_kg"] = np.bincount(span.month, kg, len(span.months))
    if facility.has_battery:
        battery = facility.storage.battery
        emptied_kwh = entries.of_battery(flows.given, len(span)) * hours / battery.one_way
        columns["battery_cycles"] = np.bincount(span.month, emptied_kwh / battery.kwh, len(span.months))
    if facility.has_discharging:
        columns["discharged_kwh"] = monthly(np.bincount(entries.ev, entries.of_evs(flows.given) * hours, len(wanted)))
    if span.site.generated:
        columns[TURNED_AWAY] = span.turned_away
    return pd.DataFrame(columns, span.months)


def with_capacity_cost(months: pd.DataFrame, span: Span, keeps_limit: bool) -> pd.DataFrame:
    """Accounts that also pay for the connection: for the limit, or for their own peak if they pass it or keep none."""
    site = span.site
    if not site.capacity_price:
        return months
    contracted_kw = max(months["peak_kw"].max(), (site.limit_kw or 0) * keeps_limit)
    cost = site.capacity_price * contracted_kw * span.month_shares
    return months.assign(profit=months["profit"] - cost, site_bill=months["site_bill"] + cost, **{CAPACITY_COST: cost})


class _Measured(NamedTuple):
    """One of the measures of `money`, in any number of parts."""

    amount: Array
    slot: Array  # whose price it takes
    month: Array  # in which it counts


def _measures(
    span: Span, entries: Entries, flows: Flows, unmet_kwh: Array, added_kw: Array, with_evs: Bill
) -> dict[int, _Measured]:
    hours = span.timeline.hours
    came_in = span.month[span.stays.arrives]
    net_kw = span.during(span.timeline.net_kw)
    imported_kw = np.maximum(net_kw + added_kw, 0) - np.maximum(net_kw, 0)
    battery, discharging, _ = span.site.facility.storage
    given_by_cars_kw = np.bincount(entries.slot, entries.of_evs(flows.given), len(span))
    wear = discharging.wear_price * given_by_cars_kw + battery.wear_price * entries.of_battery(flows.given, len(span))
    without_evs = bill(span, np.zeros(len(span)))
    months = np.arange(len(span.months))
    first_slots = np.searchsorted(span.month, months)
    return {
        money.DELIVERED_KWH: _Measured(_delivered_kw(span, entries, flows) * hours, entries.slot, came_in[entries.ev]),
        money.UNMET_KWH: _Measured(unmet_kwh, span.stays.leaves - 1, came_in),
        money.WEAR: _Measured(wear * hours, np.arange(len(span)), span.month),
        money.IMPORTED_KWH: _Measured(imported_kw * hours, np.arange(len(span)), span.month),
        money.ENERGY_BILL: _Measured(with_evs.energy - without_evs.energy, first_slots, months),
        money.DEMAND_BILL: _Measured(with_evs.demand - without_evs.demand, first_slots, months),
    }


def _by_month(span: Span, term: money.MoneyTerm, measured: _Measured) -> Array:
    prices = span.during(money.prices_of(term, span.timeline))[measured.slot]
    return np.bincount(measured.month, measured.amount * prices, len(span.months)).astype(float)
