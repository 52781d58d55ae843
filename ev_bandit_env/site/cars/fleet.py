"""Each session's car, from the log, from the site's mix, or else ideal. This decides what an EV can draw."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.cars.logged import LoggedCars, logged_cars, nothing_logged
from ev_bandit_env.site.cars.settings import CarKind, CarSettings
from ev_bandit_env.site.cars.taper import assumed_room_kwh
from ev_bandit_env.site.hardware.lines import MOST_PHASES
from ev_bandit_env.site.hardware.wiring import Hardware, Wiring
from ev_bandit_env.site.records.stays import own_draws
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

ROW_SEED = 0
FASTER = 1.01  # a kind of 11 kW will do at a charger of 11.04
ROUNDING = 0.005  # of a battery: by how much a logged energy may pass its room, since states of charge are rounded


class Cars(NamedTuple):
    """[session]. `Stays` explains the first four."""

    max_kw: Array
    phases: Array
    taper_hours: Array
    room_kwh: Array
    own_kw: Array  # the most that it takes from any charger, or infinity
    own_phases: Array  # and the most phases
    battery_kwh: Array  # infinite for no taper
    kind: Array  # its place in the mix, or -1
    logged: LoggedCars


class Visits(NamedTuple):
    """[session]: what a car has to do."""

    kwh: Array
    hours: Array  # the shorter of its logged stay and its stay in whole slots
    charger_kw: Array
    charger_min_kw: Array
    charger_phases: Array
    has_lines: Array  # bool: whether its charger names them


def visits_of(log: pd.DataFrame, hours: Array, connector: Array, wiring: Wiring, hardware: Hardware) -> Visits:
    has_lines = np.array([bool(hardware.chargers[name].lines) for name in hardware.charger_names])
    kwh = np.array(log["energy_kwh"], float)
    by_connector = (wiring.kw, wiring.min_kw, wiring.offers["phases"], has_lines)
    return Visits(kwh, hours, *(values[connector] for values in by_connector))


def cars_of(log: pd.DataFrame, visits: Visits, settings: CarSettings) -> Cars:
    logged = logged_cars(log) if settings.from_log else nothing_logged(len(log))
    own_kw = logged.max_kw.copy()
    own_phases = logged.phases.copy()
    kind = np.full(len(log), -1)
    if settings.mix:
        draws = np.random.default_rng(ROW_SEED).random(len(log)) if settings.mix_by_row else own_draws(log, "mix")
        kind = np.where(np.isnan(own_kw), _drawn_kinds(settings.mix, visits, logged.phases, draws), -1)
    for at, drawn in enumerate(settings.mix):
        own_kw[kind == at] = drawn.max_kw
        own_phases[(kind == at) & np.isnan(own_phases)] = drawn.phases
    own_kw[np.isnan(own_kw)] = np.inf
    own_phases = np.nan_to_num(own_phases, nan=MOST_PHASES).astype(np.int64)
    phases = np.minimum(own_phases, visits.charger_phases)
    max_kw = most_kw(own_kw, phases, visits.charger_kw, visits.charger_phases)
    taper_hours = np.zeros(len(log))
    room_kwh = np.full(len(log), np.inf)
    battery_kwh = np.full(len(log), np.inf)
    if settings.taper_from is not None:
        battery_kwh = _batteries(log, logged, settings)
        taper_hours = (1 - settings.taper_from) * battery_kwh / np.where(np.isinf(own_kw), max_kw, own_kw)
        assumed = assumed_room_kwh(visits.kwh, max_kw, visits.hours, taper_hours, battery_kwh)
        room_kwh = np.where(np.isnan(logged.arrival_soc), assumed, battery_kwh * (1 - logged.arrival_soc))
        room_kwh = np.maximum(room_kwh, visits.kwh)  # within `ROUNDING`
    return Cars(max_kw, phases, taper_hours, room_kwh, own_kw, own_phases, battery_kwh, kind, logged)


def most_kw(own_kw: Array | float, own_phases: Array | int, charger_kw: Array, charger_phases: Array) -> Array:
    """A charger offers one current on all of its phases, so a car on n of its m phases gets n / m of its power."""
    share = np.minimum(own_phases / charger_phases, 1)
    return np.minimum(own_kw, charger_kw * share)


def _drawn_kinds(mix: tuple[CarKind, ...], visits: Visits, logged_phases: Array, draws: Array) -> Array:
    """Each session's kind, by the shares among those that can deliver its energy. -1 if only a faster car can."""
    kw = np.empty((len(visits.kwh), len(mix)))
    has_its_phases = np.empty(kw.shape, bool)
    for at, kind in enumerate(mix):
        phases = np.where(np.isnan(logged_phases), kind.phases, logged_phases)
        kw[:, at] = most_kw(kind.max_kw, phases, visits.charger_kw, visits.charger_phases)
        has_its_phases[:, at] = logged_phases == kind.phases
    needed_kw = np.minimum(visits.kwh / visits.hours, kw.max(axis=1))
    allowed = kw >= needed_kw[:, None]
    preferred = allowed & has_its_phases
    allowed = np.where(preferred.any(axis=1, keepdims=True), preferred, allowed)
    shares = np.cumsum(allowed * np.array([kind.share for kind in mix]), axis=1)
    drawn = draws * shares[:, -1]
    needs_a_faster_car = np.minimum(visits.kwh / visits.hours, visits.charger_kw) > FASTER * kw.max(axis=1)
    return np.where(needs_a_faster_car, -1, np.argmax(shares > drawn[:, None], axis=1))


def _batteries(log: pd.DataFrame, logged: LoggedCars, settings: CarSettings) -> Array:
    """Each session's battery in kWh, which must hold its energy."""
    is_logged = ~np.isnan(logged.battery_kwh)
    if settings.battery_kwh is None and not is_logged.all():
        raise InputError(
            f"cars.taper_from needs each car's battery, and {(~is_logged).sum():,} sessions have none. Set "
            "cars.battery_kwh, as to 60. Batteries in the log count only with cars.from_log."
        )
    battery_kwh = np.where(is_logged, logged.battery_kwh, settings.battery_kwh or np.nan)
    arrival_soc = np.nan_to_num(logged.arrival_soc)
    room_kwh = battery_kwh * (1 - arrival_soc)
    excess_kwh = log["energy_kwh"].to_numpy() - room_kwh - ROUNDING * battery_kwh
    if excess_kwh.max() > 0:
        worst = int(excess_kwh.argmax())
        session = log.iloc[worst]
        key = "the log's battery_kwh" if is_logged[worst] else "cars.battery_kwh"
        at_arrival = f" at its arrival_soc of {arrival_soc[worst]:g}" if arrival_soc[worst] else ""
        raise InputError(
            f"The session of {session['arrival']:%Y-%m-%d %H:%M} took {session['energy_kwh']:g} kWh, but its battery "
            f"of {battery_kwh[worst]:g} kWh has room for {room_kwh[worst]:g}{at_arrival}. Sessions whose battery is "
            f"too small: {(excess_kwh > 0).sum():,}. Raise {key}, or leave out cars.taper_from."
        )
    return battery_kwh
