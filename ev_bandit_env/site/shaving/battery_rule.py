"""The usual rule for a battery: shave the import above a threshold, and refill when power is cheap.

It also serves the site in the dearest hours, where that pays for the refill.
"""

import copy
from collections.abc import Callable

import numpy as np

from ev_bandit_env.site.engine.trimming import as_read
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.demand_window import import_under_peaks
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints, as_setpoints
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.site.shaving.holding import battery_can_give_kw, lowest_daily_peaks
from ev_bandit_env.support.arrays import Array, spread
from ev_bandit_env.support.errors import warn_caller

DAYS = 28  # of the past, from which the thresholds are taken
HELD_DAYS = 0.5  # the share of those on which they would have held
CHEAP_HOURS = 1 / 3  # the share of the next 24. A cheap hour is also no dearer than their mean.
DEAR_HOURS = 0.2  # likewise
_ROUNDING = 1e-9


class BatteryRule:
    """Each demand charge has a threshold for the day. A peak that is already paid for is never shaved."""

    def __init__(self, evs_are_spread: bool) -> None:
        """Past EVs are taken to have charged at once, or evenly over their stays if the policy has `evs_are_spread`."""
        self._evs_are_spread = evs_are_spread
        self._layout: Layout | None = None

    def around(self, decide: Callable[[Knowledge], Array], now: Knowledge) -> Array | Setpoints:
        """For a policy that uses all the room that it has, to which the battery adds."""
        if now.layout.battery is None:
            return decide(now)
        helped = copy.copy(now)
        helped._net_kw -= battery_can_give_kw(now)
        return as_read(now, self.added_to(decide(helped), now))

    def added_to(self, answer: Array | Setpoints, now: Knowledge | BatchKnowledge) -> Array | Setpoints:
        layout = now.layout
        if layout.battery is None:
            return answer
        asked = as_setpoints(answer)
        ahead = now.ahead(layout.slots_per_day)
        wholesale = ahead.wholesale_price
        prices = ahead.tariff_price + np.where(np.isnan(wholesale), wholesale[..., :1], wholesale)
        battery = layout.battery
        price = prices[..., 0]
        rising_price = np.sort(prices)
        cheap_price = rising_price[..., int(CHEAP_HOURS * layout.slots_per_day)]
        is_cheap = price <= np.minimum(cheap_price, prices.mean(axis=-1) + _ROUNDING)
        is_dear = price >= rising_price[..., -int(DEAR_HOURS * layout.slots_per_day)]
        is_dear &= (price - battery.wear_price) * battery.efficiency > cheap_price
        import_kw = now.net_kw + gross_kw(layout, asked.kw)
        otherwise_kw = -np.minimum(import_kw, is_dear * battery.kw)  # which takes any solar surplus

        thresholds_kw = np.maximum(self._thresholds_kw(now), now.peaks_kw)
        held_kw = import_under_peaks(thresholds_kw, now)
        return Setpoints(
            kw=asked.kw,
            cap_kw=None if asked.cap_kw is None else np.maximum(asked.cap_kw, held_kw),
            battery_kw=np.where(is_cheap, battery.kw, otherwise_kw),
            battery_cap_kw=held_kw,
        )

    def _thresholds_kw(self, now: Knowledge | BatchKnowledge) -> Array:
        """[charge], or [lane, charge]. They are found again each day, and when the slots do not follow on."""
        slot, week_minute = np.atleast_1d(now.slot, now.week_minute)
        if now.layout is not self._layout or len(slot) != len(self._slot):
            self._layout = now.layout
            self._slot: Array = slot + 1
            self._found_kw = np.zeros((len(slot), now.layout.charges))
        is_due = (week_minute % DAY_MINUTES == 0) | (slot < self._slot) | (slot > self._slot + 1)
        for lane in np.flatnonzero(is_due).tolist():
            self._found_kw[lane] = self._of_past_days(now.lane(lane) if isinstance(now, BatchKnowledge) else now)
        self._slot = slot
        return self._found_kw.reshape(now.peaks_kw.shape)

    def _of_past_days(self, now: Knowledge) -> Array:
        layout = now.layout
        past = now.past(DAYS)
        today = now.week_minute % DAY_MINUTES // layout.slot_minutes
        present = len(past.net_kw) - (layout.sensing == "ideal")  # its place in the past
        load_kw = np.nan_to_num(past.net_kw) + self._ev_kw(now, present, len(past.net_kw))
        midnight = max(present - today, 0)
        whole_days = slice(midnight % layout.slots_per_day, midnight)
        by_day = load_kw[whole_days].reshape(-1, layout.slots_per_day)
        if not by_day.any():
            return np.zeros(layout.charges)
        _, applies = now.bill_week()
        applies = applies[past.week_minute[whole_days] // layout.slot_minutes].reshape(*by_day.shape, layout.charges)
        peaks_kw = lowest_daily_peaks(layout.storage.battery, by_day, applies, layout.slot_hours)
        return np.quantile(peaks_kw[by_day.any(axis=1)], HELD_DAYS, axis=0)

    def _ev_kw(self, now: Knowledge, present: int, slots: int) -> Array:
        """[slot] of the past."""
        layout = now.layout
        stays = now.past_sessions(DAYS)
        stay_slots = stays.leaves - stays.arrives
        ev, parked_for = spread(stay_slots)
        wanted_kw = stays.kwh / layout.slot_hours
        top_kw = np.minimum(wanted_kw / stay_slots, stays.max_kw) if self._evs_are_spread else stays.max_kw
        kw = np.clip(wanted_kw[ev] - top_kw[ev] * parked_for, 0, top_kw[ev])
        gross = layout.wiring.offers["gross"][stays.connector[ev]]
        total_kw = np.bincount(present + stays.arrives[ev] + parked_for, kw * gross, slots)
        return np.minimum(total_kw[:slots], layout.most_kw)


def warn_of_unused(layout: Layout) -> None:
    """What a trained agent cannot see or do at this site."""
    unused = {
        "it never discharges a car": layout.has_discharging,
        "it does not weigh the price of carbon": layout.carbon_price > 0,
        "it does not weigh the chargers' losses": layout.has_losses,
        "it leaves the battery to the usual rule": layout.battery is not None,
    }
    if said := [text for text, holds in unused.items() if holds]:
        warn_caller(f"An agent does not use all of this site: {'; '.join(said)}. congestion and mpc do.")
