"""Discharging cars. A car gives a kWh only if it can all but surely take it back for less before it leaves."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.arrivals import slots_since_midnight
from baselines.site.forecasting.series import Forecast
from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import REMEMBERED_DAYS, PastStays
from ev_bandit_env.site.known.setpoints import Setpoints, as_setpoints
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.support.arrays import Array

FEWEST_SESSIONS = 20  # of the past, on which a driver is trusted
ALIKE_HOURS = 2.0  # between the arrivals of like sessions, and between their stated stays
LEAST_KW = 0.1  # that is worth giving
SPARE_TIME = 1.5  # a car is taken to need this many times the slots that its power would allow


class Need(NamedTuple):
    """Of a car, but for the risk that is accepted."""

    slots: int  # that it stays at least
    kwh: float  # that it needs at most


class Lender:
    _forecast: Forecast  # made anew each day

    def __init__(self, layout: Layout, tuning: Tuning) -> None:
        self._terms = layout.storage.discharging
        self._tuning = tuning
        self._risk = 0.0 if layout.knows == "truth" else tuning.lending_risk
        self._midnight = -1
        # [connector], for its present EV
        self._arrived = np.full(layout.connectors, -1)
        self._full_kwh = np.full(layout.connectors, np.nan)  # what it had when it was seen to be full
        self._top_kw = np.zeros(layout.connectors)  # the most that it was seen to take
        self._has_lent = np.zeros(layout.connectors, bool)

    def added_to(self, answer: Array | Setpoints, now: Knowledge, toll: Array) -> Array | Setpoints:
        """With the cars that give, and without those that should wait to take it back. `toll` is [slot]."""
        self._watch(now)
        asked = as_setpoints(answer)
        kw = asked.kw
        battery_kw = asked.battery_kw or 0.0
        owing = np.flatnonzero(self._has_lent & (kw > 0)).tolist()
        idle = np.flatnonzero((now.discharge_kw > 0) & (kw == 0)).tolist()
        if not (owing or idle):
            return answer
        supply = self._supply(now)
        later_price = (supply.price + toll)[1:]
        if supply.price[0] - self._terms.wear_price <= later_price.min() / self._terms.efficiency:
            idle = []
        past = now.past_sessions(REMEMBERED_DAYS) if self._risk and (owing or idle) else None
        kw = kw.copy()
        for i in owing:
            if self._price_of(now, i, self._safe_need(now, i, past), later_price) < supply.price[0]:
                kw[i] = 0.0
        for i in idle:
            import_kw = now.net_kw + battery_kw + float(gross_kw(now.layout, kw))
            kw[i] = -self._gives_kw(now, i, import_kw, supply, later_price, past)
            self._has_lent[i] |= kw[i] < 0
        return answer._replace(kw=kw) if isinstance(answer, Setpoints) else kw

    def _supply(self, now: Knowledge) -> Supply:
        midnight = now.slot - slots_since_midnight(now)
        if midnight != self._midnight:
            self._midnight = midnight
            self._forecast = Forecast(now)
        return self._forecast.supply(now, now.ahead(now.layout.slots_per_day))

    def _gives_kw(
        self, now: Knowledge, i: int, import_kw: float, supply: Supply, later_price: Array, past: PastStays | None
    ) -> float:
        """It displaces the site's import, or where there is none exports."""
        layout = now.layout
        terms = self._terms
        gross = layout.wiring.offers["gross"][i]
        is_used_here = import_kw >= LEAST_KW
        price = supply.price if is_used_here else supply.export_price
        kw = min(now.discharge_kw[i], gross * (import_kw + (0 if is_used_here else layout.storage.export_kw)))
        if kw < LEAST_KW:
            return 0.0
        need = self._safe_need(now, i, past)
        owed_kwh = kw * layout.slot_hours / terms.efficiency
        cost = gross * self._price_of(now, i, need._replace(kwh=need.kwh + owed_kwh), later_price)
        cost += self._risk * max(layout.worth - cost, 0)
        gain = price[0] / gross - terms.wear_price - cost / terms.efficiency
        dearer_slots = (price[1 : need.slots // 2] > price[0]).sum()
        lasts = now.delivered_kwh[i] + terms.lend_kwh > dearer_slots * owed_kwh  # until the dearest have had theirs
        return kw if gain > self._tuning.least_gain * layout.worth and lasts else 0.0

    def _watch(self, now: Knowledge) -> None:
        arrived = np.where(now.parked, now.slot - np.rint(now.hours_parked / now.layout.slot_hours), -1)
        is_new = arrived != self._arrived
        self._arrived = arrived
        self._has_lent[is_new] = False
        self._top_kw = np.maximum(np.where(is_new, 0, self._top_kw), np.maximum(now.max_kw, now.discharge_kw))
        self._full_kwh = np.where(now.takes_more, np.where(is_new, np.nan, self._full_kwh), now.delivered_kwh)

    def _price_of(self, now: Knowledge, i: int, need: Need, later_price: Array) -> float:
        """Of the dearest kWh, if the car meets its need in its cheapest slots. It is infinite if they are too few."""
        rising_price = np.sort(later_price[: max(need.slots - 1, 0)])
        slots = int(np.ceil(SPARE_TIME * need.kwh / (self._top_kw[i] * now.layout.slot_hours)))
        return float(rising_price[slots]) if slots < len(rising_price) else np.inf

    def _safe_need(self, now: Knowledge, i: int, past: PastStays | None) -> Need:
        layout = now.layout
        told_slots = now.hours_left[i] / layout.slot_hours
        if past is None:
            return Need(round(told_slots), max(float(now.kwh_left[i]), 0.0))
        parked_slots = now.hours_parked[i] / layout.slot_hours
        stay_slots = past.leaves - past.arrives
        minutes_apart = (past.arrives + parked_slots) * layout.slot_minutes % DAY_MINUTES
        is_alike = np.minimum(minutes_apart, DAY_MINUTES - minutes_apart) <= 60 * ALIKE_HOURS
        slots = stay_slots - parked_slots
        if not np.isnan(told_slots):  # those who state the longest stays are the most likely to cut them short
            told_longer = past.told_leaves - past.arrives - (parked_slots + told_slots)
            is_alike &= np.abs(told_longer) * layout.slot_hours <= ALIKE_HOURS
            slots -= np.maximum(told_longer, 0)
        kwh = past.kwh - now.delivered_kwh[i]
        if not np.isnan(now.kwh_left[i]):
            kwh = now.kwh_left[i] + past.kwh - past.told_kwh
        is_alike &= (stay_slots > parked_slots) & ~np.isnan(kwh)
        if is_alike.sum() < FEWEST_SESSIONS:
            return Need(0, 0.0)
        needed_kwh = self._full_kwh[i] - now.delivered_kwh[i]
        if np.isnan(needed_kwh):
            needed_kwh = np.quantile(kwh[is_alike], 1 - self._risk)
        return Need(int(np.quantile(slots[is_alike], self._risk)), max(float(needed_kwh), 0.0))
