"""How our policies act under real sensing: they estimate what ideal sensing would show, and cap the import."""

from collections.abc import Callable

import numpy as np

from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.demand_window import import_under_peaks
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import BASE_KW, REMEMBERED_DAYS, SOLAR_KW, Past, PastStays
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.support.arrays import Array

USUAL_DAYS = 14  # of the past, from which the building's usual change of load is taken
ROUNDS = 3  # of estimating energies from each other


def as_sensed(decide: Callable[[Knowledge], Array | Setpoints], now: Knowledge) -> Array | Setpoints:
    """The answer of a policy that was made for ideal sensing."""
    if now.layout.sensing == "ideal":
        return decide(now)
    estimate = Estimated(now)
    answer = decide(estimate)
    if isinstance(answer, Setpoints):  # which has its own caps, and may plan on the battery
        return answer
    return capped(now, answer, estimate.net_kw + gross_kw(now.layout, answer))


def gross_kw(layout: Layout, kw: Array) -> Array:
    """The connectors' total at the site's meter."""
    gross = layout.wiring.offers["gross"]
    return np.where(kw > 0, kw * gross, kw / gross).sum(axis=-1)


def capped(now: Knowledge | BatchKnowledge, kw: Array, planned_kw: float | Array) -> Array | Setpoints:
    """`planned_kw` is the import that `kw` is expected to make."""
    return kw if now.layout.sensing == "ideal" else Setpoints(kw, cap_of(now, planned_kw))


def cap_of(now: Knowledge | BatchKnowledge, planned_kw: float | Array) -> Array:
    """The import may pass the plan only as far as that raises no peak. Else each overshoot would set a higher one."""
    return np.maximum(import_under_peaks(now.peaks_kw, now), planned_kw)


def starts_afresh(now: Knowledge | BatchKnowledge) -> bool | Array:
    """Under real sensing our policies drop their memory at midnight, so that a restart has only one day to replay."""
    return (now.layout.sensing == "real") & (now.week_minute % DAY_MINUTES == 0)


class Estimated(Knowledge):
    """With a forecast of this slot's load less solar, and with what past drivers probably wanted."""

    def __init__(self, now: Knowledge) -> None:
        vars(self).update(vars(now))
        # A fall is not counted on, so that a plan also fits the reading on which a live controller trims it.
        rise_kw = max(self._usual_change_kw(), 0.0)
        self._base_kw += rise_kw
        self._net_kw += rise_kw

    def _usual_change_kw(self) -> float:
        """From the last slot to this one, on recent days of the same kind."""
        slots = self._slot - self.layout.slots_per_day * np.arange(1, USUAL_DAYS + 1)
        slots = slots[slots > 0]
        is_weekend = self._calendar.slots.week_minute[slots] >= WEEKEND_MINUTE
        slots = slots[is_weekend == (self.week_minute >= WEEKEND_MINUTE)]
        changes = self._seen.readings[slots] - self._seen.readings[slots - 1]
        net_changes = changes[:, BASE_KW] - changes[:, SOLAR_KW]
        return float(np.nansum(net_changes) / max(np.isfinite(net_changes).sum(), 1))

    def past(self, days: int) -> Past:
        past = super().past(days)
        return Past(
            wholesale_price=np.append(past.wholesale_price, self._seen.wholesale_price[self._slot]),
            net_kw=np.append(past.net_kw, self.net_kw),
            week_minute=np.append(past.week_minute, self.week_minute),
        )

    def past_carbon(self, days: int) -> Array:
        return np.append(super().past_carbon(days), self.carbon)

    def past_sessions(self, days: int | None = None) -> PastStays:
        stays = super().past_sessions(days)
        is_short = ~stays.full
        if self.layout.knows == "truth":
            stays.kwh[is_short] = np.fmax(stays.told_kwh, stays.kwh)[is_short]
        elif is_short.any():
            energies = _all_energies(super().past_sessions(REMEMBERED_DAYS), self.layout.slot_hours)
            stays.kwh[is_short] = _mean_between(energies, *_range_wanted(stays, self.layout.slot_hours))
        np.maximum(stays.room_kwh, stays.kwh, out=stays.room_kwh)
        return stays


def _range_wanted(stays: PastStays, slot_hours: float) -> tuple[Array, Array]:
    """[session that left short]: more than it got, and no more than its stay and its battery had room for."""
    most_kwh = np.minimum((stays.leaves - stays.arrives) * slot_hours * stays.max_kw, stays.room_kwh)
    return stays.kwh[~stays.full], np.maximum(most_kwh, stays.kwh)[~stays.full]


def _all_energies(stays: PastStays, slot_hours: float) -> Array:
    """[session]. The estimates count too, or a policy that cuts the large sessions short would never hear of any."""
    least_kwh, most_kwh = _range_wanted(stays, slot_hours)
    energies = stays.kwh.copy()
    for _ in range(ROUNDS):
        energies[~stays.full] = _mean_between(energies, least_kwh, most_kwh)
    return energies


def _mean_between(energies: Array, least_kwh: Array, most_kwh: Array) -> Array:
    """For each range, the mean of the energies within it. Where there is none, its middle."""
    rising = np.sort(energies)
    sums = np.append(0, np.cumsum(rising))
    first = np.searchsorted(rising, least_kwh, side="right")
    end = np.searchsorted(rising, most_kwh, side="right")
    return np.where(end > first, (sums[end] - sums[first]) / np.maximum(end - first, 1), (least_kwh + most_kwh) / 2)
