"""A floor under the caps in a log's first days, while there is no past from which to choose them.

With little to go on, the policy should do no worse than charging everyone at once. So it gives full power at fast
chargers, and wherever a peak is cheap. Otherwise it starts lower, and each kWh that an EV leaves without raises the
floor by as much peak as that loss would pay for if it came back every day. That is the rule of ski rental.
"""

import numpy as np

from baselines.site.forecasting.arrivals import RecentDays
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.shaving.holding import battery_can_give_kw
from ev_bandit_env.support.arrays import Array

FEWEST_SESSIONS = 20  # of the past, on which caps can be chosen
FAST_KW = 44.0  # an EV of this power is taken to need all of it
STEEPNESS = 3  # and one of half that power an eighth of its own, since AC charging mostly has hours to spare
CHEAP_PEAK_HOURS = 0.25  # of use a day. A kW of peak that pays for itself in less is not worth holding back.


def has_enough(recent: RecentDays) -> bool:
    return len(recent.stays.kwh) >= FEWEST_SESSIONS and len(recent.like(0, 1)) > 0


def _price_of_a_peak(now: Knowledge) -> float:
    """Per kW, with what a ratchet adds to later bills. Holding back ends with the first days, and a peak does not."""
    carryover = now.carryover
    return float(now.demand_prices.sum() + carryover.share @ carryover.prices)


class FirstDay:
    """One day without enough of a past."""

    def __init__(self, now: Knowledge) -> None:
        self._slot = now.slot  # that it last looked at
        self._had_kwh = np.full(now.layout.connectors, np.inf)  # by the end of that slot, at most
        self._lost_kwh = 0.0
        self._peaks_at_first_loss = np.zeros(now.layout.charges)
        self._peak_price = _price_of_a_peak(now)

    def floor_kw(self, now: Knowledge) -> Array:
        """[charge], on the site's import."""
        if not self._lost_kwh:
            self._peaks_at_first_loss = now.peaks_kw
        self._count_losses(now)
        repeated_loss = self._lost_kwh * now.layout.worth * now.days_left
        paid_for_kw = self._peaks_at_first_loss + repeated_loss / self._peak_price
        needed_kw = now.max_kw
        if self._peak_price > CHEAP_PEAK_HOURS * now.layout.worth * now.days_left:
            needed_kw = needed_kw * np.minimum(now.max_kw / FAST_KW, 1) ** STEEPNESS
        if now.layout.knows == "truth":
            needed_kw = np.minimum(needed_kw, np.nan_to_num(now.kwh_left / now.hours_left))
        return np.maximum(paid_for_kw, now.net_kw + needed_kw.sum() - battery_can_give_kw(now))

    def note(self, now: Knowledge, offered_kw: Array) -> None:
        """Call this with each decision."""
        self._slot = now.slot
        self._had_kwh = np.where(now.takes_more, now.delivered_kwh + offered_kw * now.layout.slot_hours, np.inf)

    def _count_losses(self, now: Knowledge) -> None:
        """Of the EVs that left after the last decision."""
        ended = now.past_sessions(1)
        left = ended.take(np.flatnonzero(ended.leaves == self._slot + 1 - now.slot))
        self._lost_kwh += np.maximum(left.kwh - self._had_kwh[left.connector], 0).sum()
