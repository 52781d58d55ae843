"""A site's market. The price of a kWh rises under each limit and under the cap, until that holds."""

import numpy as np

from ev_bandit_env.bidding.site_view import View
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.site.sharing.by_level import Ramps, share_out
from ev_bandit_env.site.sharing.in_turn import unpaused
from ev_bandit_env.site.sharing.limits import room_beside
from ev_bandit_env.site.sharing.offers import offer_above
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import helper, inlined, kernel

# The span of prices over which an EV goes from full power to none, as a share of a kWh's worth. With it, EVs whose
# bids are close share power, and a small change of bid makes a small change of reward. A wider one favours the urgent
# EVs less. Half and one and a half times this both did worse on validation weeks.
RAMP = 0.16
LIKELY_WINNER = 0.5  # a bid from which an EV is taken to get what it asks for


@kernel
def clear(wiring: Wiring, view: View, actions: Array, slot_hours: float, is_sure: bool) -> tuple[Array, Array]:
    """[site, connector]: each one's kW, and the price that it pays as a share of a kWh's worth."""
    kw = np.zeros(actions.shape)
    paid = np.zeros(actions.shape)
    filling_hours = slot_hours if is_sure else 0.0
    for site in range(len(actions)):
        if view.evs[site]["takes_more"].any():
            bids = (1 + actions[site]) / 2
            _clear_one(wiring, view, site, bids, filling_hours, kw[site], paid[site])
    return kw, paid


@helper
def _clear_one(
    wiring: Wiring, view: View, site: int, bids: Array, filling_hours: float, kw: Array, paid: Array
) -> None:
    """Each bid becomes a ramp of power over the level, which is minus the price. `share_out` lowers that to fit.

    Spare solar is sold at the export price, and beyond it the EVs import only what they would at the tariff's.
    With `filling_hours` above 0, each EV's energy is known, and it asks for no more than fills it in that time.
    """
    evs = view.evs[site]
    net_kw = view.net_kw[site]
    surplus_kw = max(-net_kw, 0.0)
    lowest_price = view.export_price[site] if surplus_kw > 0 else view.price[site]
    order = np.argsort(-bids)
    floor = unpaused(wiring, evs, order, room_beside(wiring, view.grid_kw[site], net_kw))
    ramps = Ramps(start=floor.copy(), slope=floor.copy(), low=floor, high=floor.copy())
    undrawn_kw = 0.0  # that tapering cars will leave of their offers
    importing_kw = 0.0  # that the EVs would take at the price of import
    for i, ev in enumerate(evs):
        if not ev["takes_more"] or (not ev["pauses"] and floor[i] < ev["min_kw"]):
            continue
        ramps.slope[i] = ev["max_kw"] / RAMP
        ramps.start[i] = ev["max_kw"] / 2 + ramps.slope[i] * bids[i]
        ramps.high[i] = max(_ask_kw(ev, ramps.start[i] - ramps.slope[i] * lowest_price, filling_hours), floor[i])
        importing_kw += max(_ask_kw(ev, ramps.start[i] - ramps.slope[i] * view.price[site], filling_hours), floor[i])
        if ev["last_kw"] > ev["max_kw"] and bids[i] > LIKELY_WINNER:
            fall = 1 - ev["max_kw"] / ev["last_kw"]  # of its power in the last slot, which it is taken to repeat
            undrawn_kw += ramps.high[i] * fall / 2  # on average over this slot

    most_gross = wiring.offers["gross"].max()
    capped_kw = min(view.capped_kw[site] + undrawn_kw, view.grid_kw[site])  # a cap counts only what is drawn
    room_kw = max(min(capped_kw, max(importing_kw * most_gross, surplus_kw)), floor.sum() * most_gross)
    given, levels = share_out(wiring, evs, order, ramps, room_beside(wiring, room_kw, net_kw))
    least_paid = view.price[site] if importing_kw > surplus_kw else lowest_price
    for i in range(len(evs)):
        kw[i] = given[i]
        paid[i] = max(-levels[i], least_paid)


@inlined
def _ask_kw(ev: Record, on_ramp_kw: float, filling_hours: float) -> float:
    """An offer that its charger can make. Under half of the least power is none."""
    if on_ramp_kw <= ev["min_kw"] / 2:
        return 0.0
    return offer_above(ev, min(on_ramp_kw, ev["kwh_left"] / filling_hours) if filling_hours else on_ramp_kw)
