"""A schedule: the kW of each EV in each slot of its stay. It is much smaller than a table by slot and connector."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array, spread


class Entries(NamedTuple):
    """[entry]: one for each EV and slot of its stay, EV by EV. A schedule is the kW of each entry."""

    ev: Array
    slot: Array

    @classmethod
    def of(cls, arrives: Array, leaves: Array) -> "Entries":
        ev, offset = spread(leaves - arrives)
        return cls(ev.astype(np.int32), (arrives[ev] + offset).astype(np.int32))


class Recorder:
    """Writes down a schedule from each slot's kW by connector."""

    def __init__(self, span: Span, entries: Entries) -> None:
        self._by_slot = np.argsort(entries.slot, kind="stable")  # the entries, slot by slot
        self._connector = span.stays.connector[entries.ev[self._by_slot]]
        self._first = np.searchsorted(entries.slot[self._by_slot], np.arange(len(span) + 1)).tolist()
        self.kw = np.zeros(len(entries.slot))

    def record(self, slot: int, power: Array) -> None:
        """`slot` counts from the span's first."""
        rows = slice(self._first[slot], self._first[slot + 1])
        self.kw[self._by_slot[rows]] = power[self._connector[rows]]
