"""The EVs still to come: those that came at the same times on the last few days of the same kind."""

from typing import NamedTuple

import numpy as np

from baselines.site.forecasting.outcomes import Outcomes, cars_like
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.records.slots import DAY_MINUTES, SATURDAY
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array

DAYS = 28
LOOK_PAST_HOURS = 2.0  # beyond the last parked EV's stay
ALIKE_HOURS = 2.0  # stated stays in the same band of this width look alike to a planner
ALIKE_POWER = 1.4  # and cars' powers in the same band of this ratio


class RecentDays(NamedTuple):
    """The sessions of the last whole days, with times in slots from today's midnight.

    A day is named by how many days ago it was, so yesterday is 1.
    """

    stays: Stays
    ago: Array  # [session]: its day
    days: Array  # from yesterday back to the first with a session
    weekday: int  # today's, from Monday

    @classmethod
    def of(cls, now: Knowledge) -> "RecentDays":
        stays = now.past_sessions(DAYS).shifted(slots_since_midnight(now))
        ago = -(stays.arrives // now.layout.slots_per_day)
        kept = (ago > 0) & (ago <= DAYS)
        days = np.arange(1, ago[kept].max(initial=0) + 1)
        return cls(stays.take(kept), ago[kept], days, weekday=now.week_minute // DAY_MINUTES)

    def is_weekend(self, days_ahead: Array | int) -> Array:
        return np.asarray((self.weekday + days_ahead) % 7 >= SATURDAY)

    def like(self, days_ahead: int, count: int) -> Array:
        """The latest `count` days of the same kind as that day: weekdays, or days of the weekend."""
        return self.days[self.is_weekend(-self.days) == self.is_weekend(days_ahead)][:count]

    def moved(self, days: Array, days_ahead: int, per_day: int) -> tuple[Stays, Array]:
        """The sessions of these days as if they came on that day, and for each its place in `days`."""
        chosen = (self.ago[:, None] == days).any(axis=1)
        ago = self.ago[chosen]
        return self.stays.take(chosen).shifted((ago + days_ahead) * per_day), np.searchsorted(days, ago)


def slots_since_midnight(now: Knowledge) -> int:
    return now.week_minute % DAY_MINUTES // now.layout.slot_minutes


def expected(layout: Layout, recent: RecentDays, like_days: int, step_hours: float) -> Outcomes:
    """Today's and tomorrow's arrivals, in order, with `wait_hours` from today's midnight.

    Sessions that would look alike on arrival form one uncertain EV, whose weights sum to the number expected.
    """
    parts = []
    weights = []
    for days_ahead in (0, 1):
        days = recent.like(days_ahead, like_days)
        part, _ = recent.moved(days, days_ahead, layout.slots_per_day)
        parts.append(part)
        weights.append(np.full(len(part.kwh), 1 / max(len(days), 1)))
    stays = Stays(*map(np.concatenate, zip(*parts, strict=True)))
    step = np.rint(stays.arrives * layout.slot_hours / step_hours)

    looks = _looks(layout, stays, step, step_hours)
    order = np.lexsort(looks)
    differs_from_last = np.diff(looks[:, order], prepend=-np.inf).any(axis=0)
    first = np.flatnonzero(differs_from_last)
    leaders = order[first]
    return Outcomes(
        cars=cars_like(layout.wiring, stays.take(leaders), wait_hours=step[leaders] * step_hours),
        first=np.append(first, len(order)),
        hours=((stays.leaves - stays.arrives) * layout.slot_hours)[order],
        kwh=stays.kwh[order],
        weight=np.concatenate(weights)[order],
    )


def _looks(layout: Layout, stays: Stays, step: Array, step_hours: float) -> Array:
    """[trait, session]: what a planner sees of a session on arrival. The last trait is the step in which it comes."""
    wiring = layout.wiring
    told_hours = (stays.told_leaves - stays.arrives) * layout.slot_hours
    if layout.knows == "truth":
        told = [np.rint(told_hours / step_hours), np.rint(stays.told_kwh / stays.max_kw / step_hours)]
    else:
        told = [told_hours // ALIKE_HOURS]
    charger_kw = wiring.kw[stays.connector]
    power_band = np.rint(np.log(charger_kw / stays.max_kw) / np.log(ALIKE_POWER))
    is_on_line = wiring.amps_per_kw[stays.connector, stays.phases].T != 0
    pauses = wiring.offers["pauses"][stays.connector]
    traits = [*told, *is_on_line, pauses, power_band, wiring.circuit[stays.connector], charger_kw, step]
    return np.nan_to_num(traits, nan=-1)


def joined(
    parked: Outcomes,
    coming: Outcomes,
    hour: float,
    step_hours: float,
    slot_hours: float,
    is_sure: bool,
    is_all_day: bool,
) -> Outcomes:
    """The parked EVs, and those that may come while they are here, or with `is_all_day` in the next 24 hours.

    `hour` is the time of day. Each wants a little more than it will draw: on average, half of its last slot's offer
    goes unused.
    """
    waits = coming.cars["wait_hours"]
    horizon_hours = min(np.inf if is_all_day else parked.hours.max(initial=0) + LOOK_PAST_HOURS, 24 - step_hours)
    first_ev = np.searchsorted(waits, hour + step_hours / 2)
    end_ev = max(first_ev, np.searchsorted(waits, hour + horizon_hours))
    first_sample = coming.first[first_ev]
    end_sample = coming.first[end_ev]

    later = coming.cars[first_ev:end_ev].copy()
    later["wait_hours"] -= hour
    cars = np.concatenate([parked.cars, later], dtype=later.dtype, casting="no")
    first = np.concatenate([parked.first, coming.first[first_ev + 1 : end_ev + 1] - first_sample + parked.first[-1]])
    last_offer = cars["min_kw"] if is_sure else (cars["min_kw"] + cars["max_kw"]) / 2
    samples = slice(first_sample, end_sample)
    return Outcomes(
        cars=cars,
        first=first,
        hours=np.concatenate([parked.hours, coming.hours[samples]]),
        kwh=np.concatenate([parked.kwh, coming.kwh[samples]]) + (last_offer * slot_hours / 2).repeat(np.diff(first)),
        weight=np.concatenate([parked.weight, coming.weight[samples]]),
    )
