"""Following a car park from snapshot to snapshot, and telling a policy what a backtest under real sensing would."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.site.live import history
from baselines.site.live.checks import HOUR
from baselines.site.live.messages import Snapshot
from baselines.site.live.mirror import Mirror
from baselines.site.live.state import CARBON, EV_KW, PRICE, READINGS, SEEN_SHARE, LiveState
from ev_bandit_env.site.engine.arrays import WITH_EVS
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.hardware.wiring import GRID
from ev_bandit_env.site.known.billing import OpenBill
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import BASE_KW, REMEMBERED_DAYS, SOLAR_KW, Seen
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.slots import DAY
from ev_bandit_env.support.arrays import Array, Record

STALE = timedelta(minutes=5)  # of a meter's reading
MOST_DECISIONS = 1000  # of a day, that are kept. Only a connector that comes and goes all the time makes more.
_GIVE_PEAKS = "The billed peaks may be higher than it knows, so give peaks_kw once."


class Change(NamedTuple):
    """What one snapshot brought."""

    evs: Array  # EV [connector]
    is_new: Array  # bool [connector]
    departed: dict[str, float]  # by name, the kWh that each EV got. These are the state's last sessions, in order.
    closed_slots: range
    is_stale: bool
    needs_decision: bool
    warnings: list[str]


class Tracker:
    def __init__(self, site: Site, facility: Facility, state: LiveState, is_obeyed: bool) -> None:
        """Unless the answers are obeyed, every EV charges as it likes, and so gets all that it wants."""
        self.state = state
        self.layout = Layout(facility)
        self.places = {name: place for place, name in enumerate(facility.hardware.connectors)}
        self._site = site
        self._facility = facility
        self._is_obeyed = is_obeyed
        if state.last is not None:
            self.mirror = Mirror(facility, pd.Timestamp(state.first_date), self._date_of(state.last.time))

    def _date_of(self, time: datetime) -> pd.Timestamp:
        return pd.Timestamp(time.astimezone(self._site.zone).date())

    def follow(self, new: Snapshot) -> Change:
        state = self.state
        warnings = self._begin(new) if state.last is None else []
        last = state.last or new.model_copy(update={"connectors": {}})
        if self._date_of(new.time) > self.mirror.today:
            self.mirror = Mirror(self._facility, self.mirror.today - REMEMBERED_DAYS * DAY, self._date_of(new.time))
            history.move_on(self._site, self.mirror, state)
        closed_slots = range(self.mirror.slot_of(last.time), self.mirror.slot_of(new.time))
        has_gap = len(closed_slots) > 1
        if has_gap:
            warnings.append(f"The controller saw nothing from {last.time} to {new.time}. {_GIVE_PEAKS}")
        is_stale = new.meter_time is not None and new.time - new.meter_time > STALE
        if is_stale:
            warnings.append(f"The meter's reading of {new.meter_time} is stale, so no connector's power rises.")

        stayed = [name for name, own in new.connectors.items() if _arrival(last, name) == own.arrival]
        came = [name for name in new.connectors if name not in stayed]
        changes = [(name, new.connectors[name].delivered_kwh - last.connectors[name].delivered_kwh) for name in stayed]
        changes += [
            (name, new.connectors[name].delivered_kwh) for name in came if new.connectors[name].arrival >= last.time
        ]
        kwh = self._at_meter_kwh(changes) + self._battery_took_kwh(last, new)
        gone = [name for name in self.places if name in last.connectors and name not in stayed]
        departed = self._final_energies(gone, last, new, kwh, has_gap)
        kwh += self._at_meter_kwh([(name, own - last.connectors[name].delivered_kwh) for name, own in departed.items()])
        self._end_visits(departed, new, leaves=closed_slots.start + bool(closed_slots))
        self._meter(last, new, kwh, is_seen=not (has_gap or is_stale))
        warnings += self._note_terms(new)

        is_new = np.isin(list(self.places), came)
        evs = self.mirror.watch(state, {self.places[name]: own for name, own in new.connectors.items()}, is_new)
        state.last = new
        needs_decision = bool(came or gone or closed_slots or not len(state.decisions))
        return Change(evs, is_new, departed, closed_slots, is_stale, needs_decision, warnings)

    def _at_meter_kwh(self, changes: list[tuple[str, float]]) -> float:
        """Of these changes in connectors' delivered energy."""
        total_kwh = 0.0
        for name, kwh in changes:
            gross = self.layout.wiring.offers["gross"][self.places[name]]
            total_kwh += kwh * (gross if kwh > 0 else self.layout.storage.discharging.efficiency / gross)
        return total_kwh

    def _battery_took_kwh(self, last: Snapshot, new: Snapshot) -> float:
        battery = self.layout.battery
        if battery is None or last.battery_kwh is None or new.battery_kwh is None:
            return 0.0
        kwh = new.battery_kwh - last.battery_kwh
        return kwh / battery.one_way if kwh > 0 else kwh * battery.one_way

    def _begin(self, first: Snapshot) -> list[str]:
        today = self._date_of(first.time)
        self.mirror = Mirror(self._facility, today - REMEMBERED_DAYS * DAY, today)
        slot = self.mirror.slot_of(first.time)
        history.take_from_files(self._site, self.mirror, self.state, slot)
        begins_month = today.day == 1 and slot in self.mirror.calendar.slots.day_starts
        if (
            first.peaks_kw is not None
            or not self.layout.charges
            or (begins_month and not self._site.tariff.links_months)
        ):
            return []
        return [f"The controller saw nothing before {first.time}. {_GIVE_PEAKS}"]

    def _final_energies(
        self, gone: list[str], last: Snapshot, new: Snapshot, others_kwh: float, has_gap: bool
    ) -> dict[str, float]:
        """An EV with no last reading is taken to have drawn what it was allowed, as far as the cap had room."""
        state = self.state
        hours = 0.0 if has_gap else (new.time - last.time) / HOUR
        base_kw, solar_kw = new.building_kw
        most_kw = min(np.inf if state.cap_kw is None else state.cap_kw, self.layout.wiring.limit_kw[GRID])
        spare_kw = most_kw - base_kw + solar_kw - others_kwh / hours if hours else 0.0
        energies = {}
        for name in gone:
            before = last.connectors[name]
            kw = before.kw
            if self._is_obeyed:
                kw = min(state.answered_kw[self.places[name]], max(spare_kw, 0.0))
            drawn_kw = kw / self.layout.storage.discharging.efficiency if kw < 0 else kw * (not before.full)
            estimate_kwh = before.delivered_kwh + drawn_kw * hours
            energies[name] = new.left[name].delivered_kwh if name in new.left else float(estimate_kwh)
            spare_kw -= (energies[name] - before.delivered_kwh) / hours if hours else 0.0
        return energies

    def _end_visits(self, departed: dict[str, float], new: Snapshot, leaves: int) -> None:
        state = self.state
        for name in departed:
            session = state.visits["session"][self.places[name]]
            session["kwh"] = max(departed[name], 0.0)
            session["leaves"] = max(leaves, session["arrives"] + 1)
            session["full"] |= not self._is_obeyed or bool(name in new.left and new.left[name].full)
            state.sessions = np.append(state.sessions, session)

    def _meter(self, last: Snapshot, new: Snapshot, ev_kwh: float, is_seen: bool) -> None:
        """A reading stands for the time since the last snapshot, over which the devices' energy is spread too."""
        state = self.state
        start = self.mirror.slots_until(last.time)
        end = self.mirror.slots_until(new.time)
        slots = np.arange(int(start), int(end) + 1)
        shares = np.minimum(slots + 1, end) - np.maximum(slots, start)
        sums = np.zeros((len(slots), len(state.open_slot)))
        if is_seen and end > start:
            ev_kw = ev_kwh / self.layout.slot_hours / (end - start)
            sums += shares[:, None] * [*new.building_kw, 1, ev_kw]
        sums[0] += state.open_slot
        state.open_slot = sums[-1]

        closed = sums[:-1]
        with np.errstate(invalid="ignore"):
            state.series[slots[:-1], READINGS] = closed[:, READINGS] / closed[:, SEEN_SHARE, None]
        self.mirror.bill(state, np.maximum(closed[:, BASE_KW] - closed[:, SOLAR_KW] + closed[:, EV_KW], 0))

    def _note_terms(self, new: Snapshot) -> list[str]:
        """The billed peaks and the prices."""
        state = self.state
        if new.peaks_kw is not None:
            measured = state.measured[0, WITH_EVS]
            for known in (state.peaks[0, WITH_EVS], measured[:, state.clock["bills"][0] % measured.shape[1]]):
                np.maximum(known, new.peaks_kw, out=known)
        unused = ["battery_kwh"] if new.battery_kwh is not None and self.layout.battery is None else []
        for name, given in (("prices", new.prices), ("carbon", new.carbon)):
            if given and name in self._site.records.series:
                history.note_series(self._site, self.mirror, state, name, given)
            elif given:
                unused.append(name)
        warnings = [f"{field} is not used, since the site has none." for field in unused]
        if self.layout.carbon_price and np.isnan(state.series[state.clock["slot"][0] - 1, CARBON]):
            warnings.append("The last slot's carbon is not known, so the last known value stands in. Give carbon.")
        if self._site.prices is not None and self._site.published is None and max(new.prices or [new.time]) > new.time:
            warnings.append("Prices ahead are not planned on, since the site file does not set prices.published.")
        if np.isnan(state.series[state.clock["slot"][0], PRICE]):
            warnings.append("This slot's wholesale price is not known, so the last known one stands in. Give prices.")
        return warnings

    def note_decision(self, evs: Array, new: Snapshot) -> Record:
        """Keep what the policy is about to decide on."""
        state = self.state
        slot = state.clock["slot"][0]
        prices = state.series[:, PRICE]
        known = prices[: slot + 1][~np.isnan(prices[: slot + 1])]
        decision = np.zeros(1, state.decisions.dtype)
        decision["slot"] = slot
        decision["known_until"] = slot + 1
        if self._site.prices is None or self._site.published is not None:
            decision["known_until"] += np.append(np.isnan(prices[slot + 1 :]), True).argmax()
        decision["sessions"] = len(state.sessions)
        decision["price"] = known[-1] if len(known) else 0.0
        intensities = state.series[:slot, CARBON]
        decision["carbon"] = np.append(0.0, intensities[~np.isnan(intensities)])[-1]
        decision["stored_kwh"] = min(new.battery_kwh or 0.0, self.layout.storage.battery.kwh)
        decision["window_kw"] = state.window_kw[0, WITH_EVS]
        decision["readings"] = new.building_kw
        decision["peaks_kw"] = state.peaks[0, WITH_EVS]
        decision["evs"] = evs
        state.decisions = np.append(state.decisions[-MOST_DECISIONS:], decision)
        return state.decisions[-1]

    def knowledge(self, decision: Record) -> Knowledge:
        """For any of today's. Bills go by whole months and years."""
        state = self.state
        slot = int(decision["slot"])
        readings = state.series[:slot, READINGS].copy()
        readings[-1] = decision["readings"]
        prices = state.series[: decision["known_until"], PRICE].copy()
        prices[slot] = decision["price"]
        carbon = np.append(state.series[: slot - 1, CARBON], decision["carbon"])
        seen = Seen(readings, prices, state.sessions[: decision["sessions"]].copy(), carbon, state.slots_before)
        clock = state.clock[0]
        bill = OpenBill(int(clock["month"]), int(clock["month_end"]), self.mirror.end_day, 1, 1, decision["window_kw"])
        evs = decision["evs"].copy()
        return Knowledge(
            self.layout,
            self.mirror.calendar,
            slot,
            evs,
            decision["peaks_kw"].copy(),
            bill,
            seen,
            float(decision["stored_kwh"]),
        )


def _arrival(snapshot: Snapshot, name: str) -> datetime | None:
    return snapshot.connectors[name].arrival if name in snapshot.connectors else None
