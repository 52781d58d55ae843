"""A forecast of what is not yet known: unpublished prices, the building's load less solar, and carbon."""

import numpy as np

from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.calendar import OUTLOOK_DAYS
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.known.billing import Ahead
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.site.tariff.rules import export_prices
from ev_bandit_env.support.arrays import Array

DAYS = 14  # of the past, over which the usual values are taken
FADE_HOURS = 3.0  # the time constant of a departure from the usual
_KIND_OF_DAY = [0, 0, 0, 0, 0, 1, 1]  # from Monday: a weekday or the weekend


class Forecast:
    """The recent mean for that time and kind of day, plus the last known departure from it, which fades."""

    def __init__(self, now: Knowledge) -> None:
        layout = now.layout
        past = now.past(DAYS)
        self._slot_minutes = layout.slot_minutes
        self._usual_price = self._usual_week(past.wholesale_price, past.week_minute)
        self._usual_net_kw = self._usual_week(past.net_kw, past.week_minute)
        self._usual_carbon = np.zeros(len(self._usual_price))
        if layout.carbon_price:
            self._usual_carbon = self._usual_week(now.past_carbon(DAYS), past.week_minute)
        self._fade = np.exp(-np.arange(OUTLOOK_DAYS * layout.slots_per_day) * layout.slot_hours / FADE_HOURS)

    def _usual_week(self, values: Array, week_minute: Array) -> Array:
        """[slot of the week]. A time with no record on its kind of day takes the other kind's, or the latest value."""
        per_day = DAY_MINUTES // self._slot_minutes
        known = ~np.isnan(values)
        slot_of_day = week_minute % DAY_MINUTES // self._slot_minutes
        cell = (slot_of_day + per_day * (week_minute >= WEEKEND_MINUTE))[known]
        sums = np.bincount(cell, values[known], 2 * per_day).reshape(2, per_day)  # [kind of day, slot]
        counts = np.bincount(cell, minlength=2 * per_day).reshape(2, per_day)
        of_any_day = np.where(counts.any(axis=0), sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1), values[-1])
        means = np.where(counts > 0, sums / np.maximum(counts, 1), of_any_day)
        return means[_KIND_OF_DAY].ravel()

    def usual(self, week_slot: Array) -> tuple[Array, Array, Array]:
        """The wholesale price, the net load and the carbon intensity in these slots of the week."""
        return self._usual_price[week_slot], self._usual_net_kw[week_slot], self._usual_carbon[week_slot]

    def supply(self, now: Knowledge, ahead: Ahead) -> Supply:
        week_slot = ahead.week_minute // self._slot_minutes
        net_kw = self._from_known(now.base_kw - now.solar_kw, self._usual_net_kw[week_slot])
        wholesale = ahead.wholesale_price
        published = np.count_nonzero(~np.isnan(wholesale))
        if published < len(week_slot):
            last = published - 1
            from_last = self._from_known(wholesale[last], self._usual_price[week_slot[last:]])
            wholesale = np.concatenate([wholesale[: last + 1], from_last[1:]])
        carbon = self._from_known(now.carbon, self._usual_carbon[week_slot]) if now.layout.carbon_price else None
        return supply_of(now, ahead.tariff_price, wholesale, net_kw, carbon)

    def _from_known(self, first_value: float, usual: Array) -> Array:
        return usual + (first_value - usual[0]) * self._fade[: len(usual)]


def supply_of(now: Knowledge, tariff_price: Array, wholesale: Array, net_kw: Array, carbon: Array | None) -> Supply:
    """The price of import includes that of its `carbon`."""
    price = tariff_price + wholesale
    export_price = export_prices(now.layout.export_price, price, wholesale)
    if carbon is not None:
        price = price + now.layout.carbon_price * np.maximum(carbon, 0)
    room_kw = np.maximum(now.layout.wiring.limit_kw[GRID] - net_kw, 0)
    return Supply(price, export_price, net_kw, room_kw)
