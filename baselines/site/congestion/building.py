"""The building's load on like days, and the energy that a battery must keep to hold it within the caps."""

import numpy as np

from baselines.site.forecasting.arrivals import slots_since_midnight
from baselines.site.forecasting.series import FADE_HOURS
from ev_bandit_env.site.engine.balancing import added_kwh
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEK_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel

PAST_DAYS = 28
LIKE_DAYS = 12
SHIFT_HOURS = 1.0  # for a reserve, two like days in three are taken this much early or late, since a peak's hour varies


class LikeLoads:
    """Made once a day: the building's load less solar on recent days of today's kind, and of tomorrow's."""

    def __init__(self, now: Knowledge) -> None:
        per_day = now.layout.slots_per_day
        past = now.past(PAST_DAYS)
        midnight = len(past.net_kw) - 1 - slots_since_midnight(now)
        whole_days = slice(max(midnight, 0) % per_day, max(midnight, 0))
        days_kw = past.net_kw[whole_days].reshape(-1, per_day)[::-1]  # the latest first
        noon_minute = past.week_minute[whole_days][per_day // 2 :: per_day]
        is_weekend = noon_minute[::-1] >= WEEKEND_MINUTE
        is_known = ~np.isnan(days_kw).any(axis=1)

        def like(week_minute: int) -> Array:
            is_alike = is_known & (is_weekend == (week_minute % WEEK_MINUTES >= WEEKEND_MINUTE))
            rows = np.flatnonzero(is_alike if is_alike.any() else is_known)
            return days_kw[np.resize(rows, LIKE_DAYS)] if len(rows) else np.full((LIKE_DAYS, per_day), now.net_kw)

        self._kw = np.hstack([like(now.week_minute), like(now.week_minute + DAY_MINUTES)])
        shifts = round(SHIFT_HOURS / now.layout.slot_hours) * (np.arange(LIKE_DAYS) % 3 - 1)
        self._shifted_kw = np.array([np.roll(own, shift) for own, shift in zip(self._kw, shifts, strict=True)])
        self._fade = np.exp(-np.arange(per_day) * now.layout.slot_hours / FADE_HOURS)

    def ahead(self, now: Knowledge, are_shifted: bool) -> Array:
        """[like day, slot from now], with today's difference from each, which fades."""
        first = slots_since_midnight(now)
        kw = (self._shifted_kw if are_shifted else self._kw)[:, first : first + len(self._fade)]
        return kw + (now.net_kw - kw[:, :1]) * self._fade


def less_given_kwh(reserve_kwh: Array, given_kwh: Array, hours: float) -> Array:
    """[slot]: a peak that comes late has not also come on time, so what was planned for that counts as kept."""
    lately = np.append(0, np.ones(round(SHIFT_HOURS / hours)))
    return np.maximum(reserve_kwh - np.convolve(given_kwh, lately)[: len(given_kwh)], 0)


@kernel
def reserves_kwh(battery: Battery, over_kw: Array, hours: float, share: float) -> Array:
    """[slot]: enough to hold the caps from then on, on that share of the days of `over_kw` [day, slot]."""
    days, slots = over_kw.shape
    reserve_kwh = np.zeros(slots)
    needed_kwh = np.zeros(days)
    for t in range(slots - 1, -1, -1):
        for day in range(days):
            kw = min(max(over_kw[day, t], -battery.kw), battery.kw)
            spent_kwh = -added_kwh(battery, -kw, hours)
            needed_kwh[day] = min(max(needed_kwh[day] + spent_kwh, 0.0), battery.kwh)
        if needed_kwh.any():
            reserve_kwh[t] = np.sort(needed_kwh)[min(int(share * days), days - 1)]
    return reserve_kwh
