"""The cap on the site's import under each demand charge.

Power up to a peak that is already paid for is free. A higher cap must earn its price back over the rest of today,
rehearsed with the parked EVs, and the rest of the month, rehearsed with the last few weeks.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from baselines.site.congestion.arrivals import RecentDays
from baselines.site.congestion.beliefs import Outcomes
from baselines.site.congestion.rehearsal import Cast, Rehearsal
from baselines.site.congestion.tuning import Tuning
from baselines.site.planning import Supply
from baselines.site.policies.forecast import Forecast, supply_of
from ev_bandit_env.site.engine.knowledge import Ahead, Knowledge
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.support.arrays import Array

STEP_MINUTES = 15  # of a rehearsal, at least
REVIEW_MINUTES = 60  # between two reviews, at least
TODAYS = 8  # rehearsals of the rest of today
PRECISION = 0.01  # of a cap, as a share of the EVs' usual power
_MIDDLES = (np.arange(TODAYS) + 0.5) / TODAYS


class Caps:
    """`kw` [charge] for one day. It is infinite for a charge that this month lacks."""

    def __init__(self, now: Knowledge, recent: RecentDays, forecast: Forecast, aim: Array, tuning: Tuning) -> None:
        """Each search starts from `aim`, and leaves its result there for the next."""
        self.reviewed: int | None = None  # the slot
        layout, self._recent, self._tuning, self._aim = now.layout, recent, tuning, aim
        self._step = -(-STEP_MINUTES // layout.slot_minutes)
        prices, applies = now.bill_week()
        self._charges = np.flatnonzero(applies.any(axis=0) & (now.demand_prices > 0))
        self.kw = np.full(len(aim), np.inf)
        if not len(self._charges):
            return
        groups = {*combinations(self._charges, 1), *combinations(self._charges, 2), tuple(self._charges)}
        self._moves = [np.isin(np.arange(len(aim)), group) for group in sorted(groups)]
        self._grain = PRECISION * max(recent.stays.kwh.sum() / max(len(recent.days), 1) / 6, layout.wiring.kw.min())
        self._stride = 2 ** int(
            np.ceil(np.log2(max(layout.wiring.min_kw[0] / self._grain + 1, 2)))
        )  # past one more charger
        self._misjudge(now)
        later = recent.is_weekend(np.arange(1, now.days_left))
        self._weights, self._repeats = np.zeros(len(recent.days) + 1), 1.0
        for weekend in (False, True):
            days, count = (
                recent.days[recent.is_weekend(-recent.days) == weekend],
                (later == weekend).sum(),
            )
            recency = 0.5 ** (days / tuning.recent_days)
            self._weights[days] = count * recency / recency.sum() if len(days) else 0
            self._repeats += count * (not len(days) and weekend == recent.is_weekend(0))  # today stands in for them
        self._rehearse_month(now, forecast, prices, applies)
        self._like_today = recent.moved(recent.like(0, TODAYS), 0, layout.slots_per_day)

    def _misjudge(self, now: Knowledge) -> None:
        stays, layout, sure = self._recent.stays, now.layout, now.layout.knows == "truth"
        hours = (stays.leaves - stays.arrives) * layout.slot_hours
        self._usual = (float(hours.mean()), float(stays.kwh.mean())) if len(hours) else (0.0, 0.0)
        error = np.abs(self._errors(now, stays)).mean() if len(hours) else 2.0 * (not sure)
        self._risk = self._tuning.risk * error * layout.worth
        self._waste = 0.0 if sure else self._tuning.waste / self._step

    def _errors(self, now: Knowledge, stays: Stays) -> Array:
        """The hours by which each session's laxity was overestimated, by its driver or else by the usual session."""
        hours = now.layout.slot_hours
        late = (stays.told_leaves - stays.leaves) * hours
        late = np.where(np.isnan(late), self._usual[0] - (stays.leaves - stays.arrives) * hours, late)
        short = stays.kwh - np.where(np.isnan(stays.told_kwh), self._usual[1], stays.told_kwh)
        error = late + short / now.layout.wiring.kw[stays.connector]
        return np.asarray(self._tuning.error * (error - error.mean()) if len(error) else error)

    def _cast(self, now: Knowledge, stays: Stays, weight: Array) -> Cast:
        arrives, leaves = (np.rint(slots / self._step).astype(np.int64) for slots in (stays.arrives, stays.leaves))
        return Cast(arrives, leaves, stays.kwh, stays.connector, self._errors(now, stays), weight)

    def _rehearsal(self, now: Knowledge, cast: Cast, supply: Supply, applies: Array) -> Rehearsal:
        layout = now.layout
        worth, hours = layout.worth, self._step * layout.slot_hours
        return Rehearsal(layout.wiring, cast, supply, applies, worth, hours, self._risk, self._waste)

    def _rehearse_month(self, now: Knowledge, forecast: Forecast, prices: Array, applies: Array) -> None:
        """The recent days and their series, under this month's tariff. Today, still to be, takes the usual series."""
        layout, recent = now.layout, self._recent
        per_day, past = layout.slots_per_day, now.past(len(recent.days))
        slots = np.arange(-len(recent.days) * per_day, per_day)
        place, when = (
            (slots + recent.weekday * per_day) % (7 * per_day),
            slots - now.week_minute % 1440 // layout.slot_minutes,
        )
        wholesale, net = forecast.usual(place)
        had = (when <= 0) & (when > -len(past.net_kw))
        for series, known in ((wholesale, past.wholesale_price), (net, past.net_kw)):
            series[had] = np.where(np.isnan(known[when[had] - 1]), series[had], known[when[had] - 1])
        daily = (np.maximum(net, 0)[:, None] * applies[place]).reshape(-1, per_day, applies.shape[1]).max(axis=1)
        self._building = np.sort(daily, axis=0)  # [day, charge]: the building's own peaks
        # the chance that each is the highest of the days left
        self._highest = np.diff((np.arange(len(daily) + 1) / len(daily)) ** max(now.days_left - 1, 1e-9))
        cast = self._cast(now, recent.stays.shifted(-slots[0]), self._weights[recent.ago])
        supply = supply_of(now, (prices[place] + wholesale)[:: self._step].copy(), net[:: self._step].copy())
        self._month = self._rehearsal(now, cast, supply, applies[place[:: self._step]])

    def _rehearse_today(self, now: Knowledge, parked: Outcomes, ahead: Ahead, supply: Supply) -> Rehearsal:
        """Several days side by side, each with a draw of the parked EVs and a like day's later arrivals."""
        layout, (stays, day) = now.layout, self._like_today
        stays, length = (
            stays.shifted(-(now.week_minute % 1440 // layout.slot_minutes)),
            len(supply.price[:: self._step]),
        )
        like = max(len(self._recent.like(0, TODAYS)), 1)
        row, copy = np.nonzero((day[:, None] == np.arange(TODAYS) % like) & (stays.arrives > 0)[:, None])
        later = self._cast(now, stays.take(row), np.ones(len(row)))
        count = len(parked.connector)
        ev, own = np.divmod(np.arange(count * TODAYS), TODAYS)
        drawn = np.searchsorted(np.cumsum(parked.weight), ev + _MIDDLES[(own * (1 + 2 * (ev % 4)) + ev // 4) % TODAYS])
        laxity = (parked.hours[drawn] - parked.kwh[drawn] / layout.wiring.kw[parked.connector[ev]]).reshape(
            count, TODAYS
        )
        leaves = np.rint(parked.hours[drawn] / (self._step * layout.slot_hours)).astype(np.int64)
        errors = self._tuning.error * (laxity.mean(axis=1, keepdims=True) - laxity).ravel()
        here = Cast(0 * ev, leaves, parked.kwh[drawn], parked.connector[ev], errors, np.ones(len(ev)))
        cast, offset = Cast(*map(np.concatenate, zip(here, later, strict=True))), np.append(own, copy) * (length + 1)
        cast = cast._replace(
            arrives=cast.arrives + offset,
            leaves=np.minimum(cast.leaves, length) + offset,
            weight=cast.weight * self._repeats / TODAYS,
        )
        steps = np.tile(np.minimum(np.arange(length + 1) * self._step, len(supply.price) - 1), TODAYS)
        return self._rehearsal(now, cast, Supply(*(part[steps] for part in supply)), ahead.demand_applies[steps])

    def is_due(self, now: Knowledge) -> bool:
        return self.reviewed is None or (now.slot - self.reviewed) * now.layout.slot_minutes >= REVIEW_MINUTES

    def review(self, now: Knowledge, parked: Outcomes, ahead: Ahead, supply: Supply) -> None:
        self.reviewed = now.slot
        if not len(self._charges):
            return
        today, prices = self._rehearse_today(now, parked, ahead, supply), now.demand_prices

        def profit(caps: Array) -> float:
            """The building may pass a cap by itself on a later day, and then the EVs' use of it was free."""
            bill = self._highest @ np.maximum(self._building, caps) @ prices
            return today.earns(caps) + self._month.earns(caps) - float(bill)

        self._aim[:] = self._climb(profit, now.peaks_kw)
        self.kw[self._charges] = self._aim[self._charges]

    def _climb(self, profit: Callable[[Array], float], paid: Array) -> Array:
        """A pattern search on a grid. Charges that apply in the same hours only pay when they rise together."""
        caps = np.maximum(self._aim, paid)
        best, size = profit(caps), self._stride
        while size >= 1:
            grains = np.rint(caps / self._grain)
            steps = (sign * size * move for move in self._moves for sign in (1, -1))
            trials = [np.maximum(np.where(step, (grains + step) * self._grain, caps), paid) for step in steps]
            scores = [profit(trial) - 1e-9 * (trial - caps).sum() for trial in trials]  # of equals, the lower
            if max(scores) > best + 1e-12 * (1 + abs(best)):
                caps, size = trials[int(np.argmax(scores))], size * 2
                best = profit(caps)
            else:
                size //= 2
        return caps
