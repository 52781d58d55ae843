"""Making `Knowledge` from a batch. This is where the records are cut off at the present."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from ev_bandit_env.site.calendar import OUTLOOK_DAYS
from ev_bandit_env.site.engine.arrays import WITH_EVS, SiteBatch
from ev_bandit_env.site.engine.snapshot import Chargers, describe_all, describe_lane
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.billing import OpenBill
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.seen import Seen, by_departure
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array, frozen
from ev_bandit_env.support.compiling.kernels import bound


class EndedSessions(Protocol):
    def by(self, slot: int) -> Array:
        """ENDED: the sessions that are known at that slot's start."""


class Departures:
    """A lane's sessions, with those before its episode, in the order in which they become known."""

    def __init__(self, stays: Stays) -> None:
        self._sessions = frozen(by_departure(stays))
        self._leaves = self._sessions["leaves"].tolist()

    def by(self, slot: int) -> Array:
        return self._sessions[: bisect_right(self._leaves, slot)]


class Informer:
    """Tells what may be known in the lanes of one batch."""

    def __init__(
        self, layout: Layout, line: Timeline, chargers: Chargers, batch: SiteBatch, cars: Array | None
    ) -> None:
        self._layout = layout
        self._line = line
        self._lane_state = (chargers, batch, cars)
        self._describe = bound(describe_lane, *self._lane_state, later=(0, np.empty(1, EV), np.empty(1)))
        self._readings = frozen(line.readings.copy())
        self._latest_readings = line.latest_readings
        self._carbon = frozen(line.carbon.copy())
        self._latest_carbon = line.latest_carbon
        self._wholesale = frozen(line.wholesale.copy())
        self._known_until = np.maximum(line.known_until, np.arange(len(line.slots)) + 1)  # a gap shows as NaN

    def of_lane(self, lane: int, departures: EndedSessions) -> Knowledge:
        layout = self._layout
        evs = np.empty(layout.connectors, EV)
        peaks_kw = np.empty(layout.charges)
        slot, stored_kwh, bill = self._describe(lane, evs, peaks_kw)
        seen = self._seen(slot, departures)
        return Knowledge(layout, self._line.calendar, slot, evs, peaks_kw, OpenBill(*bill), seen, stored_kwh)

    def of_all(self, departures_in: Callable[[int], EndedSessions]) -> BatchKnowledge:
        chargers, batch, cars = self._lane_state
        evs = np.empty(batch.power.shape, EV)
        describe_all(chargers, batch, cars, evs)
        clock = batch.clock
        slot = clock["slot"].copy()
        of_the_clock = ("month", "month_end", "end_day", "month_share", "year_share")
        bill = OpenBill(
            **{name: clock[name].copy() for name in of_the_clock}, window_kw=batch.window_kw[:, WITH_EVS].copy()
        )
        peaks_kw = batch.peaks[:, WITH_EVS].copy()
        calendar = self._line.calendar
        return BatchKnowledge(
            self._layout,
            calendar,
            slot,
            evs,
            peaks_kw,
            bill,
            clock["stored_kwh"].copy(),
            self._latest_readings[slot],
            self._latest_carbon[slot],
            self._published(slot),
            partial(self._seen_in, slot, departures_in),
        )

    def _seen_in(self, slots: Array, departures_in: Callable[[int], EndedSessions], lane: int) -> Seen:
        return self._seen(int(slots[lane]), departures_in(lane))

    def _seen(self, slot: int, departures: EndedSessions) -> Seen:
        read = slot + 1 - self._line.lag
        published = self._wholesale[: self._known_until.item(slot)]
        return Seen(self._readings[:read], published, departures.by(slot), self._carbon[:read])

    def _published(self, slot: Array) -> Array:
        """[lane, slot from now]: the wholesale prices, as far as any lane knows them."""
        if "prices" not in self._line.series:
            return np.broadcast_to(0.0, (len(slot), OUTLOOK_DAYS * self._layout.slots_per_day))
        known_until = self._known_until[slot, None]
        run = slot[:, None] + np.arange((known_until[:, 0] - slot).max())
        return np.where(run < known_until, self._wholesale.take(run, mode="clip"), np.nan)
