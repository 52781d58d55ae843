"""A quick estimate of what some days would earn under given caps, by which caps are chosen.

It fills the steps from the cheapest to the dearest, each by least laxity. With known EVs that is close to the best
schedule. With uncertain ones, laxities are as wrong as the drivers' words were, and late steps count as dearer.
"""

from typing import NamedTuple

import numpy as np

from baselines.site.planning import Supply
from baselines.site.policies.sharing import spare_for, take
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel


class Cast(NamedTuple):
    """[EV], with times in steps."""

    arrives: Array
    leaves: Array
    kwh: Array
    connector: Array
    misjudged: Array  # the hours by which its laxity is overestimated
    weight: Array


class Rehearsal:
    def __init__(
        self,
        wiring: Wiring,
        cast: Cast,
        supply: Supply,
        applies: Array,
        worth: float,
        step_hours: float,
        risk: float,
        waste: float,
    ) -> None:
        """`applies` is bool [step, charge]. `risk` is what an hour's delay costs a kWh, and `waste` the share
        of an EV's last step that is offered in vain.
        """
        steps = len(supply.price)
        cast = cast._replace(leaves=np.minimum(np.maximum(cast.leaves, cast.arrives + 1), steps))
        cheapest = np.where(supply.net_kw < -wiring.kw.min(), supply.export_price, supply.price)
        order = np.argsort(cheapest + (risk * step_hours + 1e-9) * np.arange(steps))
        self._arguments = (wiring, cast, *_present(cast, steps), order, supply, applies, worth, step_hours, waste)
        self._known: dict[bytes, float] = {}

    def earns(self, caps: Array) -> float:
        """Before demand charges, with the site's import held to `caps` [charge]."""
        key = caps.round(6).tobytes()
        if key not in self._known:
            self._known[key] = _earnings(*self._arguments, caps)
        return self._known[key]


@kernel
def _present(cast: Cast, steps: int) -> tuple[Array, Array]:
    """The EVs present in each step in turn, and where each step begins among them."""
    first = np.zeros(steps + 1, np.int64)
    for ev in range(len(cast.kwh)):
        for t in range(cast.arrives[ev], cast.leaves[ev]):
            first[t + 1] += 1
    first = np.cumsum(first)
    present, at = np.empty(first[-1], np.int64), first.copy()
    for ev in range(len(cast.kwh)):
        for t in range(cast.arrives[ev], cast.leaves[ev]):
            present[at[t]] = ev
            at[t] += 1
    return present, first


@inlined
def _sort(items: Array, keys: Array, count: int) -> None:
    """Shell sort, in place. For the few EVs of one step, `argsort` spends most of its time on allocating."""
    gap = 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap:
        for first in range(gap, count):
            item, key, at = items[first], keys[first], first
            while at >= gap and keys[at - gap] > key:
                items[at], keys[at] = items[at - gap], keys[at - gap]
                at -= gap
            items[at], keys[at] = item, key
        gap //= 3


@kernel
def _earnings(
    wiring: Wiring,
    cast: Cast,
    present: Array,
    first: Array,
    order: Array,
    supply: Supply,
    applies: Array,
    worth: float,
    hours: float,
    waste: float,
    caps: Array,
) -> float:
    left, spare, total = cast.kwh.copy(), wiring.limit_kw.copy(), 0.0
    time_left = (cast.leaves - cast.arrives) * hours + cast.misjudged
    waiting, laxity = np.empty(len(left), np.int64), np.empty(len(left))
    for t in order:
        room, count, asked = supply.room_kw[t], 0, 0.0
        for charge in range(len(caps)):
            room = min(room, caps[charge] - supply.net_kw[t]) if applies[t, charge] else room
        surplus = max(-supply.net_kw[t], 0.0)
        room = room if supply.price[t] < worth else min(room, surplus) * (supply.export_price[t] < worth)
        for ev in present[first[t] : first[t + 1]]:
            if left[ev] > 1e-9:
                kw = wiring.kw[cast.connector[ev]]
                waiting[count], laxity[count] = ev, time_left[ev] - left[ev] / kw
                time_left[ev], count, asked = time_left[ev] - hours, count + 1, asked + kw
        if count == 0 or room <= 0:
            continue
        if asked > room or len(spare) > 1:
            _sort(waiting, laxity, count)
        spare[:] = wiring.limit_kw
        spare[-1], drawn, weighted = room, 0.0, 0.0
        for ev in waiting[:count]:
            if spare[-1] <= 0:
                break
            i = cast.connector[ev]
            offer = min(wiring.kw[i], spare_for(wiring, spare, i))
            if offer < wiring.min_kw[i] - 1e-9:
                continue
            kw = min(offer, left[ev] / hours)
            take(wiring, spare, i, max(kw + waste * (offer - kw), wiring.min_kw[i]))
            left[ev], drawn, weighted = left[ev] - kw * hours, drawn + kw, weighted + kw * cast.weight[ev]
        if drawn > 0:
            own = min(surplus / drawn, 1.0)
            total += weighted * hours * (worth - own * supply.export_price[t] - (1 - own) * supply.price[t])
    return total
