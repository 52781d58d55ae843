"""A log of drawn sessions, in the columns that `read_sessions` gives."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.engine.sampling import seed_key
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.generation.drawing import charges_of, days_of, drawn_drivers, most_drivers
from ev_bandit_env.site.generation.drivers import TURNED_AWAY, DriverModel
from ev_bandit_env.site.generation.fitting import DriverFit
from ev_bandit_env.site.records.slots import DAY, Slots
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, finite_number, whole_number

HISTORY_DAYS = 84  # of drawn sessions before an episode, from which a policy may learn


@dataclass(frozen=True, eq=False)
class Generated:
    """How a site's sessions were drawn.

    Attributes:
        seed: Of the draw.
        growth: How many times as many drivers came as in the log.
        start: The first local date that was asked for. Any sessions before it are there only as its past.
        end: The last.
        turned_away: When each driver came who found no free connector, from `start` on.
    """

    seed: int
    growth: float
    start: pd.Timestamp
    end: pd.Timestamp
    turned_away: pd.DatetimeIndex = field(repr=False)

    @property
    def label(self) -> str:
        """A sentence for every table."""
        return f"These sessions are generated, not recorded (seed {self.seed}, growth {self.growth:g})."


class Drawing(NamedTuple):
    """What to draw."""

    first: pd.Timestamp  # local dates
    last: pd.Timestamp
    key: Any
    growth: float
    history_days: int  # before the first


class Draw(NamedTuple):
    """DRIVER records, with times in seconds from the start of `slots`."""

    drivers: Array  # of the days that were asked for, with those who were turned away
    past: Array  # those before, who parked and had left by then
    slots: Slots


def checked_growth(growth: Any) -> float:
    return finite_number("growth (--growth)", growth, positive=True)


def episode_keys(key: Any) -> tuple[np.uint64, np.uint64]:
    """Of its own days, and of its past."""
    return np.uint64(key), ~np.uint64(key)


def past_drivers(model: DriverModel, days: Array, key: Any, growth: float) -> Array:
    """Those who parked on these days and left within them, since an episode starts empty."""
    drivers = drawn_drivers(model, days, key, growth)
    end = days["end"][-1] if len(days) else 0
    return drivers[(drivers["connector"] != TURNED_AWAY) & (drivers["departure"] <= end)]


def draw(facility: Facility, model: DriverModel, drawing: Drawing) -> Draw:
    first, last, key, growth, history_days = drawing
    most_drivers(model, (last - first).days + 1, growth)  # refuses too many, before the slots are laid out
    slots = Slots(first - history_days * DAY, last, facility.zone, facility.slot_minutes)
    days = days_of(slots)
    own_key, past_key = episode_keys(key)
    drivers = drawn_drivers(model, days[history_days:], own_key, growth)
    return Draw(drivers, past_drivers(model, days[:history_days], past_key, growth), slots)


def key_of(seed: Any) -> np.uint64:
    return seed_key(whole_number("seed", seed, 0))


def generated_arguments(facility: Facility, fit: DriverFit, drawing: Drawing, seed: int) -> dict[str, Any]:
    """Those in which a generated site differs from the recorded one."""
    first = drawing.first
    last = drawing.last
    drawn = draw(facility, fit.model, drawing)
    log = log_of(facility, fit.model, drawn)
    if log.empty:
        raise InputError(f"No driver was drawn from {first.date()} to {last.date()}. Choose more days or more growth.")
    log.attrs["notes"] = fit.report.notes
    turned_away = drawn.drivers["arrival"][drawn.drivers["connector"] == TURNED_AWAY]
    return {
        "sessions": log,
        "from_log": not facility.cars.are_ideal,
        "mix": (),
        "_generated": Generated(seed, drawing.growth, first, last, times_of(drawn, turned_away)),
    }


def log_of(facility: Facility, model: DriverModel, drawn: Draw) -> pd.DataFrame:
    """The sessions of the drivers who parked, with the columns of the cars where the site has `[cars]`."""
    parked = np.concatenate([drawn.past, drawn.drivers[drawn.drivers["connector"] != TURNED_AWAY]])
    charges = charges_of(model, parked)
    log = pd.DataFrame(
        {
            "arrival": times_of(drawn, parked["arrival"]),
            "departure": times_of(drawn, parked["departure"]),
            "energy_kwh": charges["kwh"],
            "charger": np.array(facility.hardware.charger_names, object)[parked["connector"]],
        }
    )
    if model.components["states_departure"].any():
        log["stated_departure"] = times_of(drawn, parked["stated_departure"])
    if model.components["states_energy"].any():
        log["stated_kwh"] = parked["stated_kwh"]
    cars = model.cars[parked["car"]]
    if not facility.cars.are_ideal:
        log["max_kw"] = np.where(np.isinf(cars["own_kw"]), np.nan, cars["own_kw"])
        log["phases"] = cars["own_phases"]
    if facility.cars.taper_from is not None:
        log["battery_kwh"] = cars["battery_kwh"]
        log["arrival_soc"] = 1 - charges["room_kwh"] / cars["battery_kwh"]
    return log.assign(generated=True)


def times_of(drawn: Draw, seconds: Array) -> pd.DatetimeIndex:
    return drawn.slots.starts[0] + pd.to_timedelta(seconds, "s")
