"""From the net powers of a plan that may charge and discharge at once to a schedule that could be run."""

from typing import NamedTuple

import numpy as np

from baselines.site.accounting.accounts import gross_of
from baselines.site.accounting.schedules import Entries
from ev_bandit_env.site.engine.balancing import can_give_kw, can_take_kw, stored_after
from ev_bandit_env.site.hardware.storage import Storage
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel


class _BySlot(NamedTuple):
    entries: Array  # slot by slot
    first: Array  # [slot + 1]: where each begins among those
    net_kw: Array
    room_kw: Array


def within_stores(span: Span, entries: Entries, schedule: Array) -> Array:
    """Each store stops when it is full or empty, and the others then give or take less if the import needs it."""
    order = np.argsort(entries.slot, kind="stable")
    first = np.searchsorted(entries.slot[order], np.arange(len(span) + 1))
    slots = _BySlot(order, first, span.during(span.timeline.net_kw), span.during(span.timeline.room_kw))
    kw = schedule.copy()
    evs = (entries.ev, gross_of(span, entries), span.stays.kwh.copy())
    battery_kw = entries.of_battery(kw, len(span))
    _replay(span.site.facility.storage, span.timeline.hours, slots, *evs, entries.of_evs(kw), battery_kw)
    return kw


@kernel
def _replay(
    storage: Storage, hours: float, slots: _BySlot, ev: Array, gross: Array, wanted: Array, kw: Array, battery_kw: Array
) -> None:
    battery, discharging, export_kw = storage
    had = np.zeros(len(wanted))
    stored_kwh = 0.0
    for t in range(len(slots.net_kw)):
        present = slots.entries[slots.first[t] : slots.first[t + 1]]
        battery_kw[t] = min(battery_kw[t], can_take_kw(battery, stored_kwh, hours))
        battery_kw[t] = max(battery_kw[t], -can_give_kw(battery, stored_kwh, hours))
        drawn_kw = max(battery_kw[t], 0.0)
        given_kw = max(-battery_kw[t], 0.0)
        for at in present:
            kw[at] = min(kw[at], max(wanted[ev[at]] - had[ev[at]], 0.0) / hours)
            kw[at] = max(kw[at], -max(had[ev[at]] + discharging.lend_kwh, 0.0) * discharging.efficiency / hours)
            drawn_kw += max(kw[at], 0.0) * gross[at]
            given_kw += max(-kw[at], 0.0) / gross[at]

        drawing = min((slots.room_kw[t] + given_kw) / drawn_kw, 1.0) if drawn_kw else 1.0
        giving = min((max(slots.net_kw[t] + export_kw, 0.0) + drawn_kw) / given_kw, 1.0) if given_kw else 1.0
        battery_kw[t] *= drawing if battery_kw[t] > 0 else giving
        stored_kwh = stored_after(battery, stored_kwh, battery_kw[t], hours)
        for at in present:
            kw[at] *= drawing if kw[at] > 0 else giving
            had[ev[at]] += hours * (kw[at] if kw[at] > 0 else kw[at] / discharging.efficiency)
