"""Step 4. This slot's power goes to the EVs that gain from charging now, and the more to the higher gains."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.market import Market
from baselines.site.congestion.tolls import Gains
from baselines.site.congestion.tuning import Tuning
from ev_bandit_env.site.cars.taper import drawn_kwh
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing.by_level import Ramps, share_out
from ev_bandit_env.site.sharing.in_turn import unpaused
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.site.sharing.offers import offer_above
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel

TIE = 1e-12  # an EV that neither gains nor loses by charging now does so


class Bids(NamedTuple):
    """[connector]"""

    gain: Array  # of charging now, for each kWh that it asks for
    rank: Array  # where not all can be on, the highest are
    ask_kw: Array  # 0 if it would rather wait
    slope: Array  # the kW by which its share grows, for each further gain per kWh


@kernel
def bids_of(evs: Array, gains: Gains, market: Market, is_sure: bool, tuning: Tuning) -> Bids:
    """An EV that fills up within the slot leaves the rest of its offer unused, so uncertain EVs share more evenly."""
    worth = market.worth
    bids = Bids(np.zeros(len(evs)), np.zeros(len(evs)), np.zeros(len(evs)), np.zeros(len(evs)))
    for i, ev in enumerate(evs):
        kw = ev["max_kw"]
        sharing_range = tuning.spread * worth
        if not is_sure:
            sharing_range += tuning.curve * gains.fall[i]
        bids.slope[i] = kw / sharing_range
        offer = max(min(kw, ev["kwh_left"] / market.step_hours), ev["min_kw"]) if is_sure else kw
        optional_kw = offer if ev["pauses"] else offer - ev["min_kw"]
        if optional_kw <= 0:
            continue
        gain = gains.gain[i] * kw / optional_kw
        if ev["last_kw"] > 0:
            gain += tuning.stickiness * worth
        gain += TIE
        if not is_sure:
            gain += tuning.haste * worth
        bids.gain[i] = gain
        bids.rank[i] = gain + tuning.hold * worth if ev["last_kw"] > 0 else gain
        if gain > 0:
            bids.ask_kw[i] = offer_above(ev, offer) if ev["step_kw"] > 0 else offer
    if is_sure:
        _let_finish(evs, bids, worth)
    return bids


@inlined
def _let_finish(evs: Array, bids: Bids, worth: float) -> None:
    """An EV that is charging keeps its place if all who wait leave no sooner, and can wait until it is full."""
    first_leaves = np.inf
    least_laxity = np.inf
    for i, ev in enumerate(evs):
        if bids.ask_kw[i] > 0 and ev["last_kw"] == 0:
            first_leaves = min(first_leaves, ev["hours_left"])
            least_laxity = min(least_laxity, ev["hours_left"] - ev["kwh_left"] / ev["max_kw"])
    for i, ev in enumerate(evs):
        if ev["last_kw"] > 0 and ev["hours_left"] <= first_leaves and ev["kwh_left"] <= ev["last_kw"] * least_laxity:
            bids.rank[i] += worth


@kernel
def allocate(wiring: Wiring, evs: Array, bids: Bids, market: Market, capped_kw: float, grid_kw: float) -> Array:
    """kW by connector. The EVs get `capped_kw` at most, unless chargers that never pause take more of `grid_kw`."""
    order = np.argsort(-bids.rank)
    floor = unpaused(wiring, evs, order, room_beside(wiring, grid_kw, market.net_kw[0]))
    ramps = Ramps(start=floor.copy(), slope=bids.slope, low=floor, high=floor.copy())
    worth_buying_kw = 0.0  # what gains more than the grid's power costs over the solar surplus
    for i, ev in enumerate(evs):
        if bids.ask_kw[i] > 0 and (ev["pauses"] or floor[i] >= ev["min_kw"]):
            ramps.high[i] = bids.ask_kw[i]
        ramps.start[i] = bids.slope[i] * bids.gain[i] + ramps.high[i] / 2
        gross = wiring.offers[i]["gross"]
        worth_buying_kw += gross * (ramps.high[i] if bids.gain[i] > market.premium[0] * gross else floor[i])
    room_kw = min(capped_kw, max(worth_buying_kw, market.surplus_kw[0]))
    room = room_beside(wiring, max(room_kw, (floor * wiring.offers["gross"]).sum()), market.net_kw[0])
    given, _ = share_out(wiring, evs, order, ramps, room)
    return given


@kernel
def sure_undrawn_kw(evs: Array, given: Array, taper_hours: Array, slot_hours: float, is_sure: bool) -> float:
    """What EVs will leave of these offers: those whose taper has been seen, and those that are known to fill up."""
    total = 0.0
    for i, ev in enumerate(evs):
        if given[i] > 0:
            kwh = given[i] * slot_hours
            if taper_hours[i] > 0:
                kwh = drawn_kwh(given[i], slot_hours, taper_hours[i], ev["max_kw"] * taper_hours[i])
            if is_sure:
                kwh = min(kwh, ev["kwh_left"])
            total += given[i] - kwh / slot_hours
    return total
