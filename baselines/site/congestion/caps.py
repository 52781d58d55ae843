"""Step 5. The cap on the site's import under each demand charge.

Power up to a peak that is already paid for is free. A higher cap must earn its price back over the rest of today and
the rest of the month, as `outlook` simulates them. Under a ratchet or a yearly charge, later months count too.
"""

from collections.abc import Callable
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from baselines.site.congestion.first_days import FAST_KW, FirstDay, has_enough
from baselines.site.congestion.outlook import Outlook, Today
from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.arrivals import RecentDays
from baselines.site.forecasting.series import Forecast
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array

REVIEW_MINUTES = 60  # between two reviews, at least
PRECISION = 0.01  # of a cap, as a share of the EVs' usual power
BUSY_HOURS = 6  # that usual power is a day's energy over this time
LOWER_FIRST = 1e-9  # the cost of a kW that decides between equally good caps
BETTER = 1e-12  # the relative gain that counts as one


class _Grid(NamedTuple):
    """The points that the search for caps may try."""

    grain_kw: float
    first_stride: int  # in grains
    moves: list[Array]  # each bool [charge]: the caps that move together


class Caps:
    """`kw` [charge] are the caps. They are infinite for a charge that this month lacks."""

    def __init__(self, charges: int, tuning: Tuning) -> None:
        self.kw = np.full(charges, np.inf)
        self._tuning = tuning
        self._last_found = np.zeros(charges)  # where the next search starts
        self._reviewed: int | None = None  # the slot of today's last review
        self._charges = np.zeros(0, np.int64)  # those that cost something this month
        self._outlook: Outlook | None = None  # None if there are none
        self.first_day: FirstDay | None = None
        self._later: _LaterMonths | None = None  # None if this month's peaks do not bear on them
        self._grid = _Grid(1.0, 1, [])

    def begin_day(self, now: Knowledge, recent: RecentDays, forecast: Forecast) -> None:
        _, applies = now.bill_week()
        self.kw[:] = np.inf
        self._reviewed = None
        self._charges = np.flatnonzero(applies.any(axis=0) & (now.demand_prices > 0))
        self._outlook = Outlook(now, recent, forecast, self._tuning) if len(self._charges) else None
        self._grid = _grid_of(now, recent, self._charges)
        self.first_day = None if self._outlook is None or has_enough(recent) else FirstDay(now)
        self._later = None
        if self._outlook is not None and now.carryover.days.any():
            self._later = _LaterMonths(now, self._outlook, self._grid)

    @property
    def are_set(self) -> bool:
        """Whether they have been reviewed today."""
        return self._reviewed is not None

    def is_due(self, now: Knowledge) -> bool:
        """An EV at a fast charger cannot wait for the next review."""
        if self._reviewed is None or (now.slot - self._reviewed) * now.layout.slot_minutes >= REVIEW_MINUTES:
            return True
        return self._reviewed < now.slot and (self.first_day is not None or now.max_kw.max() >= FAST_KW)

    def raise_to_floor(self, now: Knowledge) -> None:
        if self.first_day is not None:
            self.kw = np.maximum(self.kw, self.first_day.floor_kw(now))

    def review(self, now: Knowledge, today: Today) -> None:
        self._reviewed = now.slot
        outlook = self._outlook
        if outlook is None:
            return
        rest_of_today = outlook.today(now, today)
        later = self._later
        paid_for_days = now.days_left - 1 + (0 if later is None else later.paid_for_days)
        is_highest = _chance_of_being_highest(len(outlook.building_peaks), paid_for_days)

        def profit(caps: Array) -> float:
            """The building may pass a cap by itself on a later day, and then the EVs' use of it was free."""
            demand_charges = is_highest @ np.maximum(outlook.building_peaks, caps) @ now.demand_prices
            this_month = rest_of_today.earns(caps) + outlook.month.earns(caps) - float(demand_charges)
            return this_month if later is None else this_month + later.profit(caps)

        self._last_found = _climb(profit, self._last_found, now.peaks_kw, self._grid)
        if now.layout.battery is not None:
            # The battery needs room to refill, and gains nothing by holding a cap that the month will surely pass.
            likely = np.searchsorted(np.cumsum(is_highest), self._tuning.sure_to_pass)
            self._last_found = np.maximum(self._last_found, outlook.building_peaks[likely])
        self.kw[self._charges] = self._last_found[self._charges]


