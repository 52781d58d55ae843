"""Episodes of a site, each played by a whole population of weights in the env's own kernel."""

import numpy as np

from baselines.site.agent.conditions import Conditions, Day, Use, bill_of, empty_conditions
from baselines.site.agent.expectations import arrival_kw, expected_of, history_for, mean_kwh
from baselines.site.agent.net import decide
from baselines.site.agent.records import LANES, Scene, empty_scene
from baselines.site.agent.weights import empty_weights, set_lanes
from ev_bandit_env.site.engine.arrays import REWARD, WITH_EVS, SiteBatch
from ev_bandit_env.site.engine.lanes import Lanes
from ev_bandit_env.site.engine.snapshot import Chargers, describe_ev
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import bound, lean_kernel, unsigned_range

PAST_SESSIONS = 2000  # on which beliefs rest in training. More would take longer than playing the episode.


class Population:
    """Every lane meets the same sessions: generated ones, with `dates` from `span_for_drawing`, or the log's."""

    def __init__(self, dates: Span, days: int, width: int, is_recorded: bool = False) -> None:
        growth = None if is_recorded else 1.0
        self._is_recorded = is_recorded
        self._lanes = lanes = Lanes(dates, LANES, days, growth)
        layout = lanes.layout
        self._conditions = _conditions_of(Lanes(dates, 1, "all", growth))
        self._weights = empty_weights(width)
        self._scene = empty_scene(layout.connectors, layout.charges, layout.slots_per_day, width)
        self._shares = np.zeros((LANES, layout.connectors), np.float32)
        self._session_at = np.zeros(layout.connectors, np.int64)  # counted from the episode's first

    def draw_past(self, seed: int) -> None:
        """The next episodes share one past, since drawing it takes about as long as playing one of them."""
        self._lanes.reset_alike(seed)
        now = self._lanes.knowledge(0)
        self._history = history_for(now, PAST_SESSIONS)
        self._use = Use(now)
        self.stake = self._use.kw * now.layout.worth  # what an hour of usual use is worth

    def play(self, seed: int, vectors: Array) -> tuple[Array, int]:
        """Each lane's profit under its column of `vectors`, and the number of slots that the episode took."""
        lanes = self._lanes
        layout = lanes.layout
        set_lanes(self._weights, vectors)
        if self._is_recorded:  # it has a past of its own
            self.draw_past(seed)
        else:
            lanes.reset_alike(seed)
        clock = lanes.batch.clock[0].copy()
        sessions = lanes.model.sessions[clock["first_arrival"] : clock["end_session"]]
        expectations = self._expectations(sessions)
        extra_use = self._extra_use(sessions, expectations, clock).tolist()
        bill = bill_of(lanes.knowledge(0), self._use.kw)

        lane_state = (lanes.parts.chargers, lanes.batch, lanes.parts.cars, lanes.model.sessions, clock["first_arrival"])
        look = bound(_look, *lane_state, self._session_at, self._scene, np.zeros(1, EV))
        site = (layout.wiring, layout.slot_hours, layout.knows == "truth")
        fixed = (*site, self._weights, self._scene, self._conditions, expectations)
        choose = bound(decide, *fixed, later=(bill, 0.0, 0, 0))
        ask = bound(_ask, self._scene.evs, self._shares, later=(0,))

        minutes = lanes.dates.timeline.slots.minute
        rewards = lanes.batch.outcome[:, REWARD]
        profits = np.zeros(LANES)
        first_slot = int(clock["slot"])
        for slot in range(first_slot, clock["stop"]):
            if minutes[slot] == 0:
                bill = bill_of(lanes.knowledge(0), self._use.kw)
            if count := look():
                choose(bill, extra_use[slot - first_slot], self._row_of(slot), count)
                ask(count)
            lanes.step(self._shares, self._shares.shape)
            profits += rewards
        return profits, int(clock["stop"] - clock["slot"])

    def _extra_use(self, sessions: Array, expectations: Array, clock: Record) -> Array:
        """[slot of the episode]"""
        slots = self._lanes.dates.timeline.slots
        own = slice(clock["slot"], clock["stop"])
        came_kwh = np.bincount(sessions["arrives"] - own.start, mean_kwh(expectations), own.stop - own.start)
        before_kwh = np.cumsum(came_kwh) - came_kwh
        since_midnight_kwh = before_kwh + came_kwh - before_kwh[slots.day_starts[slots.day[own]] - own.start]
        return self._use.extra(slots.minute[own] // slots.minutes, since_midnight_kwh)

    def _row_of(self, slot: int) -> int:
        """An EV that stays past the last of the dates meets that day's conditions again."""
        row = slot - self._lanes.dates.first
        rows = len(self._conditions.slots)
        per_day = self._lanes.layout.slots_per_day
        return row if row < rows else max(rows - per_day + (row - rows) % per_day, 0)

    def _expectations(self, sessions: Array) -> Array:
        """For all of the episode's sessions, each from what is told of it when it comes."""
        lanes = self._lanes
        evs = np.zeros(len(sessions), EV)
        evs["max_kw"] = arrival_kw(sessions)
        evs["hours_left"] = (sessions["told_leaves"] - sessions["arrives"]) * lanes.layout.slot_hours
        evs["kwh_left"] = sessions["told_kwh"]
        week_minutes = lanes.dates.timeline.slots.week_minute[sessions["arrives"]]
        return expected_of(self._history, evs, sessions["connector"].copy(), week_minutes, lanes.layout)


def _conditions_of(lanes: Lanes) -> Conditions:
    """As a controller sees them, in one idle pass through all the dates."""
    dates = lanes.dates
    lanes.reset_alike(0)
    conditions = empty_conditions(lanes.layout, dates.end - dates.first)
    nothing = np.zeros((1, lanes.layout.connectors), np.float32)
    midnights = set(dates.timeline.slots.day_starts.tolist())
    for row in range(len(conditions.slots)):
        now = lanes.knowledge(0)
        if now.slot in midnights:
            day = Day(now)
        day.write(now, conditions, row)
        lanes.step(nothing, nothing.shape)
    return conditions


@lean_kernel
def _look(
    chargers: Chargers,
    batch: SiteBatch,
    cars: Array | None,
    sessions: Array,
    first_session: int,
    session_at: Array,
    scene: Scene,
    scratch: Array,
) -> int:
    """Show the scene what `Knowledge` would show in each lane, and return the number of EVs in it."""
    clock = batch.clock[0]
    for session in range(clock["first_arrival"], clock["session"]):
        session_at[sessions[session]["connector"]] = session - first_session
    known = scratch[0]
    count = 0
    for connector in unsigned_range(0, len(session_at)):
        waiting_in = 0 if batch.arrived[0, connector] else LANES
        while waiting_in < LANES and batch.wants[waiting_in, connector] == 0:
            waiting_in += 1
        if waiting_in == LANES:
            continue
        describe_ev(chargers, batch, cars, waiting_in, connector, known)
        ev = scene.evs[count]
        count += 1
        ev["connector"] = connector
        ev["expectation"] = session_at[connector]
        ev["phases"] = known["phases"]
        ev["pauses"] = known["pauses"]
        ev["hours_parked"] = known["hours_parked"]
        ev["charger_kw"] = known["charger_kw"]
        ev["min_kw"] = known["min_kw"] if cars is None else cars[0, connector]["charger_min_kw"]
        ev["step_kw"] = known["step_kw"]
        for lane in range(LANES):
            ev["delivered_kwh"][lane] = batch.had[lane, connector]
            if cars is None:
                ev["max_kw"][lane] = known["max_kw"] * (batch.wants[lane, connector] > 0)
            else:
                ev["max_kw"][lane] = cars[lane, connector]["max_kw"]
    for lane in range(LANES):
        scene.window_kw[lane] = batch.window_kw[lane, WITH_EVS]
        for charge in range(len(scene.peaks_kw)):
            scene.peaks_kw[charge, lane] = batch.peaks[lane, WITH_EVS, charge]
    return count


@lean_kernel
def _ask(evs: Array, shares: Array, count: int) -> None:
    for ev in evs[:count]:
        for lane in range(LANES):
            shares[lane, ev["connector"]] = min(ev["offer_kw"][lane] / ev["charger_kw"], 1.0)
