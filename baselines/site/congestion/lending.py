"""Discharging cars. A car gives a kWh only if it can all but surely take it back for less before it leaves."""

import numpy as np

from baselines.site.congestion.tuning import Tuning
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import REMEMBERED_DAYS, PastStays
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.support.arrays import Array

FEWEST_SESSIONS = 20  # of the past, on which a driver is trusted
ALIKE_HOURS = 2.0  # between the arrivals of like sessions
LEAST_KW = 0.1  # that is worth giving
SPARE_TIME = 1.5  # a car is taken to need this many times the slots that its power would allow


class Lender:
    def __init__(self, layout: Layout, tuning: Tuning) -> None:
        self._terms = layout.storage.discharging
        self._tuning = tuning
        self._risk = 0.0 if layout.knows == "truth" else tuning.lending_risk
        # [connector], for its present EV
        self._arrived = np.full(layout.connectors, -1)
        self._full_kwh = np.full(layout.connectors, np.nan)  # what it had when it was seen to be full
        self._top_kw = np.zeros(layout.connectors)  # the most that it was seen to take
        self._has_lent = np.zeros(layout.connectors, bool)

    def with_lending(self, now: Knowledge, kw: Array, battery_kw: float, supply: Supply, toll: Array) -> Array:
        """`kw` [connector], with the cars that give, and without those that should wait to take it back."""
        self._watch(now)
        terms = self._terms
        worth = now.layout.worth
        gross = now.layout.wiring.offers["gross"]
        later_price = (supply.price + toll)[1:]
        may_pay = supply.price[0] - terms.wear_price > later_price.min() / terms.efficiency
        cars = np.flatnonzero((self._has_lent & (kw > 0)) | (may_pay & (now.discharge_kw > 0) & (kw == 0)))
        if not len(cars):
            return kw
        past = now.past_sessions(REMEMBERED_DAYS) if self._risk else None
        kw = kw.copy()
        for i in cars.tolist():
            slots, needed_kwh = self._safe_need(now, i, past)
            rising_price = np.sort(later_price[: max(slots - 1, 0)])
            if kw[i] > 0:
                if self._price_of(now, i, rising_price, needed_kwh) < supply.price[0] * gross[i]:
                    kw[i] = 0.0
                continue
            import_kw = now.net_kw + battery_kw + float(gross_kw(now.layout, kw))
            is_used_here = import_kw > 0
            room_kw = import_kw if is_used_here else import_kw + now.layout.storage.export_kw
            gives_kw = min(now.discharge_kw[i], room_kw * gross[i])
            if gives_kw < LEAST_KW:
                continue
            price = supply.price if is_used_here else supply.export_price
            owed_kwh = gives_kw * now.layout.slot_hours / terms.efficiency
            cost = self._price_of(now, i, rising_price, needed_kwh + owed_kwh)
            cost = (1 - self._risk) * cost + self._risk * worth
            gain = price[0] / gross[i] - terms.wear_price - cost / terms.efficiency
            dearer_slots = (price[1 : slots // 2] > price[0]).sum()
            lasts = now.delivered_kwh[i] + terms.lend_kwh > dearer_slots * owed_kwh
            if gain > self._tuning.least_gain * worth and lasts:
                kw[i] = -gives_kw
                self._has_lent[i] = True
        return kw

    def _watch(self, now: Knowledge) -> None:
        arrived = np.where(now.parked, now.slot - np.rint(now.hours_parked / now.layout.slot_hours), -1)
        is_new = arrived != self._arrived
        self._arrived = arrived
        self._has_lent[is_new] = False
        self._top_kw = np.maximum(np.where(is_new, 0, self._top_kw), np.maximum(now.max_kw, now.discharge_kw))
        self._full_kwh = np.where(now.takes_more, np.where(is_new, np.nan, self._full_kwh), now.delivered_kwh)

    def _price_of(self, now: Knowledge, i: int, rising_price: Array, kwh: float) -> float:
        """Of the dearest kWh, if the car takes so many in the cheapest slots. It is infinite if they do not fit."""
        slots = int(np.ceil(SPARE_TIME * kwh / (self._top_kw[i] * now.layout.slot_hours)))
        if slots >= len(rising_price):
            return np.inf
        return float(rising_price[slots] * now.layout.wiring.offers["gross"][i])

    def _safe_need(self, now: Knowledge, i: int, past: PastStays | None) -> tuple[int, float]:
        """The slots that the car will stay at least, and the kWh that it needs at most, but for the risk."""
        layout = now.layout
        told_slots = now.hours_left[i] / layout.slot_hours
        if past is None:
            return round(told_slots), max(float(now.kwh_left[i]), 0.0)
        parked_slots = now.hours_parked[i] / layout.slot_hours
        stay_slots = past.leaves - past.arrives
        minutes_apart = (past.arrives + parked_slots) * layout.slot_minutes % DAY_MINUTES
        is_alike = (np.minimum(minutes_apart, DAY_MINUTES - minutes_apart) <= 60 * ALIKE_HOURS) & (
            stay_slots > parked_slots
        )
        slots = stay_slots - parked_slots if np.isnan(told_slots) else told_slots + past.leaves - past.told_leaves
        kwh = (
            past.kwh - now.delivered_kwh[i] if np.isnan(now.kwh_left[i]) else now.kwh_left[i] + past.kwh - past.told_kwh
        )
        is_alike &= (slots > 0) & ~np.isnan(kwh)
        if is_alike.sum() < FEWEST_SESSIONS:
            return 0, 0.0
        needed_kwh = self._full_kwh[i] - now.delivered_kwh[i]
        if np.isnan(needed_kwh):
            needed_kwh = np.quantile(kwh[is_alike], 1 - self._risk)
        return int(np.quantile(slots[is_alike], self._risk)), max(float(needed_kwh), 0.0)
