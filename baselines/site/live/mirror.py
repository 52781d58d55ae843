"""One lane of the env's kernel, which mirrors a real car park. The backtest's own code then bills and describes it."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from baselines.site.live.messages import ConnectorReading
from baselines.site.live.state import LiveState
from ev_bandit_env.site.calendar import OUTLOOK_DAYS, Calendar
from ev_bandit_env.site.engine import arrays
from ev_bandit_env.site.engine.arrays import WITH_EVS, SiteBatch, SiteModel
from ev_bandit_env.site.engine.charging import plug_in
from ev_bandit_env.site.engine.metering import meter_slot, open_bill_if_due
from ev_bandit_env.site.engine.snapshot import chargers_of, describe_all
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.visits import begin_visit, watch_visit
from ev_bandit_env.site.records.slots import DAY
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import lean_kernel

LONGEST_MONTH = 31  # days


class Mirror:
    """For one day. Its calendar runs from `first_date` to the last bill on which today's peaks bear."""

    def __init__(self, facility: Facility, first_date: pd.Timestamp, today: pd.Timestamp) -> None:
        linked = [12 if charge.is_yearly else charge.ratchet_months for charge in facility.tariff.demand]
        last_date = today + LONGEST_MONTH * (2 + max(linked, default=0)) * DAY
        self.today = today
        self.calendar = calendar = Calendar(facility, first_date, last_date + OUTLOOK_DAYS * DAY)
        self.end_day = calendar.slots.day_number(last_date)
        self._facility = facility
        self._chargers = chargers_of(facility)
        self._start = calendar.slots.starts[0].timestamp()

        slots = np.zeros(len(calendar.slots), arrays.SLOT)
        slots["tariff_minute"] = calendar.tariff_minute
        slots["window"] = calendar.tariff_minute // calendar.window_minutes
        slots["day"] = calendar.slots.day
        nothing = np.zeros(0)  # only an observation reads these
        tables = arrays.SlotTables(slots, calendar.days, nothing, nothing, nothing)
        self._model = SiteModel(arrays.terms_of(facility, calendar), facility.wiring, tables, nothing)

    def slots_until(self, time: datetime) -> float:
        """From the calendar's start."""
        return (time.timestamp() - self._start) / (60 * self._facility.slot_minutes)

    def slot_of(self, time: datetime) -> int:
        return int(self.slots_until(time) // 1)

    def _batch(self, state: LiveState) -> SiteBatch:
        """It has no EV, and shares the state's bill."""
        batch = arrays.empty_batch(1, len(state.visits), self.calendar.charges)
        return batch._replace(clock=state.clock, peaks=state.peaks, measured=state.measured, window_kw=state.window_kw)

    def bill(self, state: LiveState, imports_kw: Array) -> None:
        """Move the state's clock on by a slot for each of these."""
        state.clock["end_day"] = self.end_day
        _bill(self._model, self._batch(state), imports_kw)

    def watch(self, state: LiveState, parked: Mapping[int, ConnectorReading], is_new: Array) -> Array:
        """EV [connector], as `Knowledge` has them. The state's visits are brought up to date."""
        facility = self._facility
        wiring = facility.wiring
        batch = self._batch(state)
        slot = int(state.clock["slot"][0])
        sessions = np.zeros(len(parked), arrays.SESSION)
        for session, (i, own) in zip(sessions, parked.items(), strict=True):
            arrives = min(max(self.slot_of(own.arrival), 1), slot)  # 0 would mean that no EV is there
            session["connector"] = i
            session["kwh"] = not own.full and own.max_kw != 0  # all that counts is whether it is above 0
            session["max_kw"] = own.max_kw or np.inf
            session["phases"] = min(own.phases or np.inf, wiring.offers["phases"][i])
            session["room_kwh"] = np.inf
            if own.can_discharge or (own.can_discharge is None and facility.storage.discharging.share == 1):
                session["discharge_kw"] = facility.storage.discharging.kw[i]
            batch.arrived[0, i] = arrives
            batch.wants[0, i] = session["kwh"]
            batch.had[0, i] = own.delivered_kwh
            batch.power[0, i] = own.kw
            if facility.knows != "nothing" and own.departure is not None:
                batch.told_leaves[0, i] = max(self.slot_of(own.departure), arrives + 1)
            if facility.knows != "nothing" and own.wanted_kwh is not None:
                batch.told_kwh[0, i] = own.wanted_kwh
        cars = np.zeros(batch.power.shape, arrays.CAR)
        evs = np.zeros(batch.power.shape, EV)
        _plug_in(wiring, sessions, cars[0])
        describe_all(self._chargers, batch, cars, evs)
        _watch(state.visits, evs[0], is_new, slot, self._chargers.hours)
        return evs[0]


@lean_kernel
def _bill(model: SiteModel, batch: SiteBatch, imports_kw: Array) -> None:
    open_bill_if_due(model, batch, 0)
    for kw in imports_kw:
        meter_slot(model, batch, 0, WITH_EVS, kw)
        batch.clock[0]["slot"] += 1
        open_bill_if_due(model, batch, 0)


@lean_kernel
def _plug_in(wiring: Wiring, sessions: Array, cars: Array) -> None:
    for session in sessions:
        plug_in(wiring, session, cars[session["connector"]])


@lean_kernel
def _watch(visits: Array, evs: Array, is_new: Array, slot: int, slot_hours: float) -> None:
    for i, ev in enumerate(evs):
        if is_new[i]:
            begin_visit(visits[i], ev, i, slot, slot_hours)
        if ev["parked"]:
            watch_visit(visits[i], ev)
