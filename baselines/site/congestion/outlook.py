"""The days to come, laid out for simulation: the rest of today, and the last few weeks for the rest of the month."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from baselines.site.congestion.boosting import Booster
from baselines.site.congestion.simulation import SIMULATED, Rules, Simulation
from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.arrivals import RecentDays, slots_since_midnight
from baselines.site.forecasting.outcomes import Outcomes, cars_like
from baselines.site.forecasting.series import Forecast, supply_of
from baselines.site.forecasting.taper import Tails
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.shaving.holding import lowest_daily_peaks
from ev_bandit_env.support.arrays import Array, records

STEP_MINUTES = 15  # of a simulation, at least
CHEAP_SHARE = 0.2  # of the steps, in which a battery is taken to refill
TODAYS = 8  # versions of the rest of today
GUESSED_ERROR_HOURS = 2.0  # of drivers' words, until there is a past session to measure it on


class Today(NamedTuple):
    """What is known of the next 24 hours."""

    parked: Outcomes
    tails: Tails  # of the parked EVs
    supply: Supply
    applies: Array  # bool [slot, charge]


class Outlook:
    """Made once a day, from the recent days.

    Attributes:
        month: The simulation of the days left in the month after today.
        building_peaks: [recent day, charge]: the building's own daily peaks in kW, each column in rising order.
            With a battery they are as low as that could hold them.
    """

    def __init__(self, now: Knowledge, recent: RecentDays, forecast: Forecast, tuning: Tuning) -> None:
        self._layout = now.layout
        self._recent = recent
        self._tuning = tuning
        self._step = -(-STEP_MINUTES // now.layout.slot_minutes)  # in slots, rounded up
        self._rules = self._rules_of_simulation()
        day_weights, self._todays_weight = _day_weights(recent, now.days_left, tuning.recent_days)

        # The recent days and today, under this month's tariff
        per_day = now.layout.slots_per_day
        slots = np.arange(-len(recent.days) * per_day, per_day)  # from today's midnight
        week_slot = (slots + recent.weekday * per_day) % (7 * per_day)
        tariff_price, applies = (by_week_slot[week_slot] for by_week_slot in now.bill_week())
        wholesale, net_kw, carbon = _recorded_or_usual(now, forecast, slots, week_slot, len(recent.days))
        daily_peaks = (np.maximum(net_kw, 0)[:, None] * applies).reshape(-1, per_day, applies.shape[1]).max(axis=1)
        if now.layout.battery is not None:
            by_day = (net_kw.reshape(-1, per_day), applies.reshape(-1, per_day, applies.shape[1]))
            daily_peaks = lowest_daily_peaks(self._trusted_battery, *by_day, now.layout.slot_hours)
        self.building_peaks = np.sort(daily_peaks, axis=0)

        steps = np.arange(0, len(slots), self._step)
        supply = supply_of(now, tariff_price, wholesale, net_kw, carbon).take(steps)
        self._recent_stays = recent.stays.shifted(-slots[0])
        self._recent_terms = (supply, applies[steps])
        self.month = self._recent_days(day_weights)

    def _recent_days(self, day_weights: Array) -> Simulation:
        sessions = self._past_sessions(self._recent_stays, day_weights[self._recent.ago])
        supply, applies = self._recent_terms
        booster = self._booster(supply, day_weights[::-1], stored_kwh=None)
        return Simulation(self._layout.wiring, sessions, supply, applies, self._rules, booster)

    @property
    def _trusted_battery(self) -> Battery:
        """A simulation knows each day in advance, and so would get more from the battery than the policy does."""
        battery = self._layout.storage.battery
        return battery._replace(kwh=self._tuning.battery_use * battery.kwh)

    def _booster(self, supply: Supply, day_weights: Array, stored_kwh: float | None) -> Booster | None:
        """For versions of today that begin with `stored_kwh`, or without it for the recent days."""
        if self._layout.battery is None:
            return None
        battery = self._trusted_battery
        price = float(np.quantile(supply.price, CHEAP_SHARE)) / battery.efficiency + battery.wear_price
        first_kwh = battery.kwh if stored_kwh is None else self._tuning.battery_use * stored_kwh
        steps = len(supply.price) // len(day_weights)
        weights = day_weights[np.arange(len(supply.price)) * len(day_weights) // len(supply.price)]
        return Booster(battery, self._rules.step_hours, steps, first_kwh, stored_kwh is None, price, weights)

    @cached_property
    def week(self) -> Simulation:
        """Of a usual week in a later month."""
        day_weights, _ = _day_weights(self._recent, 1 + 7, self._tuning.recent_days)
        return self._recent_days(day_weights)

    def today(self, now: Knowledge, today: Today) -> Simulation:
        """Several versions of it, end to end. Each has a draw of the parked EVs, and a like day's later arrivals."""
        slots = len(today.supply.price)
        steps = len(range(0, slots, self._step))
        parked, parked_version = self._parked_sessions(today)
        later, later_version = self._later_sessions(now)
        sessions = np.concatenate([parked, later])

        # One idle step keeps each version apart from the next.
        offset = np.append(parked_version, later_version) * (steps + 1)
        sessions["arrives"] += offset
        sessions["leaves"] = np.minimum(sessions["leaves"], steps) + offset
        sessions["weight"] = self._todays_weight / TODAYS
        slot = np.tile(np.minimum(np.arange(steps + 1) * self._step, slots - 1), TODAYS)
        supply = today.supply.take(slot)
        booster = self._booster(supply, np.full(TODAYS, self._todays_weight / TODAYS), now.stored_kwh)
        return Simulation(self._layout.wiring, sessions, supply, today.applies[slot], self._rules, booster)

    def _parked_sessions(self, today: Today) -> tuple[Array, Array]:
        """A draw of each parked EV for each version of today, and that version."""
        parked = today.parked
        step_hours = self._rules.step_hours
        ev, version = np.divmod(np.arange(len(parked.cars) * TODAYS), TODAYS)
        # Each EV's weights sum to 1, so EV number g has the stretch from g to g + 1 of their running sum.
        sample = np.searchsorted(np.cumsum(parked.weight), ev + _quantiles(ev, version))
        cars = parked.cars[ev]
        laxity = (parked.hours[sample] - parked.kwh[sample] / cars["max_kw"]).reshape(-1, TODAYS)
        expected_laxity = laxity.mean(axis=1, keepdims=True)
        sessions = records(
            SIMULATED,
            arrives=np.zeros(len(ev), np.int64),
            leaves=np.rint(parked.hours[sample] / step_hours).astype(np.int64),
            kwh=parked.kwh[sample],
            misjudged_hours=self._tuning.error * (expected_laxity - laxity).ravel(),
            weight=np.ones(len(ev)),
            taper_hours=today.tails.taper_hours[ev],
            end_room_kwh=today.tails.end_room_kwh[ev],
            **_columns(cars),
        )
        return sessions, version

    def _later_sessions(self, now: Knowledge) -> tuple[Array, Array]:
        """For each version of today, the sessions that came after this time on one like day, and that version."""
        like_days = self._recent.like(0, TODAYS)
        stays, day = self._recent.moved(like_days, 0, self._layout.slots_per_day)
        stays = stays.shifted(-slots_since_midnight(now))
        day_of_version = np.arange(TODAYS) % max(len(like_days), 1)
        session, version = np.nonzero((day[:, None] == day_of_version) & (stays.arrives > 0)[:, None])
        return self._past_sessions(stays.take(session), np.ones(len(session))), version

    def _past_sessions(self, stays: Stays, weight: Array) -> Array:
        return records(
            SIMULATED,
            arrives=np.rint(stays.arrives / self._step).astype(np.int64),
            leaves=np.rint(stays.leaves / self._step).astype(np.int64),
            kwh=stays.kwh,
            misjudged_hours=self._misjudged_hours(stays),
            weight=weight,
            taper_hours=stays.taper_hours,
            end_room_kwh=stays.room_kwh - stays.kwh,
            **_columns(cars_like(self._layout.wiring, stays, wait_hours=np.zeros(len(weight)))),
        )

    def _misjudged_hours(self, stays: Stays) -> Array:
        """By how much each session's laxity was overestimated, by its driver or else by the usual session."""
        if not len(stays.kwh):
            return np.zeros(0)
        slot_hours = self._layout.slot_hours
        recent = self._recent.stays
        usual_hours = ((recent.leaves - recent.arrives) * slot_hours).mean()
        left_early = (stays.told_leaves - stays.leaves) * slot_hours
        left_early = np.where(
            np.isnan(left_early), usual_hours - (stays.leaves - stays.arrives) * slot_hours, left_early
        )
        took_more_kwh = stays.kwh - np.where(np.isnan(stays.told_kwh), recent.kwh.mean(), stays.told_kwh)
        error = left_early + took_more_kwh / stays.max_kw
        return self._tuning.error * (error - error.mean())  # the policy learns a common bias away

    def _rules_of_simulation(self) -> Rules:
        layout = self._layout
        is_sure = layout.knows == "truth"
        error_hours = 0.0 if is_sure else GUESSED_ERROR_HOURS
        if len(self._recent.stays.kwh):
            error_hours = float(np.abs(self._misjudged_hours(self._recent.stays)).mean())
        return Rules(
            worth=layout.worth,
            step_hours=self._step * layout.slot_hours,
            risk=self._tuning.risk * error_hours * layout.worth,
            waste=0.0 if is_sure else self._tuning.waste / self._step,
        )


