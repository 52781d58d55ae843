"""What a charger sees of one EV's visit. The env and a live controller both make their past sessions of this."""

import numpy as np

from ev_bandit_env.site.known.seen import ENDED
from ev_bandit_env.support.arrays import Record
from ev_bandit_env.support.compiling.kernels import inlined

LEAST_FALL_KW = 1e-6  # less is too near rounding error to divide by

VISIT = np.dtype(
    [
        ("session", ENDED),  # so far
        # The first reading at which the car took less than it once did
        ("tapered_kw", float),
        ("tapered_kwh", float),
    ]
)


@inlined
def begin_visit(visit: Record, ev: Record, connector: int, slot: int, slot_hours: float) -> None:
    """`ev` is an `evs.EV` record, which is seen for the first time."""
    session = visit["session"]
    session["arrives"] = slot - round(ev["hours_parked"] / slot_hours)
    session["connector"] = connector
    session["turn"] = connector
    session["told_leaves"] = slot + np.rint(ev["hours_left"] / slot_hours)
    session["told_kwh"] = ev["kwh_left"] + ev["delivered_kwh"]
    session["max_kw"] = ev["max_kw"] if ev["takes_more"] else ev["charger_kw"]
    session["taper_hours"] = 0.0
    session["room_kwh"] = np.inf
    visit["tapered_kw"] = 0.0


@inlined
def watch_visit(visit: Record, ev: Record) -> None:
    """A tapering car's power falls by what it draws over its time constant, so two readings show that constant."""
    session = visit["session"]
    session["kwh"] = ev["delivered_kwh"]
    session["full"] = not ev["takes_more"]
    session["phases"] = ev["phases"]
    if not ev["takes_more"]:
        return
    fall_kw = visit["tapered_kw"] - ev["max_kw"]
    if ev["max_kw"] >= session["max_kw"]:
        session["max_kw"] = ev["max_kw"]
        visit["tapered_kw"] = 0.0
    elif visit["tapered_kw"] == 0:
        visit["tapered_kw"] = ev["max_kw"]
        visit["tapered_kwh"] = ev["delivered_kwh"]
    elif fall_kw > LEAST_FALL_KW and ev["delivered_kwh"] > visit["tapered_kwh"]:
        session["taper_hours"] = (ev["delivered_kwh"] - visit["tapered_kwh"]) / fall_kw
        session["room_kwh"] = ev["delivered_kwh"] + ev["max_kw"] * session["taper_hours"]
