"""What a charger may offer a parked car, and what the car draws of it."""

import math

from ev_bandit_env.site.cars.taper import drawn_kwh
from ev_bandit_env.site.engine.arrays import TINY
from ev_bandit_env.site.hardware.wiring import Wiring
from ev_bandit_env.support.arrays import Record
from ev_bandit_env.support.compiled import inlined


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
def offer_below(car: Record, kw: float, tolerance: float) -> float:
    """The highest power up to `kw` that the car can be made to draw: nothing, `min_kw` and whole steps, or `max_kw`."""
    if kw + tolerance >= car["max_kw"]:
        return car["max_kw"]
    if kw + tolerance < car["min_kw"]:
        return 0.0
    if car["step_kw"] == 0:
        return max(kw, car["min_kw"])
    return car["min_kw"] + math.floor((kw + tolerance - car["min_kw"]) / car["step_kw"]) * car["step_kw"]


@inlined
def offer_above(car: Record, kw: float) -> float:
    """The lowest such power that is on, and is `kw` or more as far as the car goes."""
    kw = max(kw, car["min_kw"])
    if car["step_kw"] > 0:
        kw = car["min_kw"] + math.ceil((kw - car["min_kw"]) / car["step_kw"] - TINY) * car["step_kw"]
    return min(kw, car["max_kw"])


@inlined
def mean_kw(car: Record, offer_kw: float, hours: float) -> float:
    """Over a slot under this offer, with taper."""
    if offer_kw * (hours + car["taper_hours"]) <= car["room_kwh"]:
        return offer_kw
    return min(drawn_kwh(offer_kw, hours, car["taper_hours"], car["room_kwh"]) / hours, offer_kw)