def _columns(table: Array) -> dict[str, Array]:
    return {name: table[name] for name in table.dtype.names or ()}


def _quantiles(ev: Array, version: Array) -> Array:
    """A Latin hypercube: over the versions each EV has every eighth of its samples once, in an order of its own."""
    stride = 1 + 2 * (ev % 4)  # odd, so that it visits all eight
    shift = ev // 4
    return ((version * stride + shift) % TODAYS + 0.5) / TODAYS


def _day_weights(recent: RecentDays, days_left: int, half_life_days: float) -> tuple[Array, float]:
    """For how many of the month's days each recent day stands, by how long ago it was; and for how many today does."""
    weights = np.zeros(len(recent.days) + 1)
    todays_weight = 1.0
    later_is_weekend = recent.is_weekend(np.arange(1, days_left))
    for is_weekend in (False, True):
        later_days = (later_is_weekend == is_weekend).sum()
        like_days = recent.days[recent.is_weekend(-recent.days) == is_weekend]
        if len(like_days):
            recency = 0.5 ** (like_days / half_life_days)
            weights[like_days] = later_days * recency / recency.sum()
        elif is_weekend == recent.is_weekend(0):
            todays_weight += later_days
    return weights, todays_weight


def _recorded_or_usual(
    now: Knowledge, forecast: Forecast, slots: Array, week_slot: Array, days: int
) -> tuple[Array, Array, Array]:
    """`Forecast.usual`, in these slots from midnight, but as recorded where they have passed."""
    past = now.past(days)
    slots_ago = slots_since_midnight(now) - slots
    has_passed = (slots_ago >= 0) & (slots_ago < len(past.net_kw))
    usual = forecast.usual(week_slot)
    for series, recorded in zip(usual, (past.wholesale_price, past.net_kw, now.past_carbon(days)), strict=True):
        values = recorded[::-1][slots_ago[has_passed]]
        series[has_passed] = np.where(np.isnan(values), series[has_passed], values)
    return usual
