"""The model of a site's drivers, as arrays.

A driver belongs to a component of a Gaussian mixture, and has five latent traits. A rising table turns each into its
real value. The component also decides what the driver states, and the chances of each type of car and charger.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.support.arrays import Array

# The traits: hours since the day's quietest time, the stay in hours, the energy in kWh, and the last two as stated
ARRIVAL, STAY, ENERGY, STATED_STAY, STATED_ENERGY = range(5)
TRAITS = 5

WEEKDAY, WEEKEND = range(2)
KNOTS = 256  # of a table
HOUR_SECONDS = 3600
MOST_POWER_RATIO = 3.5  # chargers that differ by more are for different kinds of visit: a quick stop, or a whole day

COMPONENT = np.dtype(
    [
        ("mean", float, TRAITS),
        ("spread", float, (TRAITS, TRAITS)),  # the covariance's lower Cholesky factor
        ("states_departure", bool),
        ("states_energy", bool),
    ],
    align=True,
)
TABLE = np.dtype([("first", float), ("knots_per_unit", float), ("values", float, KNOTS)])  # over even latent steps
LOGGED_CAR = np.dtype(
    [
        ("own_kw", float),  # infinity if it takes any power
        ("own_phases", np.int64),
        ("battery_kwh", float),  # infinity at a site with no taper
        ("end_room_kwh", float),  # that its driver leaves in it, given the time
        ("connector", np.int64),  # that its driver goes to first
        ("type", np.int64),
    ]
)
PLUG = np.dtype(
    [
        ("kw", float),
        ("phases", np.int64),
        ("pool", np.int64),  # of chargers of about the same power, or -1 for a connector that is no plug of its own
    ]
)


class DriverModel(NamedTuple):
    counts: Array  # [weekday, k]: the drivers on the log's k-th such day
    days: Array  # [weekday]: how many of those there are
    count_factors: Array  # [kind of day], which make up for the drivers who are turned away
    component_cdf: Array  # [kind of day, component]
    components: Array  # COMPONENT
    tables: Array  # TABLE [trait]
    quiet_hour: float  # of the day, from which the trait ARRIVAL counts
    energy_factor: float  # which makes up for the energy that does not fit in a stay
    type_cdf: Array  # [component, type]
    cars: Array  # LOGGED_CAR, of the log's sessions, type by type
    first_car: Array  # [type + 1]
    plugs: Array  # PLUG [connector]
    taper_from: float  # 1 for no taper
    slot_seconds: int


DRAWN_DAY = np.dtype(
    [
        ("weekday", np.int64),  # from Monday
        ("start", np.int64),  # in seconds from the first slot
        ("end", np.int64),
        ("change_at", np.int64),  # the time on the clock, in seconds, from which a clock change counts
        ("change", np.int64),  # the seconds that it adds to the day
    ]
)
DRIVER = np.dtype(
    [
        # What a driver brings
        ("day_kind", np.int64),
        ("component", np.int64),
        ("arrival", np.int64),  # in seconds from the first slot
        ("departure", np.int64),
        ("wanted_kwh", float),  # given the time
        ("stated_departure", float),  # or NaN
        ("stated_kwh", float),  # or NaN
        ("car", np.int64),
        ("search_from", np.int64),  # the connector, if the car's usual one is taken
        ("latent", float, TRAITS),
        # What comes of that
        ("connector", np.int64),  # or `TURNED_AWAY`
    ]
)
TURNED_AWAY = -1
