"""A parked car: the powers that it can take, and what it draws of an offer."""

from ev_bandit_env.site.cars.taper import drawn_kwh
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import inlined


@inlined
def plug_in(wiring: Wiring, session: Record, car: Record) -> None:
    """A car on n of its charger's m phases gets n / m of each of that charger's powers."""
    i = session["connector"]
    charger = wiring.offers[i]
    share = session["phases"] / charger["phases"]
    car["phases"] = session["phases"]
    car["charger_kw"] = wiring.kw[i] * share
    car["charger_min_kw"] = wiring.min_kw[i] * share
    car["step_kw"] = charger["step_kw"] * share
    car["top_kw"] = min(charger["top_kw"] * share, session["max_kw"])
    car["pauses"] = charger["pauses"]
    car["discharge_kw"] = min(session["discharge_kw"], car["top_kw"])
    car["taper_hours"] = session["taper_hours"]
    car["room_kwh"] = session["room_kwh"]
    update_range(car, session["kwh"])


@inlined
def update_range(car: Record, wants_kwh: float) -> None:
    """Work out the least and the most that the car can draw at the start of the next slot."""
    max_kw = car["top_kw"] if wants_kwh > 0 else 0.0
    if max_kw * car["taper_hours"] > car["room_kwh"]:
        max_kw = car["room_kwh"] / car["taper_hours"]
    car["max_kw"] = max_kw
    car["min_kw"] = min(car["charger_min_kw"], max_kw)


@inlined
def car_can_give_kw(car: Record, had_kwh: float, lend_kwh: float, efficiency: float, hours: float) -> float:
    """In the next slot, at the plug."""
    return min(car["discharge_kw"], max(had_kwh + lend_kwh, 0.0) * efficiency / hours)


@inlined
def mean_kw(car: Record, offer_kw: float, hours: float) -> float:
    """Over a slot under this offer, with taper."""
    if offer_kw * (hours + car["taper_hours"]) <= car["room_kwh"]:
        return offer_kw
    return min(drawn_kwh(offer_kw, hours, car["taper_hours"], car["room_kwh"]) / hours, offer_kw)


@inlined
def list_waiting(wants: Array, waiting: Array) -> int:
    """Write the connectors whose EV takes more into `waiting`, and return their number.

    Each is written, and kept only if it takes more: a branch here would often be mispredicted.
    """
    count = 0
    for i in range(len(wants)):
        waiting[count] = i
        count += wants[i] > 0
    return count
