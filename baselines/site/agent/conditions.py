"""What the agent sees of a slot besides the EVs: the time, prices, the building and the bill.

Power is measured against the EVs' usual power, and money against what a kWh is worth. So one net suits any site.
"""

from typing import NamedTuple

import numpy as np

from baselines.site.agent.records import SLOT_FEATURES
from baselines.site.policies.forecast import DAYS as PAST_DAYS
from baselines.site.policies.forecast import Forecast
from ev_bandit_env.site.engine.knowledge import Knowledge, Layout
from ev_bandit_env.site.hardware.wiring import building_amps
from ev_bandit_env.site.records.slots import DAY_MINUTES, SATURDAY
from ev_bandit_env.support.arrays import Array

PRICE_GAIN = 5.0  # brings differences of price to about 1
BUSY_HOURS = 10.0  # the usual power is a busy day's energy over this time
USE_DAYS = 56  # of the past, from which that is taken
USE_HALF_LIFE_DAYS = 14.0
GUESSED_USE = 0.3  # of the site's full power, before there is any past
GUESS_DAYS = 0.01  # for how many days that guess counts
PEAK_QUANTILE = 0.85  # of the building's daily peaks: what it is taken to reach by itself
WEEKEND_USE = 0.15  # of a working day's, in what a higher peak earns back

SLOT = np.dtype(
    [
        ("features", np.float32, SLOT_FEATURES - 2),  # the last two also depend on the usual power
        *[(name, np.float32) for name in ("net_kw", "net_rise_kw", "room_kw", "premium", "window_factor")],
        ("straddles", bool),  # whether the slot runs on into the next demand window
        ("building_amps", float),
    ],
    align=True,
)


class Conditions(NamedTuple):
    """[slot]. They depend on the site and the time alone, so training works them out once."""

    slots: Array  # SLOT
    prices: Array  # float32 [slot, slot ahead]: of the first kWh, over its worth
    applies: Array  # bool [slot, charge]
    building_peaks_kw: Array  # float32 [slot, charge]


class Bill(NamedTuple):
    """What differs from one episode to the next."""

    usual_kw: float
    features: Array  # float32 [charge, 2]: how well a higher peak pays back, and the charge's share of all prices


def empty_conditions(layout: Layout, slots: int) -> Conditions:
    return Conditions(
        slots=np.zeros(slots, SLOT),
        prices=np.zeros((slots, layout.slots_per_day), np.float32),
        applies=np.zeros((slots, layout.charges), bool),
        building_peaks_kw=np.zeros((slots, layout.charges), np.float32),
    )


class Day:
    """Made at the start of each day, or of an episode."""

    def __init__(self, now: Knowledge) -> None:
        self._forecast = Forecast(now)
        self._building_peaks_kw = _building_peaks(now)

    def write(self, now: Knowledge, conditions: Conditions, row: int) -> None:
        layout = now.layout
        ahead = now.ahead(layout.slots_per_day)
        supply = self._forecast.supply(now, ahead)
        # A surplus too small for one charger needs the grid's help, so its price lies between the two.
        solar_share = np.clip(-supply.net_kw / layout.wiring.kw.min(), 0, 1)
        prices = (supply.price - solar_share * (supply.price - supply.export_price)) / layout.worth
        conditions.prices[row] = prices
        conditions.applies[row] = ahead.demand_applies[0]
        conditions.building_peaks_kw[row] = self._building_peaks_kw

        hour = round(1 / layout.slot_hours)  # in slots
        turn = 2 * np.pi * (now.week_minute % DAY_MINUTES) / DAY_MINUTES
        minutes_left = layout.window_minutes - now.week_minute % layout.window_minutes
        slot = conditions.slots[row]
        slot["features"] = (
            np.sin(turn),
            np.cos(turn),
            now.week_minute // DAY_MINUTES >= SATURDAY,
            PRICE_GAIN * (prices[hour : 3 * hour].mean() - prices[0]),
            1.0,
            PRICE_GAIN * (prices[3 * hour : 6 * hour].mean() - prices[0]),
            PRICE_GAIN * (prices[0] - prices[: 8 * hour].min()),
            PRICE_GAIN * prices[0] - 1,
            np.sin(2 * turn),
        )
        slot["net_kw"] = now.net_kw
        slot["net_rise_kw"] = supply.net_kw[: 4 * hour].mean() - now.net_kw
        slot["room_kw"] = min(now.room_kw, layout.wiring.kw.sum())
        slot["premium"] = now.price / layout.worth - prices[0]
        slot["window_factor"] = layout.window_minutes / minutes_left
        slot["straddles"] = minutes_left < layout.slot_minutes
        slot["building_amps"] = building_amps(layout.wiring, np.asarray(now.net_kw))


def _building_peaks(now: Knowledge) -> Array:
    """[charge]: the import that the building usually reaches by itself in that charge's hours."""
    layout = now.layout
    past = now.past(PAST_DAYS)
    _, applies = now.bill_week()
    billed_kw = np.fmax(past.net_kw, 0)[:, None] * applies[past.week_minute // layout.slot_minutes]
    daily_kw = np.maximum.reduceat(billed_kw, np.arange(0, len(billed_kw), layout.slots_per_day))
    is_recorded = np.logical_or.reduceat(~np.isnan(past.net_kw), np.arange(0, len(billed_kw), layout.slots_per_day))
    return np.quantile(daily_kw[is_recorded], PEAK_QUANTILE, axis=0)


def usual_kw(now: Knowledge) -> float:
    """From the energy of recent days. Each counts by its own energy, so that weekends and holidays hardly do."""
    layout = now.layout
    past = now.past_sessions(USE_DAYS)
    days_ago = -((past.arrives + now.week_minute % DAY_MINUTES // layout.slot_minutes) // layout.slots_per_day)
    daily_kw = np.bincount(days_ago, past.kwh, 1)[1:] / BUSY_HOURS  # today is not over
    guessed_kw = GUESSED_USE * layout.most_kw
    weight = daily_kw * 0.5 ** (np.arange(len(daily_kw)) / USE_HALF_LIFE_DAYS)
    return float((weight @ daily_kw + GUESS_DAYS * guessed_kw**2) / (weight.sum() + GUESS_DAYS * guessed_kw))


def bill_of(now: Knowledge, usual: float) -> Bill:
    """A kW of peak pays back by the hours of each day left for which it must be used to earn its price."""
    weekdays = (now.week_minute // DAY_MINUTES + np.arange(max(now.days_left, 1))) % 7
    days = np.where(weekdays >= SATURDAY, WEEKEND_USE, 1).sum()
    later = now.carryover
    days_paid_for = len(weekdays) + np.where(later.prices == 0, later.days, 0)  # more, for a yearly charge
    prices = now.demand_prices * len(weekdays) / days_paid_for
    total_price = prices.sum()
    hours_a_day = total_price / (now.layout.worth * days)
    features = np.empty((now.layout.charges, 2), np.float32)
    features[:, 0] = np.log(np.clip(hours_a_day, 0.1, 24) / 2)
    features[:, 1] = prices / (total_price or 1)
    return Bill(usual, features)
