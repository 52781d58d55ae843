"""What the agent sees of a slot besides the EVs: the time, prices, the building and the bill.

Power is measured against the EVs' usual power, and money against what a kWh is worth. So one net suits any site.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.site.agent.records import SLOT_FEATURES
from baselines.site.forecasting.arrivals import slots_since_midnight
from baselines.site.forecasting.series import DAYS as PAST_DAYS
from baselines.site.forecasting.series import Forecast
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.records.slots import DAY_MINUTES, SATURDAY
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

PRICE_GAIN = 5.0  # brings differences of price to about 1
BUSY_HOURS = 10.0  # the usual power is a busy day's energy over this time
USE_DAYS = 56  # of the past, from which that is taken
USE_HALF_LIFE_DAYS = 14.0
GUESSED_USE = 0.3  # of the site's full power, before there is any past
GUESS_DAYS = 0.01  # for how many days that guess counts
PEAK_QUANTILE = 0.85  # of the building's daily peaks: what it is taken to reach by itself
EXTRA_USE_GAIN = 8.0  # a busy day has about a tenth more energy
MOST_EXTRA_USE = 2.0
MIDWEEK_DAYS = 3.0  # that are left in the bill of a week's episode, on average
WEEKEND_USE = 0.15  # of a working day's, in what a higher peak earns back
PAYBACK_RANGE = (0.1, 24)  # hours of use a day, in which a kW of peak earns its price
USUAL_PAYBACK = 2
# How far it looks ahead
SOON_HOURS = 3
LATER_HOURS = 6
STAY_HOURS = 8
BUILDING_HOURS = 4

(DAY_SINE, DAY_COSINE, IS_WEEKEND, RISE_SOON, BIAS, RISE_LATER, ABOVE_CHEAPEST, PRICE, HALF_DAY_SINE) = range(
    SLOT_FEATURES
)
SLOT = np.dtype(
    [
        ("features", np.float32, SLOT_FEATURES),
        *[(name, np.float32) for name in ("net_kw", "net_rise_kw", "room_kw", "premium", "window_factor")],
        ("straddles", bool),  # whether the slot runs on into the next demand window
    ],
    align=True,
)


class Conditions(NamedTuple):
    """[slot]. They depend on the site and the time alone, so training works them out once."""

    slots: Array  # SLOT
    prices: Array  # float32 [slot, slot ahead]: of the first kWh, over its worth
    applies: Array  # bool [slot, charge]
    building_peaks_kw: Array  # float32 [slot, charge]


class BillFeatures(NamedTuple):
    """What differs from one episode to the next."""

    usual_kw: float
    todays_weight: float  # how much one busy day counts among those left, from about 1 down
    features: Array  # float32 [charge, 3]: how well a peak pays back, the charge's share of all, and the days left


def empty_conditions(layout: Layout, slots: int) -> Conditions:
    return Conditions(
        slots=np.zeros(slots, SLOT),
        prices=np.zeros((slots, layout.slots_per_day), np.float32),
        applies=np.zeros((slots, layout.charges), bool),
        building_peaks_kw=np.zeros((slots, layout.charges), np.float32),
    )


class _Scales(NamedTuple):
    worth: float
    smallest_kw: float  # of a connector
    all_kw: float
    slot_minutes: int
    window_minutes: int


class Day:
    """Made at the start of each day, or of an episode."""

    def __init__(self, now: Knowledge) -> None:
        layout = now.layout
        kw = layout.wiring.kw
        self._scales = _Scales(layout.worth, kw.min(), kw.sum(), layout.slot_minutes, layout.window_minutes)
        self._forecast = Forecast(now)
        self._building_peaks_kw = _building_peaks(now)

    def write(self, now: Knowledge, conditions: Conditions, row: int) -> None:
        ahead = now.ahead(now.layout.slots_per_day)
        supply = self._forecast.supply(now, ahead)
        conditions.applies[row] = ahead.demand_applies[0]
        conditions.building_peaks_kw[row] = self._building_peaks_kw
        _write_slot(self._scales, supply, now.week_minute, conditions.prices[row], conditions.slots[row : row + 1])


@lean_kernel
def _write_slot(scales: _Scales, supply: Supply, week_minute: int, prices: Array, slots: Array) -> None:
    for ahead, net_kw in enumerate(supply.net_kw):
        # A surplus too small for one charger needs the grid's help, so its price lies between the two.
        solar_share = min(max(-net_kw / scales.smallest_kw, 0.0), 1.0)
        price = supply.price[ahead]
        prices[ahead] = (price - solar_share * (price - supply.export_price[ahead])) / scales.worth
    hour = 60 // scales.slot_minutes  # in slots
    cheapest = prices[0]
    for price in prices[: STAY_HOURS * hour]:
        cheapest = min(cheapest, price)

    slot = slots[0]
    features = slot["features"]
    turn = 2 * np.pi * (week_minute % DAY_MINUTES) / DAY_MINUTES
    features[DAY_SINE] = np.sin(turn)
    features[DAY_COSINE] = np.cos(turn)
    features[IS_WEEKEND] = week_minute // DAY_MINUTES >= SATURDAY
    features[RISE_SOON] = PRICE_GAIN * (_mean(prices[hour : SOON_HOURS * hour]) - prices[0])
    features[BIAS] = 1.0
    features[RISE_LATER] = PRICE_GAIN * (_mean(prices[SOON_HOURS * hour : LATER_HOURS * hour]) - prices[0])
    features[ABOVE_CHEAPEST] = PRICE_GAIN * (prices[0] - cheapest)
    features[PRICE] = PRICE_GAIN * prices[0] - 1
    features[HALF_DAY_SINE] = np.sin(2 * turn)

    minutes_left = scales.window_minutes - week_minute % scales.window_minutes
    slot["net_kw"] = supply.net_kw[0]
    slot["net_rise_kw"] = _mean(supply.net_kw[: BUILDING_HOURS * hour]) - supply.net_kw[0]
    slot["room_kw"] = min(supply.room_kw[0], scales.all_kw)
    slot["premium"] = supply.price[0] / scales.worth - prices[0]
    slot["window_factor"] = scales.window_minutes / minutes_left
    slot["straddles"] = minutes_left < scales.slot_minutes


@inlined
def _mean(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


def _building_peaks(now: Knowledge) -> Array:
    """[charge]: the import that the building usually reaches by itself in that charge's hours."""
    layout = now.layout
    past = now.past(PAST_DAYS)
    _, applies = now.bill_week()
    billed_kw = np.fmax(past.net_kw, 0)[:, None] * applies[past.week_minute // layout.slot_minutes]
    daily_kw = np.maximum.reduceat(billed_kw, np.arange(0, len(billed_kw), layout.slots_per_day))
    is_recorded = np.logical_or.reduceat(~np.isnan(past.net_kw), np.arange(0, len(billed_kw), layout.slots_per_day))
    return np.quantile(daily_kw[is_recorded], PEAK_QUANTILE, axis=0)


class Use:
    """The EVs' usual use, from recent days. Each counts by its own energy, so that weekends and holidays hardly do."""

    def __init__(self, now: Knowledge) -> None:
        layout = now.layout
        past = now.past_sessions(USE_DAYS)
        day, slot_of_day = np.divmod(past.arrives + slots_since_midnight(now), layout.slots_per_day)
        daily_kw = np.bincount(-day, past.kwh, 1) / BUSY_HOURS
        weight = daily_kw * 0.5 ** (np.arange(len(daily_kw)) / USE_HALF_LIFE_DAYS)
        weight[0] = 0  # today is not over
        guessed_kw = GUESSED_USE * layout.most_kw
        total_weight = weight.sum() + GUESS_DAYS * guessed_kw
        self.kw = float((weight @ daily_kw + GUESS_DAYS * guessed_kw**2) / total_weight)
        by_slot = np.bincount(slot_of_day, past.kwh * weight[-day], layout.slots_per_day) / total_weight
        self._kwh_so_far = np.cumsum(by_slot)

    def extra(self, slot_of_day: Any, kwh_so_far: Any) -> Any:
        """How much more today's EVs so far were expected to want, when they came, than is usual by this time."""
        share = (kwh_so_far - self._kwh_so_far[slot_of_day]) / (BUSY_HOURS * self.kw)
        return np.minimum(np.maximum(EXTRA_USE_GAIN * share, -MOST_EXTRA_USE), MOST_EXTRA_USE)


def bill_of(now: Knowledge, usual: float) -> BillFeatures:
    """A kW of peak pays back by the hours of each day left for which it must be used to earn its price."""
    weekdays = (now.week_minute // DAY_MINUTES + np.arange(max(now.days_left, 1))) % 7
    days = np.where(weekdays >= SATURDAY, WEEKEND_USE, 1).sum()
    days_paid_for = len(weekdays) + now.carryover.paid_for_days
    prices = now.demand_prices * len(weekdays) / days_paid_for
    total_price = prices.sum()
    hours_a_day = total_price / (now.layout.worth * days)
    features = np.empty((now.layout.charges, 3), np.float32)
    features[:, 0] = np.log(np.clip(hours_a_day, *PAYBACK_RANGE) / USUAL_PAYBACK)
    features[:, 1] = prices / (total_price or 1)
    features[:, 2] = np.log(max(days, 1) / MIDWEEK_DAYS)
    return BillFeatures(usual, float(np.sqrt(MIDWEEK_DAYS / max(days, MIDWEEK_DAYS))), features)