class _LaterMonths:
    """What the span's later months earn, once this month's peaks have set their floors.

    Each such month is taken to choose the caps that suit a usual month, or its floors where those are higher.
    """

    def __init__(self, now: Knowledge, outlook: Outlook, grid: _Grid) -> None:
        self._carryover = carryover = now.carryover
        self._outlook = outlook
        self._is_yearly = carryover.paid_for_days > 0
        self.paid_for_days = int(carryover.paid_for_days.max(initial=0))
        self._usual_caps = self._best_usual_caps(now, grid)

    def _best_usual_caps(self, now: Knowledge, grid: _Grid) -> Array:
        carryover = self._carryover
        billed_days = np.where(self._is_yearly, now.days_left + carryover.days, now.days_billed)
        weekly_prices = 7 * now.demand_prices / np.maximum(billed_days, 1)

        def weekly_profit(caps: Array) -> float:
            return self._outlook.week.earns(caps) - float(self._billed_kw(caps) @ weekly_prices)

        return _climb(weekly_profit, now.peaks_kw, np.zeros(len(weekly_prices)), grid)

    def _billed_kw(self, caps: Array) -> Array:
        return np.maximum(self._outlook.building_peaks[-1], caps)

    def profit(self, caps: Array) -> float:
        """Charges differ in how long their floors last, so the days are taken in stretches."""
        carryover = self._carryover
        floored = np.where(self._is_yearly, caps, np.maximum(self._usual_caps, carryover.share * caps))
        total = -float(self._billed_kw(floored) @ carryover.prices)
        for first, end in pairwise(np.unique([0, *carryover.days])):
            own_caps = np.where(carryover.days >= end, floored, self._usual_caps)
            total += (end - first) / 7 * self._outlook.week.earns(own_caps)
        return total


def _chance_of_being_highest(count: int, draws: int) -> Array:
    """For `count` values in rising order, the chance that each is the highest of so many random draws."""
    return np.diff((np.arange(count + 1) / count) ** max(draws, 1e-9))


def _grid_of(now: Knowledge, recent: RecentDays, charges: Array) -> _Grid:
    wiring = now.layout.wiring
    usual_kw = recent.stays.kwh.sum() / max(len(recent.days), 1) / BUSY_HOURS
    grain_kw = PRECISION * max(usual_kw, wiring.kw.min())
    # The first stride is a power of two, and enough for one more charger to come on.
    grains = max(wiring.min_kw.max() / grain_kw + 1, 2)
    # Charges that apply in the same hours only pay when they rise together.
    groups = {*combinations(charges, 1), *combinations(charges, 2), tuple(charges)}
    moves = [np.isin(np.arange(now.layout.charges), group) for group in sorted(groups)]
    return _Grid(grain_kw, 2 ** int(np.ceil(np.log2(grains))), moves)


def _climb(profit: Callable[[Array], float], start: Array, paid: Array, grid: _Grid) -> Array:
    """A pattern search, whose stride doubles after a gain and halves otherwise. No cap goes below the `paid` peak."""
    caps = np.maximum(start, paid)
    best = profit(caps)
    stride = grid.first_stride
    while stride >= 1:
        grains = np.rint(caps / grid.grain_kw)
        trials = [
            np.maximum(np.where(move, (grains + step) * grid.grain_kw, caps), paid)
            for move in grid.moves
            for step in (stride, -stride)
        ]
        scores = [profit(trial) - LOWER_FIRST * (trial - caps).sum() for trial in trials]
        if max(scores) > best + BETTER * (1 + abs(best)):
            caps = trials[int(np.argmax(scores))]
            best = profit(caps)
            stride *= 2
        else:
            stride //= 2
    return caps
