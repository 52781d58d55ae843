"""From a schedule to money and service, by month. A test holds that the env's rewards sum to the same."""

import numpy as np
import pandas as pd

from baselines.site.schedules import Entries
from ev_bandit_env.site.bill import bill
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

ON_KW = 1e-6  # less is rounding error
SHORT_KWH = 0.1  # an EV that lacks less is taken as full
TURNED_AWAY = "turned_away"  # a further sum, where the sessions are generated
SUMS = [
    "profit",
    "revenue",
    "penalty",
    "energy_cost",
    "demand_charge",
    "site_bill",
    "sessions",
    "wanted_kwh",
    "delivered_kwh",
    "left_short",
    "starts",
]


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
    site = span.site
    wanted = span.stays.kwh
    delivered, starts = service(span, entries, kw)
    with_evs = bill(span, ev_power(span, entries, kw))
    without_evs = bill(span, np.zeros(len(span)))

    def monthly(by_session: Array) -> Array:
        return np.bincount(span.month[span.stays.arrives], by_session, len(span.months)).astype(float)

    costs = {
        "penalty": monthly(np.maximum(wanted - delivered, 0)) * site.unmet_penalty,
        "energy_cost": with_evs.energy - without_evs.energy,
        "demand_charge": with_evs.demand - without_evs.demand,
    }
    revenue = monthly(delivered) * site.sell_price
    columns = {
        "profit": revenue - sum(costs.values()),
        "revenue": revenue,
        **costs,
        "site_bill": with_evs.energy + with_evs.demand,
        "sessions": monthly(np.ones(len(wanted))).astype(int),
        "wanted_kwh": monthly(wanted),
        "delivered_kwh": monthly(delivered),
        "left_short": monthly(wanted - delivered >= SHORT_KWH).astype(int),
        "starts": monthly(starts).astype(int),
        "peak_kw": with_evs.peak_kw,
    }
    if site.generated:
        columns[TURNED_AWAY] = span.turned_away
    return pd.DataFrame(columns, span.months)
