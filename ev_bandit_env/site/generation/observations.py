"""What a site's log shows of its drivers, in the terms of the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of
from ev_bandit_env.data.fitting.parking import GAP_DAYS
from ev_bandit_env.site.assembly import Records
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.generation.drivers import LOGGED_CAR, MOST_POWER_RATIO, PLUG
from ev_bandit_env.site.records.slots import SATURDAY, minutes_since
from ev_bandit_env.site.records.stays import hours_between, lowest_free
from ev_bandit_env.support.arrays import Array, records
from ev_bandit_env.support.errors import InputError

FEWEST_SESSIONS = 100
FEWEST_DAYS = 14
BAND_RATIO = 1.5  # chargers, cars and batteries are alike within this ratio
CAR_CLASS_RATIO = 2.0  # between the powers of slow and of fast cars, which are fitted apart


class Observations(NamedTuple):
    """Arrays are [session] unless they say otherwise."""

    daily_counts: pd.Series  # by date, without the log's gaps
    is_weekend: Array
    visit_kind: Array  # [session, 2]: numbers for its charger's class of power, and for its car's
    hour: Array  # of arrival, on the clock
    stay_hours: Array
    kwh: Array
    stated_hours: Array  # or NaN
    stated_kwh: Array  # or NaN
    looks: Array  # [session, 3]: the logarithms of its charger's kW, its car's kW and its battery
    cars: Array  # LOGGED_CAR
    plugs: Array  # PLUG [connector]
    taper_from: float
    slot_seconds: int


def observations_of(log: pd.DataFrame, facility: Facility, recorded: Records) -> Observations:
    """A log that is too short to fit is refused."""
    arrivals = log["arrival"]
    counts = daily_counts(arrivals)
    if len(log) < FEWEST_SESSIONS or len(counts) < FEWEST_DAYS or counts.index.day_of_week.nunique() < 7:
        raise InputError(
            f"Generating sessions needs a log of at least {FEWEST_SESSIONS} sessions over {FEWEST_DAYS} days, with "
            f"every day of the week, and this one has {len(log):,} over {len(counts):,}. Add more of the log."
        )
    missing = pd.Series(np.nan, log.index)
    stated_hours = hours_between(arrivals, log["stated_departure"]) if "stated_departure" in log else missing
    stays = recorded.stays
    battery_kwh = recorded.cars.battery_kwh
    sizes = [facility.wiring.kw[stays.connector], stays.max_kw, np.where(np.isinf(battery_kwh), 1, battery_kwh)]
    looks = np.log(np.column_stack(sizes))
    _, types = np.unique(_bands(looks), axis=0, return_inverse=True)
    cars = records(
        LOGGED_CAR,
        own_kw=recorded.cars.own_kw,
        own_phases=recorded.cars.own_phases,
        battery_kwh=battery_kwh,
        end_room_kwh=np.where(np.isinf(battery_kwh), 0, stays.room_kwh - stays.kwh),
        connector=stays.connector,
        type=types.ravel(),
    )
    return Observations(
        daily_counts=counts,
        is_weekend=np.asarray(arrivals.dt.day_of_week >= SATURDAY),
        visit_kind=np.column_stack([_bands(looks[:, 0], MOST_POWER_RATIO), _bands(looks[:, 1], CAR_CLASS_RATIO)]),
        hour=clock_hours(arrivals),
        stay_hours=np.array(hours_between(arrivals, log["departure"])),
        kwh=stays.kwh,
        stated_hours=np.array(stated_hours, float),
        stated_kwh=np.array(log.get("stated_kwh", missing), float),
        looks=looks,
        cars=cars,
        plugs=_plugs(log, facility, stays.connector),
        taper_from=1.0 if facility.cars.taper_from is None else float(facility.cars.taper_from),
        slot_seconds=60 * facility.slot_minutes,
    )


def clock_hours(times: pd.Series) -> Array:
    return np.array(times.dt.hour + times.dt.minute / 60 + times.dt.second / 3600, float)


def daily_counts(arrivals: pd.Series) -> pd.Series:
    """By date. A long run of days with no session is taken for a gap in the log, and left out."""
    counts = day_of(pd.DatetimeIndex(arrivals)).value_counts().sort_index().asfreq("D", fill_value=0)
    is_quiet = counts == 0
    run_length = is_quiet.groupby((~is_quiet).cumsum()).transform("sum")
    return counts[~is_quiet | (run_length < GAP_DAYS)]


def _bands(logarithms: Array, ratio: float = BAND_RATIO) -> Array:
    """Counted from the median, so that the usual size does not lie on the edge of a band."""
    return np.rint((logarithms - np.median(logarithms, axis=0)) / np.log(ratio)).astype(np.int64)


def _plugs(log: pd.DataFrame, facility: Facility, connector: Array) -> Array:
    """A charger has as many plugs as it had EVs at once, by the log's own times. It may have more connectors."""
    came = minutes_since(log["arrival"].iloc[0], log["arrival"])
    left = minutes_since(log["arrival"].iloc[0], log["departure"])
    charger = pd.Series(facility.hardware.charger_names)  # [connector]
    sessions_at = pd.Series(connector).groupby(charger.to_numpy()[connector]).indices
    most_at_once = {name: max(lowest_free(came[own], left[own])) + 1 for name, own in sessions_at.items()}
    is_plug = charger.groupby(charger).cumcount() < charger.map(most_at_once).fillna(1)
    bands = _bands(np.log(facility.wiring.kw))
    pool = np.where(is_plug, bands - bands.min(), -1)
    return records(PLUG, kw=facility.wiring.kw, phases=facility.wiring.offers["phases"], pool=pool)
