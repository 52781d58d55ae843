"""The simple rules: equal share, earliest deadline first (EDF) and least laxity first (LLF). They ignore prices."""

from functools import partial
from typing import Any

import numpy as np

from baselines.site.policies.sharing import by_level, in_turn
from ev_bandit_env.site.engine.knowledge import Knowledge, Layout
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import kernel, specialised

ASSUMED_HOURS = 8.0  # the stay of an EV that states none
ASSUMED_KWH = 13.0  # and its energy


def believed(now: Knowledge) -> tuple[Array, Array, Array]:
    """By connector, taking drivers at their word: the hours left, the kWh left, and the kW to offer now.

    An EV that has outstayed its word is taken to leave after this slot. One that has had its stated energy and takes
    more is taken to want one more slot of it.
    """
    layout = now.layout
    return _believed(layout.wiring, layout.slot_hours, layout.knows == "truth", now.by_connector)


@kernel
def _believed(wiring: Wiring, slot: float, sure: bool, evs: Array) -> tuple[Array, Array, Array]:
    hours, kwh, ask = np.zeros(len(evs)), np.zeros(len(evs)), np.zeros(len(evs))
    for i, ev in enumerate(evs):
        if ev["takes_more"]:
            hours[i] = max(ASSUMED_HOURS - ev["hours_parked"] if np.isnan(ev["hours_left"]) else ev["hours_left"], slot)
            left = ASSUMED_KWH - ev["delivered_kwh"] if np.isnan(ev["kwh_left"]) else ev["kwh_left"]
            kwh[i] = max(left, 0.0 if sure else wiring.kw[i] * slot)
            ask[i] = min(wiring.kw[i], max(kwh[i] / slot, wiring.min_kw[i]))
    return hours, kwh, ask


class Urgency:
    """Full power to the most urgent EVs, as far as the limits go. Of equals, the larger demand comes first."""

    def __init__(self, by_laxity: bool) -> None:
        self._by_laxity = by_laxity
        self._layout: Layout | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Urgency, (self._by_laxity,)

    def decide(self, now: Knowledge) -> Array:
        if now.layout is not self._layout:  # bind once, since a decision is mostly the cost of the call
            layout = self._layout = now.layout
            fixed = (layout.wiring, layout.slot_hours, layout.knows == "truth", self._by_laxity)
            self._decide = partial(specialised(_by_urgency, *fixed, now.by_connector, 0.0), *fixed)
        return self._decide(now.by_connector, now.room_kw)


@kernel
def _by_urgency(wiring: Wiring, slot: float, sure: bool, by_laxity: bool, evs: Array, room: float) -> Array:
    hours, kwh, ask = _believed(wiring, slot, sure, evs)
    if len(wiring.limit_kw) == 1 and ask.sum() <= room:
        return ask
    waiting = np.flatnonzero(ask)
    keys = np.empty(len(waiting))
    for at, i in enumerate(waiting):
        needs = kwh[i] / wiring.kw[i]
        keys[at] = np.rint((hours[i] - needs * by_laxity) * 1e5) + 1 / (2 + needs)
    return in_turn(wiring, waiting[np.argsort(keys)], ask, wiring.min_kw, room)


class EqualShare:
    """The same kW for every EV that takes more.

    Where that is below the least power, those that have had least go first.
    """

    def decide(self, now: Knowledge) -> Array:
        wiring, ones = now.layout.wiring, np.ones(len(now.parked))
        low, high = wiring.min_kw * now.takes_more, wiring.kw * now.takes_more
        if wiring.min_kw[0]:
            low = in_turn(wiring, np.argsort(now.delivered_kwh, kind="stable"), low, wiring.min_kw, now.room_kw)
            high *= low > 0
        return by_level(wiring, 0 * ones, ones, low, high, now.room_kw)
