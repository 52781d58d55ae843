"""A schedule: the kW of each EV in each slot of its stay, and then that of any battery in each slot.

It is one array, which is much smaller than a table by slot and connector. What is given back is negative.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, spread


class Entries(NamedTuple):
    """[entry]: one for each EV and slot of its stay, EV by EV."""

    ev: Array
    slot: Array

    @classmethod
    def of(cls, arrives: Array, leaves: Array) -> "Entries":
        ev, offset = spread(leaves - arrives)
        return cls(ev.astype(np.int32), (arrives[ev] + offset).astype(np.int32))

    def of_evs(self, schedule: Array) -> Array:
        """[entry]: kW at the plug."""
        return schedule[: len(self.ev)]

    def of_battery(self, schedule: Array, slots: int) -> Array:
        """[slot]: kW at the meter, which is 0 without a battery."""
        return schedule[len(self.ev) :] if len(schedule) > len(self.ev) else np.zeros(slots)


class Recorder:
    """Writes down a schedule from each slot's kW by connector."""

    def __init__(self, span: Span, entries: Entries) -> None:
        self._by_slot = np.argsort(entries.slot, kind="stable")  # the entries, slot by slot
        self._connector = span.stays.connector[entries.ev[self._by_slot]]
        self._first = np.searchsorted(entries.slot[self._by_slot], np.arange(len(span) + 1)).tolist()
        self._entries = len(entries.slot)
        self.kw = np.zeros(self._entries + span.site.facility.has_battery * len(span))

    def record(self, slot: int, power: Array, battery_kw: float = 0.0) -> None:
        """`slot` counts from the span's first."""
        rows = slice(self._first[slot], self._first[slot + 1])
        self.kw[self._by_slot[rows]] = power[self._connector[rows]]
        if battery_kw:
            self.kw[self._entries + slot] = battery_kw
