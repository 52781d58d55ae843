"""What power costs in the steps ahead, and how much of it there is under the limits and the caps."""

from typing import NamedTuple

import numpy as np

from baselines.site.planning.inputs import Supply
from ev_bandit_env.site.known.billing import Ahead
from ev_bandit_env.site.known.demand_window import import_within
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel


class Market(NamedTuple):
    """[step], from now."""

    step_hours: float
    worth: float  # of a delivered kWh
    price: Array  # of the first kWh: the export price where there is a solar surplus
    premium: Array  # what a kWh beyond the surplus costs on top
    surplus_kw: Array
    room_kw: Array  # under the grid's limit in kW and the caps
    net_kw: Array  # the building's load less solar

    def at(self, steps: Array, step_hours: float) -> "Market":
        """In longer steps, each like the one of these in which it begins."""
        return Market(
            step_hours=step_hours,
            worth=self.worth,
            price=self.price[steps],
            premium=self.premium[steps],
            surplus_kw=self.surplus_kw[steps],
            room_kw=self.room_kw[steps],
            net_kw=self.net_kw[steps],
        )


@kernel
def market_of(supply: Supply, applies: Array, caps: Array, min_kw: float, slot_hours: float, worth: float) -> Market:
    """`applies` is bool [slot, charge], `caps` [charge] are on the site's import, and `min_kw` is a charger's."""
    price = supply.price.copy()
    surplus_kw = np.zeros(len(applies))
    room_kw = supply.room_kw.copy()
    for t, net_kw in enumerate(supply.net_kw):
        for charge, cap in enumerate(caps):
            if applies[t, charge]:
                room_kw[t] = min(room_kw[t], max(cap - net_kw, 0.0))
        if net_kw < 0:
            # A surplus too small for one charger needs the grid's help, so its price lies between the two.
            surplus_kw[t] = max(-net_kw, min_kw)
            price[t] += net_kw / surplus_kw[t] * (supply.price[t] - supply.export_price[t])
    return Market(slot_hours, worth, price, supply.price - price, surplus_kw, room_kw, supply.net_kw)


def room_now(now: Knowledge, ahead: Ahead, caps: Array) -> float:
    """The EVs' kW that keeps this demand window's mean within the caps, if the rest of the window is alike."""
    cap = min(caps[ahead.demand_applies[0]].tolist(), default=np.inf)
    ev_kw = float(import_within(cap, now)) - now.base_kw + now.solar_kw
    return float(min(max(ev_kw, 0), now.room_kw))
