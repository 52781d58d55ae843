"""`LiveController`."""

import copy
import dataclasses
import threading
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines.site.live import safety
from baselines.site.live.checks import SnapshotChecks
from baselines.site.live.messages import Answer, ConnectorLimit, Snapshot, parsed
from baselines.site.live.shadow import ShadowLog
from baselines.site.live.state import empty_state, load_state, save_state
from baselines.site.live.storage_safety import NEAR, BatteryWatch, within_export
from baselines.site.live.tracking import Change, Tracker
from baselines.site.playing.rollout import deciding_policy
from baselines.site.policies.controller import checked_setpoints
from baselines.site.policies.simple import EqualShare
from ev_bandit_env.site.engine.trimming import Truth
from ev_bandit_env.site.hardware.wiring import wire
from ev_bandit_env.site.known.estimates import gross_kw
from ev_bandit_env.site.known.seen import BASE_KW
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.model import Site, SiteLike
from ev_bandit_env.site.sharing.limits import TINY
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.errors import InputError, warn_caller
from ev_bandit_env.support.files import PathLike, check_writable

GRACE = timedelta(minutes=5)  # an answer holds for a slot and this long


class LiveController:
    """Runs a policy at a real car park: a snapshot in, and each connector's power out. It needs the extra `live`.

    Sensing is always real, and bills go by whole calendar months. docs/live.md has the formats, and how it fails safe.

    Args:
        site: A `Site`, a bundled name or a path. It gives the hardware, the tariff, and any history from before the
            first snapshot.
        policy: A name such as "congestion", "module:Name", or an object with `decide`, such as a trained agent.
        state: The file in which it keeps what it needs after a restart. By default it keeps that in memory alone.
        shadow: A folder, for shadow mode. The answers are then only advice, and the snapshots are kept there, with a
            log for `backtest`.

    Attributes:
        site: The `Site`.
    """

    def __init__(
        self,
        site: SiteLike,
        policy: Any = "congestion",
        state: PathLike | None = None,
        *,
        shadow: PathLike | None = None,
    ) -> None:
        self.site = site = Site.load(site)
        self._facility = facility = dataclasses.replace(
            site.facility,
            sensing="real",
            wiring=wire(site.facility.hardware, has_building=True),  # a snapshot may show one that the files lack
        )
        self._chargers = [facility.hardware.chargers[name] for name in facility.hardware.charger_names]
        if any(charger.volts and not charger.lines for charger in self._chargers):
            warn_caller("Some chargers have volts but no lines, so their amps are for one phase. Set chargers.lines.")
        self._policy = deciding_policy(policy, site)
        self._checks = SnapshotChecks(site)
        self._path = None if state is None else check_writable(Path(state))
        self._shadow = None if shadow is None else ShadowLog(site, shadow)
        self._lock = threading.Lock()

        remembered = load_state(facility, self._path) if self._path and self._path.exists() else empty_state(facility)
        self._tracker = Tracker(site, facility, remembered, is_obeyed=shadow is None)
        self._battery_watch = BatteryWatch(self._tracker.layout)
        self._restarted_after = remembered.last
        for decision in remembered.decisions:
            self._decide(decision)

    def step(self, snapshot: Any) -> dict[str, Any]:
        """Answer one snapshot. One that is malformed, out of order or absurd raises `InputError`, and changes nothing.

        Args:
            snapshot: Plain JSON data, as the answer is.
        """
        new = parsed(snapshot)
        with self._lock:
            tracker = self._tracker
            last = tracker.state.last
            self._checks.check(new, last)
            drawn_kw = self._by_connector(new, lambda own: own.kw)
            new._lost_kw = float(gross_kw(tracker.layout, drawn_kw) - drawn_kw.sum())
            change = tracker.follow(new)
            is_unruly = self._by_connector(new, lambda own: own.controllable is False).astype(bool)
            if change.needs_decision:
                self._decide(tracker.note_decision(safety.for_planning(change.evs, is_unruly), new))
            answer = self._answer(new, last, change, drawn_kw, is_unruly)
            answer.warnings += self._keep(last, new, change)
            return answer.model_dump(exclude_unset=True)

    def _by_connector(self, new: Snapshot, value_of: Any) -> Array:
        """0 where no EV is."""
        return np.array(
            [value_of(new.connectors[name]) if name in new.connectors else 0 for name in self._tracker.places], float
        )

    def _decide(self, decision: Record) -> None:
        self._plan_warnings = []
        try:
            now = self._tracker.knowledge(decision)
            self._plan = checked_setpoints(copy.deepcopy(self._policy.decide(now)), now)
        except Exception as error:
            now = self._tracker.knowledge(decision)  # anew, since the policy may have changed it
            self._plan = checked_setpoints(EqualShare().decide(now), now)
            self._plan_warnings = [f"The policy failed, so this is equal-share's answer: {error!r:.300}"]

    def _answer(
        self, new: Snapshot, last: Snapshot | None, change: Change, drawn_kw: Array, is_unruly: Array
    ) -> Answer:
        state = self._tracker.state
        wiring = self._facility.wiring
        places = self._tracker.places
        base_kw, solar_kw = new.building_kw
        allowed_kw = drawn_kw if last is None else np.where(change.is_new, 0.0, state.answered_kw)
        most_kw = np.maximum(allowed_kw, 0) if change.is_stale else wiring.kw
        plan = safety.without_storage(self._plan) if change.is_stale else self._plan
        layout = self._tracker.layout
        readings = Truth(base_kw - solar_kw, min(new.battery_kwh or 0.0, layout.storage.battery.kwh))
        warnings = change.warnings + self._plan_warnings
        if self._shadow is None:
            warnings += self._battery_watch.follow(new)

        def fit(plan: Setpoints, readings: Truth) -> Setpoints:
            return safety.safe_powers(layout, change.evs, plan, readings, is_unruly, most_kw)

        lags = is_unruly | ((allowed_kw > 0) & (drawn_kw < allowed_kw - NEAR * wiring.kw))
        fit_as_drawn = partial(within_export, layout, fit, sure_kw=np.where(lags, drawn_kw, np.inf))
        kw, _, battery_kw, _ = self._battery_watch.around(fit_as_drawn, plan, readings)
        for_battery = {"battery_kw": None}
        if layout.battery is not None:
            for_battery = {"battery_kw": battery_kw, "battery_cap_kw": plan.battery_cap_kw}
        state.answered_kw = kw
        state.cap_kw = self._plan.cap_kw

        rise_kw = kw - np.maximum(allowed_kw, drawn_kw)
        order = sorted(new.connectors, key=lambda name: rise_kw[places[name]])
        if unruly := [name for name in new.connectors if is_unruly[places[name]]]:
            warnings.append(f"Not controllable, and so counted at full power: {', '.join(unruly)}.")
        if self._restarted_after is not None:
            warnings.append(f"The controller was restarted, and saw nothing since {self._restarted_after.time}.")
            self._restarted_after = None
        if self._shadow is not None:
            warnings.append("This is shadow mode, so the answer is only advice. Send none of it.")
        highest_base_kw = np.nanmax(state.series[:, BASE_KW], initial=max(base_kw, 0.0))
        return Answer(
            connectors={name: self._limit(places[name], kw, change.evs, is_unruly) for name in new.connectors},
            order=order if self._shadow is None else [],
            cap_kw=self._plan.cap_kw,
            **for_battery,
            valid_until=(new.time + self._lasts(readings.stored_kwh, battery_kw or 0.0)).isoformat(),
            fallback_kw=dict(zip(places, safety.fallback_kw(wiring, highest_base_kw).tolist(), strict=True)),
            warnings=warnings,
        )

    def _lasts(self, stored_kwh: float, battery_kw: float) -> timedelta:
        """An answer does not outlast the battery's energy, which is enough for the slot."""
        slot = timedelta(minutes=self.site.slot_minutes)
        if battery_kw >= -TINY:
            return slot + GRACE
        hours = stored_kwh * self._facility.storage.battery.one_way / -battery_kw
        return timedelta(seconds=round(min(hours * 3600, (slot + GRACE).total_seconds())))

    def _limit(self, i: int, kw: Array, evs: Array, is_unruly: Array) -> ConnectorLimit:
        """A car that takes less than the charger's least current must still be offered that."""
        charger = self._chargers[i]
        if charger.volts is None:
            return ConnectorLimit(kw=kw[i])
        phases = charger.phases if is_unruly[i] else evs["phases"][i]
        phase_kw = max(kw[i] / phases, charger.min_kw / charger.phases) if kw[i] > 0 else kw[i] / phases
        return ConnectorLimit(kw=kw[i], amps=1000 * phase_kw / charger.volts)

    def _keep(self, last: Snapshot | None, new: Snapshot, change: Change) -> list[str]:
        """A full disk must not stop the answers, so it gives a warning."""
        warnings = []
        try:
            if self._shadow is not None:
                self._shadow.keep(last, new, change, self._tracker)
        except OSError as error:
            warnings.append(f"This snapshot is missing from the shadow log: {error}")
        try:
            if self._path is not None:
                save_state(self._tracker.state, self._facility, self._path)
        except InputError as error:
            warnings.append(f"The state was not saved: {error}")
        return warnings
