"""From caps to the room in each slot, and from gains to this slot's kW."""

import numpy as np

from baselines.site.congestion.tolls import Gains, Market
from baselines.site.congestion.tuning import Tuning
from baselines.site.planning import Supply
from baselines.site.policies.sharing import by_level, in_turn
from ev_bandit_env.site.engine.knowledge import Ahead, Knowledge
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import kernel


def room_now(now: Knowledge, ahead: Ahead, caps: Array) -> float:
    """The EVs' kW that keeps this demand window's mean within the caps, if the rest of the window is alike."""
    cap, length = min(caps[ahead.demand_applies[0]].tolist(), default=np.inf), now.layout.window_minutes
    left = length - now.week_minute % length
    allowed = (cap - now.window_kw) * length / left
    if left < now.layout.slot_minutes:  # the slot runs on into the next window
        allowed = min(allowed, cap)
    return float(min(max(max(allowed, 0) - now.base_kw + now.solar_kw, 0), now.room_kw))


@kernel
def market_of(supply: Supply, applies: Array, caps: Array, min_kw: float, slot_hours: float, worth: float) -> Market:
    price, surplus, room = supply.price.copy(), np.zeros(len(applies)), supply.room_kw.copy()
    for t, net in enumerate(supply.net_kw):
        for charge, cap in enumerate(caps):
            if applies[t, charge]:
                room[t] = min(room[t], max(cap - net, 0.0))
        if net < 0:  # a surplus too small for one charger needs the grid's help
            surplus[t] = max(-net, min_kw)
            price[t] += net / surplus[t] * (supply.price[t] - supply.export_price[t])
    return Market(slot_hours, worth, price, supply.price - price, surplus, room)


@kernel
def allot(
    wiring: Wiring, gains: Gains, last_kw: Array, market: Market, room: float, sure: bool, tuning: Tuning
) -> Array:
    """Share `room` among the EVs that gain from charging now, the more to the higher gains.

    An EV that fills up within the slot leaves the rest of its offer unused, so uncertain EVs share more evenly.
    """
    count = len(wiring.kw)
    ask, least, gain, slope = np.zeros(count), np.zeros(count), np.zeros(count), np.empty(count)
    asked = from_grid = 0.0
    for i, kw in enumerate(wiring.kw):
        slope[i] = kw / (tuning.spread * market.worth + (0.0 if sure else tuning.curve * gains.fall[i]))
        if gains.draws[i] > 0:
            offer = max(kw * gains.draws[i], wiring.min_kw[i]) if sure else kw
            gain[i] = gains.gain[i] * kw / offer + tuning.stickiness * market.worth * (last_kw[i] > 0) + 1e-12
            gain[i] += 0.0 if sure else tuning.haste * market.worth
            if gain[i] > 0:
                ask[i], least[i] = offer, wiring.min_kw[i]
                asked, from_grid = asked + offer, from_grid + offer * (gain[i] > market.premium[0])
    room, start = min(room, max(from_grid, market.surplus_kw[0])), slope * gain + ask / 2
    given = by_level(wiring, start, slope, np.zeros(count), ask, room)
    if wiring.min_kw[0] > 0 and given.sum() < asked:
        on = in_turn(wiring, np.argsort(-gain), np.maximum(given, least), least, room) > 0
        given = by_level(wiring, start, slope, least * on, ask * on, room)
    return given
