"""Where the bill stands, and what the tariff holds for the slots ahead."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.calendar import OUTLOOK_DAYS, Calendar
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import whole_number


@dataclass(slots=True)
class OpenBill:
    """Days are numbered as on the calendar. For a batch, each field is [lane]."""

    month: Any  # of the year, from 0
    month_end: Any  # the day after this bill's last
    end_day: Any  # the day after the last that any bill covers
    month_share: Any  # of the month's days, that this bill covers
    year_share: Any  # and of the year's days, that its bills cover
    window_kw: Any  # what the slots already run in the present demand window add to its mean


class Ahead(NamedTuple):
    """[slot], from the present one."""

    tariff_price: Array  # per kWh
    wholesale_price: Array  # per kWh, on top of the tariff's; NaN until it is published
    demand_applies: Array  # bool [slot, charge]
    next_bill: Array  # bool: whether it counts toward a later month's peaks
    week_minute: Array  # since Monday's midnight, local time


class Carryover(NamedTuple):
    """[demand charge]: for `days` more days, the bill is on at least `share` of this month's peak."""

    days: Array
    share: Array
    prices: Array  # per kW, for all those days. A yearly charge's is 0, since `demand_prices` holds all of it.
    is_yearly: Array

    @property
    def paid_for_days(self) -> Array:
        """The later days that `demand_prices` pays for too, which are none but for a yearly charge."""
        return np.where(self.is_yearly, self.days, 0)


def demand_prices_of(calendar: Calendar, bill: OpenBill) -> Array:
    """[charge], or [lane, charge]."""
    charges = calendar.charges
    year_share = np.asarray(bill.year_share)[..., None]
    month_share = np.asarray(bill.month_share)[..., None]
    return charges["price"][:, bill.month].T * np.where(charges["is_yearly"], year_share, month_share)


def carryover_of(calendar: Calendar, bill: OpenBill) -> Carryover:
    days = calendar.days
    charges = calendar.charges
    count = len(charges)
    found = Carryover(np.zeros(count), np.zeros(count), np.zeros(count), charges["is_yearly"].copy())
    if not calendar.links_months:
        return found
    later = days[bill.month_end : bill.end_day]
    months_on = np.cumsum(np.diff(later["month"], prepend=bill.month) != 0)
    for at, charge in enumerate(charges):
        if charge["is_yearly"]:
            found.days[at] = (later["year_end"] == days[bill.month_end - 1]["year_end"]).sum()
            found.share[at] = 1
        elif charge["ratchet"] > 0 and charge["sets_ratchet"][bill.month]:
            in_reach = later[months_on <= charge["ratchet_months"]]
            found.days[at] = len(in_reach)
            found.share[at] = charge["ratchet"]
            found.prices[at] = (charge["price"][in_reach["month"]] / in_reach["month_days"]).sum()
    return found


def slots_ahead(calendar: Calendar, slots: int) -> int:
    """The argument of `ahead`, checked."""
    return whole_number("slots", slots, 1, (OUTLOOK_DAYS - 1) * calendar.slots.per_day)


def ahead_in(calendar: Calendar, run: Any, published: Array, end_day: Any, month_end: Any) -> Ahead:
    """Of the slots `run`, in new arrays. `published` are the wholesale prices from their first on."""
    tariff_price = calendar.tariff_price[run].copy()
    known = published[..., : tariff_price.shape[-1]]
    wholesale_price = np.full(tariff_price.shape, np.nan)
    wholesale_price[..., : known.shape[-1]] = known
    billed_day = np.minimum(calendar.slots.day[run], end_day - 1)  # later slots count toward the last month
    window = calendar.tariff_minute[run] // calendar.window_minutes
    return Ahead(
        tariff_price=tariff_price,
        wholesale_price=wholesale_price,
        demand_applies=calendar.windows[calendar.days["month"][billed_day], window],
        next_bill=billed_day >= month_end,
        week_minute=calendar.slots.week_minute[run].copy(),
    )
