"""The cap on a site's import, under each demand charge. The market may use all that it leaves the EVs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.tariff.rules import export_prices
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel
from ev_bandit_env.support.errors import InputError

CapRule = Callable[[Knowledge], Any]  # it gives the kW for all demand charges, or for each

PLAN_DAYS = 7  # between two choices of the caps. Choosing daily lowers them toward a bill's end, and earns less.
DAYS = 56  # whose sessions are replayed
BUILDING_DAYS = 14  # whose load and solar are repeated beside them, since those follow the season
FEWEST_DAYS = 3  # with less of a past, there is no cap
BUILDING_QUANTILE = 0.85  # of the building's daily peaks: what it is taken to reach by itself
HALVINGS = 7  # of the range in which a cap is looked for
# Bids serve the urgent EVs first, and so need less than equal shares do. These were chosen on validation weeks.
SHARE_OF_EQUAL = {"truth": 0.95, "stated": 1.0, "nothing": 1.0}


class _Replay(NamedTuple):
    """The recent days. Arrays are [slot] from their first."""

    stays: Stays
    net_kw: Array
    room_kw: Array  # under the grid's limit
    applies: Array  # bool [slot, charge]
    margin: Array  # of a kWh imported
    solar_margin: Array  # and of one that would have been exported
    slot_hours: float


def cap_rule_of(cap: Any) -> CapRule:
    """From a user's `cap`: None, a rule, or kW."""
    if cap is None:
        return usual_caps
    return cap if callable(cap) else partial(_fixed_caps, cap)


def _fixed_caps(kw: Any, now: Knowledge) -> Any:
    return kw


def caps_by(rule: CapRule, now: Knowledge) -> Array:
    """The rule's kW, checked."""
    charges = now.layout.charges
    given = rule(now)
    caps_kw = np.asarray(given)
    if caps_kw.dtype.kind not in "iuf" or caps_kw.shape not in ((), (charges,)) or not (caps_kw >= 0).all():
        raise InputError(
            f"cap must give kW of 0 or more: one number, or one for each of the {charges} demand charges. "
            f"It gave {given!r:.60} at {now.time}."
        )
    if not charges and np.isfinite(caps_kw).any():
        raise InputError("A cap holds in a demand charge's hours, and this site has none. Set its limit_kw instead.")
    return caps_kw


def usual_caps(now: Knowledge) -> Array:
    """[charge]: the caps that would have paid best on the last eight weeks' sessions, had the EVs shared power equally.

    A kW of peak is priced for the days of the bills on which it counts, from the start of this bill's present week.
    """
    layout = now.layout
    caps = np.full(layout.charges, np.inf)
    replay = _recent_days(now)
    days = len(replay.net_kw) / layout.slots_per_day
    if days < FEWEST_DAYS:
        return caps
    carryover = now.carryover
    days_left = now.days_left + (now.days_billed - now.days_left) % PLAN_DAYS
    daily_prices = (now.demand_prices + carryover.share * carryover.prices) / (max(days_left, 1) + carryover.days)
    billed_kw = np.maximum(replay.net_kw, 0)[:, None] * replay.applies
    daily_peaks_kw = np.maximum.reduceat(billed_kw, np.arange(0, len(billed_kw), layout.slots_per_day))
    building_kw = np.quantile(daily_peaks_kw, BUILDING_QUANTILE, axis=0)
    ceiling_kw = billed_kw.max(initial=0) + layout.most_kw

    priced = [
        charge for charge in np.argsort(-daily_prices) if daily_prices[charge] and replay.applies[:, charge].any()
    ]
    for charge in priced:
        caps[charge] = _best_cap(replay, caps, charge, building_kw[charge], ceiling_kw, days * daily_prices[charge])
    return building_kw + SHARE_OF_EQUAL[layout.knows] * (caps - building_kw)


def _recent_days(now: Knowledge) -> _Replay:
    """From the midnight before the first of their sessions, under this month's tariff."""
    layout = now.layout
    stays = now.past_sessions(DAYS)
    today = now.week_minute % DAY_MINUTES // layout.slot_minutes
    past = now.past(-((stays.arrives.min(initial=-today) + today) // layout.slots_per_day))
    wholesale = np.nan_to_num(past.wholesale_price)
    slots_ago = np.arange(len(wholesale))[::-1] % (BUILDING_DAYS * layout.slots_per_day)
    net_kw = np.nan_to_num(past.net_kw)[-1 - slots_ago]
    tariff_price, applies = (part[past.week_minute // layout.slot_minutes] for part in now.bill_week())
    price = tariff_price + wholesale
    return _Replay(
        stays=stays.shifted(len(net_kw) - 1),
        net_kw=net_kw,
        room_kw=layout.wiring.limit_kw[-1] - net_kw,
        applies=applies,
        margin=layout.worth - price,
        solar_margin=layout.worth - export_prices(layout.export_price, price, wholesale),
        slot_hours=layout.slot_hours,
    )


def _best_cap(replay: _Replay, caps: Array, charge: int, low_kw: float, high_kw: float, price: float) -> float:
    """Where one more kW stops earning its `price`, by bisection. The other charges keep their `caps`."""

    def earnings(cap_kw: float) -> float:
        return _earnings(replay, np.where(np.arange(len(caps)) == charge, cap_kw, caps))

    step_kw = (high_kw - low_kw) / 2**HALVINGS
    for _ in range(HALVINGS):
        middle_kw = (low_kw + high_kw) / 2
        if earnings(middle_kw + step_kw) - earnings(middle_kw - step_kw) > 2 * step_kw * price:
            low_kw = middle_kw
        else:
            high_kw = middle_kw
    return (low_kw + high_kw) / 2


@kernel
def _earnings(replay: _Replay, caps: Array) -> float:
    """Before demand charges, if each EV gets the same share of its power."""
    stays = replay.stays
    hours = replay.slot_hours
    wanted_kwh = stays.kwh.copy()
    asked_kw = np.empty(len(wanted_kwh))
    waiting = np.empty(len(wanted_kwh), np.int64)
    count = 0
    arrived = 0
    total = 0.0
    for slot, net_kw in enumerate(replay.net_kw):
        while arrived < len(wanted_kwh) and stays.arrives[arrived] <= slot:
            waiting[count] = arrived
            count += 1
            arrived += 1
        still = 0
        all_kw = 0.0
        for ev in waiting[:count]:
            if stays.leaves[ev] > slot and wanted_kwh[ev] > 0:
                asked_kw[ev] = stays.max_kw[ev]
                if stays.taper_hours[ev] > 0:
                    room_kwh = stays.room_kwh[ev] - stays.kwh[ev] + wanted_kwh[ev]
                    asked_kw[ev] = min(asked_kw[ev], room_kwh / stays.taper_hours[ev])
                all_kw += asked_kw[ev]
                waiting[still] = ev
                still += 1
        count = still
        if all_kw <= 0:
            continue
        room_kw = replay.room_kw[slot]
        for charge, cap_kw in enumerate(caps):
            if replay.applies[slot, charge]:
                room_kw = min(room_kw, cap_kw - net_kw)
        share = min(max(room_kw, 0.0) / all_kw, 1.0)
        kwh = 0.0
        for ev in waiting[:count]:
            drawn_kwh = min(share * asked_kw[ev] * hours, wanted_kwh[ev])
            wanted_kwh[ev] -= drawn_kwh
            kwh += drawn_kwh
        solar_kwh = min(kwh, max(-net_kw, 0.0) * hours)
        total += solar_kwh * replay.solar_margin[slot] + (kwh - solar_kwh) * max(replay.margin[slot], 0.0)
    return total
