"""The EVs still to come: those that came at the same times on the last few days of the same kind."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.beliefs import Outcomes
from ev_bandit_env.site.engine.knowledge import Knowledge
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import kernel

DAYS = 28
LOOK_PAST_HOURS = 2.0  # beyond the last parked EV's stay
ALIKE_HOURS = 2.0  # stated stays in the same band of this width look alike to a planner


class RecentDays(NamedTuple):
    """The sessions of the last whole days, with times in slots from today's midnight."""

    stays: Stays
    ago: Array  # [session]: 1 for yesterday
    days: Array  # [day]: each one's `ago`, back to the first with a session
    weekday: int  # today's, from Monday

    @classmethod
    def of(cls, now: Knowledge) -> "RecentDays":
        weekday, minute = divmod(now.week_minute, 1440)
        stays = now.past_sessions(DAYS).shifted(minute // now.layout.slot_minutes)
        ago = -(stays.arrives // now.layout.slots_per_day)
        kept = (ago > 0) & (ago <= DAYS)
        return cls(stays.take(kept), ago[kept], np.arange(1, ago[kept].max(initial=0) + 1), weekday)

    def is_weekend(self, days_ahead: Array | int) -> Array:
        return np.asarray((self.weekday + days_ahead) % 7 >= 5)

    def like(self, days_ahead: int, count: int) -> Array:
        """The `ago` of the latest days of the same kind as that day."""
        return self.days[self.is_weekend(-self.days) == self.is_weekend(days_ahead)][:count]

    def moved(self, days: Array, days_ahead: int, per_day: int) -> tuple[Stays, Array]:
        """The sessions of these days as if they came on that day, and for each its place in `days`."""
        chosen = np.isin(self.ago, days)
        ago = self.ago[chosen]
        return self.stays.take(chosen).shifted((ago + days_ahead) * per_day), np.searchsorted(days, ago)


def expected(now: Knowledge, recent: RecentDays, count: int, step_hours: float) -> Outcomes:
    """Today's and tomorrow's arrivals, with `wait` from today's midnight.

    Sessions that would look alike on arrival form one uncertain EV, whose weights sum to the number expected.
    """
    layout, hours = now.layout, now.layout.slot_hours
    like = [recent.like(ahead, count) for ahead in (0, 1)]
    parts = [recent.moved(days, ahead, layout.slots_per_day)[0] for ahead, days in enumerate(like)]
    stays = Stays(*map(np.concatenate, zip(*parts, strict=True)))
    weight = np.concatenate(
        [np.full(len(part.kwh), 1 / max(len(days), 1)) for part, days in zip(parts, like, strict=True)]
    )
    step, kw = np.rint(stays.arrives * hours / step_hours), layout.wiring.kw[stays.connector]
    told_hours, needs = (stays.told_leaves - stays.arrives) * hours, stays.told_kwh / kw
    sure = layout.knows == "truth"
    told = [np.rint(told_hours / step_hours), np.rint(needs / step_hours)] if sure else [told_hours // ALIKE_HOURS]
    keys = np.nan_to_num([*told, layout.wiring.circuit[stays.connector], kw, step], nan=-1)
    order = np.lexsort(keys)
    opens = np.flatnonzero(np.diff(keys[:, order], prepend=-2).any(axis=0))
    samples = ((stays.leaves - stays.arrives) * hours)[order], stays.kwh[order], weight[order]
    return Outcomes(
        np.append(opens, len(order)), *samples, stays.connector[order[opens]], step[order[opens]] * step_hours
    )


@kernel
def joined(
    wiring: Wiring, parked: Outcomes, coming: Outcomes, hour: float, step: float, slot: float, sure: bool
) -> Outcomes:
    """The parked EVs, and those that may come while they are here. `hour`, `step` and `slot` are in hours.

    Each wants a little more than it will draw: on average, half of its last slot's offer goes unused.
    """
    low = np.searchsorted(coming.wait, hour + step / 2)
    high = max(low, np.searchsorted(coming.wait, hour + min(parked.hours.max() + LOOK_PAST_HOURS, 24 - step)))
    start, end = coming.first[low], coming.first[high]
    evs = Outcomes(
        np.concatenate((parked.first, coming.first[low + 1 : high + 1] - start + parked.first[-1])),
        np.concatenate((parked.hours, coming.hours[start:end])),
        np.concatenate((parked.kwh, coming.kwh[start:end])),
        np.concatenate((parked.weight, coming.weight[start:end])),
        np.concatenate((parked.connector, coming.connector[low:high])),
        np.concatenate((parked.wait, coming.wait[low:high] - hour)),
    )
    for ev, i in enumerate(evs.connector):
        last_offer = wiring.min_kw[i] if sure else (wiring.min_kw[i] + wiring.kw[i]) / 2
        for j in range(evs.first[ev], evs.first[ev + 1]):
            evs.kwh[j] += last_offer * slot / 2
    return evs
