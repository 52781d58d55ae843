"""A forecast of what is not yet known: unpublished prices, and the building's load less solar."""

import numpy as np

from baselines.site.planning import Supply
from ev_bandit_env.site.engine.knowledge import Ahead, Knowledge
from ev_bandit_env.support.arrays import Array

DAYS = 14
FADE_HOURS = 3.0
WEEKEND_MINUTE = 5 * 1440


class Forecast:
    """The recent mean for that time and kind of day, plus the last known departure from it, which fades."""

    def __init__(self, now: Knowledge) -> None:
        self._minutes, past = now.layout.slot_minutes, now.past(DAYS)
        self._prices, self._net = (
            self._week(values, past.week_minute) for values in (past.wholesale_price, past.net_kw)
        )
        self._fade = np.exp(-np.arange(8 * now.layout.slots_per_day) * now.layout.slot_hours / FADE_HOURS)

    def _week(self, values: Array, week_minute: Array) -> Array:
        """[slot of the week]. A time with no record on its kind of day takes the other kind's, or the latest value."""
        known, per_day = ~np.isnan(values), 1440 // self._minutes
        cell = (week_minute % 1440 // self._minutes + per_day * (week_minute >= WEEKEND_MINUTE))[known]
        sums, counts = (np.bincount(cell, weights, 2 * per_day).reshape(2, -1) for weights in (values[known], None))
        either = np.where(counts.any(axis=0), sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1), values[-1])
        return np.where(counts > 0, sums / np.maximum(counts, 1), either)[[0, 0, 0, 0, 0, 1, 1]].ravel()

    def usual(self, place: Array) -> tuple[Array, Array]:
        """The wholesale price and the net load in these slots of the week."""
        return self._prices[place], self._net[place]

    def supply(self, now: Knowledge, ahead: Ahead) -> Supply:
        place, known = ahead.week_minute // self._minutes, np.count_nonzero(~np.isnan(ahead.wholesale_price))
        wholesale, net = ahead.wholesale_price, self._net[place]
        net += (now.base_kw - now.solar_kw - net[0]) * self._fade[: len(net)]
        if known < len(place):
            usual = self._prices[place[known - 1 :]]
            usual += (wholesale[known - 1] - usual[0]) * self._fade[: len(usual)]
            wholesale = np.append(wholesale[:known], usual[1:])
        return supply_of(now, ahead.tariff_price + wholesale, net)


def supply_of(now: Knowledge, price: Array, net_kw: Array) -> Supply:
    room = np.maximum(now.layout.wiring.limit_kw[-1] - net_kw, 0)
    return Supply(price, np.minimum(price, now.layout.export_price), net_kw, room)
