"""Drawing drivers and parking them. A draw is a pure function of a key, the day's number and the driver's."""

import math
from typing import Any

import numpy as np

from ev_bandit_env.engine.sampling import fork, uniform
from ev_bandit_env.site.cars.fleet import most_kw
from ev_bandit_env.site.cars.taper import drawn_kwh
from ev_bandit_env.site.generation.drivers import (
    ARRIVAL,
    DRAWN_DAY,
    DRIVER,
    ENERGY,
    HOUR_SECONDS,
    KNOTS,
    MOST_POWER_RATIO,
    STATED_ENERGY,
    STATED_STAY,
    STAY,
    TRAITS,
    TURNED_AWAY,
    WEEKDAY,
    WEEKEND,
    DriverModel,
)
from ev_bandit_env.site.records.slots import DAY_MINUTES, SATURDAY, Slots
from ev_bandit_env.support.arrays import Array, Record, records
from ev_bandit_env.support.compiling.kernels import inlined, kernel
from ev_bandit_env.support.errors import InputError

MAX_DRIVERS = 2_000_000  # in one draw
SHORTEST_SECONDS = 60  # of a stay

# The random streams of a day, which its drivers' follow
_LIKE_DAY, _ROUNDING, _FIRST_DRIVER = range(3)
# And of a driver
_COMPONENT, _TYPE, _CAR, _SEARCH, _FIRST_NORMAL = range(5)

_most_kw: Any = inlined(most_kw)


def days_of(slots: Slots) -> Array:
    """DRAWN_DAY, for each of these slots' dates."""
    slot_seconds = 60 * slots.minutes
    starts = slots.day_starts * slot_seconds
    change = np.diff(starts) - 60 * DAY_MINUTES
    change_at = np.zeros(len(change), np.int64)
    for day in np.flatnonzero(change):
        on_the_clock = slots.minute[slots.day_starts[day] : slots.day_starts[day + 1]]
        is_off = on_the_clock != np.arange(len(on_the_clock)) * slots.minutes
        change_at[day] = 60 * on_the_clock[is_off.argmax()]
    weekday = np.asarray(slots.dates.day_of_week)
    return records(DRAWN_DAY, weekday=weekday, start=starts[:-1], end=starts[1:], change_at=change_at, change=change)


def most_drivers(model: DriverModel, days: int, growth: float) -> int:
    """That so many days can have."""
    most = days * (int(model.counts.max() * model.count_factors.max() * growth) + 1)
    if most > MAX_DRIVERS:
        raise InputError(
            f"{days:,} days at a growth of {growth:g} may have {most:,} drivers, over the limit of {MAX_DRIVERS:,}. "
            "Choose fewer days or less growth."
        )
    return most


def drawn_drivers(model: DriverModel, days: Array, key: Any, growth: float) -> Array:
    """DRIVER, in order of arrival and parked, for a car park that is empty when the first of these `days` begins."""
    drivers = np.zeros(most_drivers(model, len(days), growth), DRIVER)
    return drivers[: draw_and_park(model, days, np.uint64(key), growth, drivers)]


@kernel
def draw_and_park(model: DriverModel, days: Array, key: Any, growth: float, drivers: Array) -> int:
    """Fill the start of `drivers`, and return their number."""
    count = 0
    for number, day in enumerate(days):
        count += _draw_day(model, day, fork(key, number), growth, drivers[count:])
    park(model, drivers[:count])
    return count


@kernel
def _draw_day(model: DriverModel, day: Record, key: Any, growth: float, drivers: Array) -> int:
    """More growth adds drivers to those of less, so that runs with the same key are paired."""
    weekday = day["weekday"]
    like_day = int(uniform(fork(key, _LIKE_DAY)) * model.days[weekday])
    expected = model.counts[weekday, like_day] * model.count_factors[_kind_of(day)] * growth
    count = int(expected + uniform(fork(key, _ROUNDING)))
    unsorted = np.empty(count, DRIVER)
    normals = np.empty(TRAITS + 1)
    # Each driver's arrival and number as one integer, which sorts faster than an index does
    ranks = np.empty(count, np.int64)
    for number in range(count):
        _draw_driver(model, day, fork(key, _FIRST_DRIVER + number), normals, unsorted[number])
        ranks[number] = unsorted[number]["arrival"] * MAX_DRIVERS + number
    ranks.sort()
    for place in range(count):
        drivers[place] = unsorted[ranks[place] % MAX_DRIVERS]
    return count


@inlined
def _kind_of(day: Record) -> int:
    return WEEKEND if day["weekday"] >= SATURDAY else WEEKDAY


@inlined
def _draw_driver(model: DriverModel, day: Record, key: Any, normals: Array, driver: Record) -> None:
    driver["day_kind"] = _kind_of(day)
    which = _pick(model.component_cdf[driver["day_kind"]], fork(key, _COMPONENT))
    driver["component"] = which
    component = model.components[which]
    car_type = _pick(model.type_cdf[which], fork(key, _TYPE))
    cars_of_type = model.first_car[car_type + 1] - model.first_car[car_type]
    driver["car"] = model.first_car[car_type] + int(uniform(fork(key, _CAR)) * cars_of_type)
    driver["search_from"] = int(uniform(fork(key, _SEARCH)) * len(model.plugs))

    _fill_normals(key, normals)
    latent = driver["latent"]
    for trait in range(TRAITS):
        value = component["mean"][trait]
        for earlier in range(trait + 1):
            value += component["spread"][trait, earlier] * normals[earlier]
        latent[trait] = value

    hour = model.quiet_hour + real_value(model, ARRIVAL, latent[ARRIVAL])
    on_the_clock = int((hour - 24 if hour >= 24 else hour) * HOUR_SECONDS)
    elapsed = on_the_clock + day["change"] if on_the_clock >= day["change_at"] else on_the_clock
    driver["arrival"] = min(day["start"] + elapsed, day["end"] - 1)
    set_outcome(model, driver, latent[STAY], latent[ENERGY])
    driver["stated_departure"] = np.nan
    driver["stated_kwh"] = np.nan
    if component["states_departure"]:
        driver["stated_departure"] = driver["arrival"] + _seconds(real_value(model, STATED_STAY, latent[STATED_STAY]))
    if component["states_energy"]:
        driver["stated_kwh"] = real_value(model, STATED_ENERGY, latent[STATED_ENERGY])


