"""What a battery should hold in each slot, for each value that a stored kWh may have.

At a given value, each slot's best power follows from that slot's prices alone. Going backward, the energy to hold
before a slot is that to hold after it less what it adds, within the battery's range. This table is the inverse of the
marginal value of stored energy, so it is exact for a known load, and needs no grid of powers.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.balancing import can_give_kw, can_take_kw, stored_after
from ev_bandit_env.site.hardware.storage import Battery
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel


class Prospect(NamedTuple):
    """What a battery faces. Arrays are [slot], from now."""

    hours: float  # in a slot
    price: Array  # of import, with any toll
    export_price: Array
    load_kw: Array  # that is expected of the rest of the site
    most_kw: Array  # the import that the caps and the grid's limit allow
    over_kw: Array  # by which the building alone passes that, or 0
    export_kw: float  # that storage may export
    least_kwh: Array  # to hold at the slot's start
    end_value: float  # of a kWh that is left after the last
    softness: float  # the range of prices over which it acts in part


@kernel
def stock_table(battery: Battery, prospect: Prospect, values: Array) -> Array:
    """[slot + 1, value]: the kWh to hold at the slot's start. `values` rise, so each row falls."""
    slots = len(prospect.price)
    table = np.empty((slots + 1, len(values)))
    for k, value in enumerate(values):
        table[slots, k] = battery.kwh * _eagerness(prospect.end_value - value, prospect.softness)
    for t in range(slots - 1, -1, -1):
        for k, value in enumerate(values):
            before_kwh = table[t + 1, k] - _added_kwh(battery, prospect, t, value)
            table[t, k] = min(max(before_kwh, prospect.least_kwh[t]), battery.kwh)
    return table


@kernel
def planned_kw(battery: Battery, prospect: Prospect, values: Array, table: Array, stored_kwh: float) -> Array:
    """[slot]: its best power, from what it holds now."""
    hours = prospect.hours
    kw = np.zeros(len(prospect.price))
    for t in range(len(kw)):
        # The value at which what it holds is just what it should
        added_kwh = _added_kwh(battery, prospect, t, values[0])
        lacks_kwh = table[t + 1, 0] - added_kwh - stored_kwh
        for k in range(1, len(values)):
            if lacks_kwh <= 0:
                break
            next_added_kwh = _added_kwh(battery, prospect, t, values[k])
            next_lacks_kwh = table[t + 1, k] - next_added_kwh - stored_kwh
            share = 1.0 if next_lacks_kwh > 0 else lacks_kwh / (lacks_kwh - next_lacks_kwh)
            added_kwh += share * (next_added_kwh - added_kwh)
            lacks_kwh = next_lacks_kwh
        wanted_kw = kw_that_adds(battery, added_kwh, hours)
        kw[t] = min(max(wanted_kw, -can_give_kw(battery, stored_kwh, hours)), can_take_kw(battery, stored_kwh, hours))
        stored_kwh = stored_after(battery, stored_kwh, kw[t], hours)
    return kw


@inlined
def kw_that_adds(battery: Battery, kwh: float, hours: float) -> float:
    return (kwh / battery.one_way if kwh > 0 else kwh * battery.one_way) / hours


@inlined
def _eagerness(gain: float, softness: float) -> float:
    return min(max(0.5 + gain / softness, 0.0), 1.0)


@inlined
def _added_kwh(battery: Battery, prospect: Prospect, t: int, value: float) -> float:
    """In that slot, if a stored kWh has this value. It holds the building within the caps whatever the value."""
    load_kw = prospect.load_kw[t]
    pays = value * battery.one_way
    asks = value / battery.one_way + battery.wear_price
    surplus_kw = min(max(-load_kw, 0.0), battery.kw)
    room_kw = min(max(prospect.most_kw[t] - max(load_kw, 0.0), 0.0), battery.kw - surplus_kw)
    taken_kw = surplus_kw * _eagerness(pays - prospect.export_price[t], prospect.softness)
    taken_kw += room_kw * _eagerness(pays - prospect.price[t], prospect.softness)

    used_kw = min(max(load_kw, 0.0), battery.kw)
    exportable_kw = min(max(prospect.export_kw - surplus_kw, 0.0), battery.kw - used_kw)
    given_kw = max(used_kw * _eagerness(prospect.price[t] - asks, prospect.softness), min(prospect.over_kw[t], used_kw))
    given_kw += exportable_kw * _eagerness(prospect.export_price[t] - asks, prospect.softness)
    return prospect.hours * (taken_kw * battery.one_way - given_kw / battery.one_way)


@kernel
def kw_at(battery: Battery, values: Array, stock_kwh: Array, stored_kwh: float, hours: float, price: float) -> float:
    """The best power in the present slot at this price. `stock_kwh` is the table's row for the next."""
    takes_up_to_kwh = np.interp(price / battery.one_way, values, stock_kwh)
    gives_down_to_kwh = np.interp((price - battery.wear_price) * battery.one_way, values, stock_kwh)
    if price < 0:  # losing energy would pay, and one slot has only one power
        gives_down_to_kwh = max(gives_down_to_kwh, takes_up_to_kwh)
    target_kwh = min(max(stored_kwh, takes_up_to_kwh), gives_down_to_kwh)
    return min(max(kw_that_adds(battery, target_kwh - stored_kwh, hours), -battery.kw), battery.kw)
