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
TURNED_AWAY = "turned_away"  # a further sum, where the sessions are generated
CAPACITY_COST = "capacity_cost"  # another, where the connection has a price
SUMS = ["profit", *money.TERM_NAMES, "site_bill", "sessions", "wanted_kwh", "delivered_kwh", "left_short", "starts"]


def ev_power(span: Span, entries: Entries, kw: Array) -> Array:
    """[slot]: the EVs' total kW."""
    return np.bincount(entries.slot, kw, len(span)).astype(float)


def service(span: Span, entries: Entries, kw: Array) -> tuple[Array, Array]:
    """[session]: the kWh that it got, and how often its charging started."""
    sessions = len(span.stays.kwh)
    is_on = kw > ON_KW
    was_on = np.zeros(len(kw), bool)
    was_on[1:] = is_on[:-1] & (entries.ev[1:] == entries.ev[:-1])
    delivered_kwh = np.bincount(entries.ev, kw, sessions) * span.timeline.hours
    return delivered_kwh, np.bincount(entries.ev[is_on & ~was_on], minlength=sessions)


def accounts(span: Span, entries: Entries, kw: Array) -> pd.DataFrame:
    """`SUMS` and `peak_kw` for each month.

    A session counts in the month of its arrival, and power in that of its slot.
    """
    wanted = span.stays.kwh
    delivered, starts = service(span, entries, kw)
    with_evs = bill(span, ev_power(span, entries, kw))
    measures = _measures(span, entries, kw, np.maximum(wanted - delivered, 0), with_evs)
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


def _measures(span: Span, entries: Entries, kw: Array, unmet_kwh: Array, with_evs: Bill) -> dict[int, _Measured]:
    hours = span.timeline.hours
    came_in = span.month[span.stays.arrives]
    net_kw = span.during(span.timeline.net_kw)
    imported_kw = np.maximum(net_kw + ev_power(span, entries, kw), 0) - np.maximum(net_kw, 0)
    without_evs = bill(span, np.zeros(len(span)))
    months = np.arange(len(span.months))
    first_slots = np.searchsorted(span.month, months)
    return {
        money.DELIVERED_KWH: _Measured(kw * hours, entries.slot, came_in[entries.ev]),
        money.UNMET_KWH: _Measured(unmet_kwh, span.stays.leaves - 1, came_in),
        money.IMPORTED_KWH: _Measured(imported_kw * hours, np.arange(len(span)), span.month),
        money.ENERGY_BILL: _Measured(with_evs.energy - without_evs.energy, first_slots, months),
        money.DEMAND_BILL: _Measured(with_evs.demand - without_evs.demand, first_slots, months),
    }


def _by_month(span: Span, term: money.MoneyTerm, measured: _Measured) -> Array:
    prices = span.during(money.prices_of(term, span.timeline))[measured.slot]
    return np.bincount(measured.month, measured.amount * prices, len(span.months)).astype(float)