@inlined
def set_outcome(model: DriverModel, driver: Record, latent_stay: float, latent_energy: float) -> None:
    """When the driver leaves, and what the car would take."""
    car = model.cars[driver["car"]]
    kwh = real_value(model, ENERGY, latent_energy) * model.energy_factor
    driver["departure"] = driver["arrival"] + _seconds(real_value(model, STAY, latent_stay))
    driver["wanted_kwh"] = min(kwh, car["battery_kwh"])


@inlined
def real_value(model: DriverModel, trait: int, latent: float) -> float:
    table = model.tables[trait]
    place = min(max((latent - table["first"]) * table["knots_per_unit"], 0.0), KNOTS - 1.0)
    knot = min(int(place), KNOTS - 2)
    values = table["values"]
    return values[knot] + (place - knot) * (values[knot + 1] - values[knot])


@inlined
def _seconds(hours: float) -> int:
    return max(int(hours * HOUR_SECONDS), SHORTEST_SECONDS)


@inlined
def _pick(cdf: Array, key: Any) -> int:
    """Counting takes no branch, which is faster than a search among so few."""
    u = uniform(key)
    outcome = 0
    for at in range(len(cdf) - 1):
        outcome += cdf[at] <= u
    return outcome


@inlined
def _fill_normals(key: Any, normals: Array) -> None:
    """An even number of standard normal draws, by Marsaglia's polar method."""
    filled = 0
    stream = _FIRST_NORMAL
    while filled < len(normals):
        x = 2 * uniform(fork(key, stream)) - 1
        y = 2 * uniform(fork(key, stream + 1)) - 1
        stream += 2
        square = x * x + y * y
        if 0 < square < 1:
            scale = math.sqrt(-2 * math.log(square) / square)
            normals[filled] = x * scale
            normals[filled + 1] = y * scale
            filled += 2


@kernel
def park(model: DriverModel, drivers: Array) -> None:
    """Each takes its usual connector, or a free one of like power, or one that will do. With none, it drives on."""
    plugs = model.plugs
    free_from = np.zeros(len(plugs), np.int64)
    for i, plug in enumerate(plugs):
        if plug["pool"] < 0:
            free_from[i] = np.iinfo(np.int64).max
    for driver in drivers:
        usual = model.cars[driver["car"]]["connector"]
        while plugs[usual]["pool"] < 0:  # its charger's own plugs come before it
            usual -= 1
        chosen = usual if free_from[usual] <= driver["arrival"] else _free(plugs, free_from, driver, usual)
        driver["connector"] = chosen
        if chosen != TURNED_AWAY:
            first_slot_ends = (driver["arrival"] // model.slot_seconds + 1) * model.slot_seconds
            free_from[chosen] = max(driver["departure"], first_slot_ends)


@inlined
def _free(plugs: Array, free_from: Array, driver: Record, usual: int) -> int:
    of_other_power = TURNED_AWAY
    i = driver["search_from"]
    for _ in range(len(plugs)):
        if free_from[i] <= driver["arrival"]:
            if plugs[i]["pool"] == plugs[usual]["pool"]:
                return i
            will_do = 1 / MOST_POWER_RATIO <= plugs[i]["kw"] / plugs[usual]["kw"] <= MOST_POWER_RATIO
            if will_do and of_other_power == TURNED_AWAY:
                of_other_power = i
        i = i + 1 if i + 1 < len(plugs) else 0
    return of_other_power


@inlined
def charge_of(model: DriverModel, driver: Record, connector: int, session: Record) -> None:
    """Fill in the car's part of a session at this connector. Its energy is what it wants, as far as its stay allows."""
    car = model.cars[driver["car"]]
    plug = model.plugs[connector]
    max_kw = _most_kw(car["own_kw"], car["own_phases"], plug["kw"], plug["phases"])
    session["max_kw"] = max_kw
    session["phases"] = min(car["own_phases"], plug["phases"])
    session["taper_hours"] = 0.0
    session["room_kwh"] = np.inf
    if model.taper_from < 1:
        own_kw = car["own_kw"] if car["own_kw"] < np.inf else max_kw
        session["taper_hours"] = (1 - model.taper_from) * car["battery_kwh"] / own_kw
        session["room_kwh"] = min(driver["wanted_kwh"] + car["end_room_kwh"], car["battery_kwh"])
    hours = (driver["departure"] - driver["arrival"]) / HOUR_SECONDS
    session["kwh"] = min(driver["wanted_kwh"], drawn_kwh(max_kw, hours, session["taper_hours"], session["room_kwh"]))


CHARGE = np.dtype(
    [("kwh", float), ("max_kw", float), ("phases", np.int64), ("taper_hours", float), ("room_kwh", float)]
)


@kernel
def charges_of(model: DriverModel, parked: Array) -> Array:
    """CHARGE, for drivers who have a connector."""
    charges = np.empty(len(parked), CHARGE)
    for at, driver in enumerate(parked):
        charge_of(model, driver, driver["connector"], charges[at])
    return charges
