"""The bundles of arrays that the kernel takes."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array

INFO = ("revenue", "penalty", "energy_cost", "demand_charge", "unmet_kwh", "ev_kw", "site_kw")
REVENUE, PENALTY, ENERGY_COST, DEMAND_CHARGE, UNMET_KWH, EV_KW, SITE_KW, REWARD, DONE = range(9)  # of Batch.outcome

CLOCK = np.dtype(
    [
        ("slot", np.int64),
        ("stop", np.int64),  # the slot at which the episode ends
        ("end_day", np.int64),  # the day after the span's last
        ("session", np.int64),  # the next to arrive
        ("end_session", np.int64),
        ("month", np.int64),  # of the open bill, from 0
        ("month_end", np.int64),  # the day after that bill's last
        ("month_share", np.float64),  # of that month's days, in the span
    ]
)


class Terms(NamedTuple):
    slot_minutes: int
    window_minutes: int
    hours: float  # in a slot
    sell_price: float
    unmet_penalty: float
    kw_scale: float  # of the observation: the grid limit, or else all connectors' power
    demand_prices: Array  # [charge]
    windows: Array  # bool [month, window of the week, charge]


class Calendar(NamedTuple):
    """[slot], but for the last three."""

    week_minute: Array
    window: Array  # of the week, in which the slot begins
    day: Array
    price: Array
    export_price: Array
    net_kw: Array  # base load less solar
    room_kw: Array
    known_until: Array
    seen_price: Array  # float32: the price as observed once it is known
    seen_tariff: Array  # and until then
    seen_now: Array  # float32 [slot, feature]: the part of the observation that depends on the slot alone
    month: Array  # [day]
    month_end: Array  # [day]: the first day of the next month
    month_days: Array  # [day]


class Batch(NamedTuple):
    """Everything that changes, with a leading lane axis. Meter 0 is the site's, and 1 the building's alone."""

    clock: Array  # CLOCK
    arrived: Array  # int32 [lane, connector]: the slot
    leaves: Array  # int32 [lane, connector]: the slot, or 0 if empty
    wants: Array  # [lane, connector]: kWh
    had: Array  # [lane, connector]: kWh
    told_leaves: Array  # float32 [lane, connector]: the slot, or NaN
    told_kwh: Array  # [lane, connector], or NaN
    power: Array  # [lane, connector]: kW in the last step
    peaks: Array  # [lane, meter, charge]: kW
    window_kw: Array  # [lane, meter]: what the open demand window has added to its mean
    outcome: Array  # [lane, DONE + 1]


def empty_batch(lanes: int, connectors: int, charges: int) -> Batch:
    shape = (lanes, connectors)
    return Batch(
        clock=np.zeros(lanes, CLOCK),
        arrived=np.zeros(shape, np.int32),
        leaves=np.zeros(shape, np.int32),
        wants=np.zeros(shape),
        had=np.zeros(shape),
        told_leaves=np.full(shape, np.nan, np.float32),
        told_kwh=np.full(shape, np.nan),
        power=np.zeros(shape),
        peaks=np.zeros((lanes, 2, charges)),
        window_kw=np.zeros((lanes, 2)),
        outcome=np.zeros((lanes, DONE + 1)),
    )


def terms_of(line: Timeline) -> Terms:
    site = line.site
    money, scale = (site.sell_price, site.unmet_penalty), site.limit_kw or float(site.wiring.kw.sum())
    return Terms(site.slot_minutes, line.window_minutes, line.hours, *money, scale, line.demand_prices, line.windows)


def calendar_of(line: Timeline, terms: Terms) -> Calendar:
    slots, worth = line.slots, line.site.worth
    turns = 2 * np.pi * np.stack([slots.minute / 1440, slots.week_minute / (7 * 1440)])
    powers = np.stack([line.base_kw, line.solar_kw]) / terms.kw_scale
    now = [*np.sin(turns), *np.cos(turns), slots.week_minute >= 5 * 1440, *_squashed(powers)]
    now.append(slots.week_minute % terms.window_minutes / terms.window_minutes)
    days = np.asarray(slots.dates.days_in_month, np.int64)
    return Calendar(
        week_minute=slots.week_minute,
        window=slots.week_minute // terms.window_minutes,
        day=slots.day,
        price=line.price,
        export_price=line.export_price,
        net_kw=line.net_kw,
        room_kw=line.room_kw,
        known_until=line.known_until,
        seen_price=_squashed(line.price / worth),
        seen_tariff=_squashed(line.tariff_price / worth),
        seen_now=np.ascontiguousarray(np.column_stack(now), np.float32),
        month=line.month,
        month_end=np.arange(len(days)) + days - np.asarray(slots.dates.day) + 1,
        month_days=days,
    )


def _squashed(values: Array) -> Array:
    """A series has no value just past its end, where only an episode's last observation looks."""
    return np.nan_to_num(values / (1 + np.abs(values))).astype(np.float32)
