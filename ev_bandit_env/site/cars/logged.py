"""What a log shows of its cars."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.records.stays import hours_between
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

CAR_COLUMNS = ("max_kw", "phases", "battery_kwh", "arrival_soc")


class LoggedCars(NamedTuple):
    """[session], with NaN where the log shows nothing."""

    max_kw: Array
    phases: Array
    battery_kwh: Array
    arrival_soc: Array
    is_timed: Array  # bool: whether `max_kw` is its energy over its charging time


def nothing_logged(sessions: int) -> LoggedCars:
    missing = np.full(sessions, np.nan)
    return LoggedCars(missing, missing, missing, missing, is_timed=np.zeros(sessions, bool))


def shows_cars(log: pd.DataFrame) -> bool:
    """Whether it has any car's power, phases, battery or charging time."""
    return bool(log.filter([*CAR_COLUMNS, "charging_end"]).notna().any(axis=None))


def logged_cars(log: pd.DataFrame, strict: bool = True) -> LoggedCars:
    """A value that cannot be right is an error, or unless `strict` counts as missing."""
    stated_kw = _column(log, "max_kw", lambda kw: (kw > 0) & np.isfinite(kw), "a power above 0, in kW", strict)
    timed_kw = _mean_charging_kw(log)
    is_timed = np.isnan(stated_kw) & ~np.isnan(timed_kw)
    return LoggedCars(
        max_kw=np.where(is_timed, timed_kw, stated_kw),
        phases=_column(log, "phases", lambda count: np.isin(count, (1, 2, 3)), "1, 2 or 3", strict),
        battery_kwh=_column(log, "battery_kwh", lambda kwh: (kwh > 0) & np.isfinite(kwh), "above 0, in kWh", strict),
        arrival_soc=_column(
            log,
            "arrival_soc",
            lambda soc: (soc >= 0) & (soc <= 1),
            "a state of charge from 0 to 1. If it is in percent, divide it by 100",
            strict,
        ),
        is_timed=is_timed,
    )


def _column(log: pd.DataFrame, name: str, is_valid: Callable[[Array], Array], what: str, strict: bool) -> Array:
    if name not in log:
        return np.full(len(log), np.nan)
    values = np.array(pd.to_numeric(log[name], errors="coerce"), float)
    faulty = log[name].notna().to_numpy() & ~is_valid(values)
    if strict and faulty.any():
        first = log[faulty].iloc[0]
        raise InputError(
            f"The log's {name} is {first[name]} for the session of {first['arrival']:%Y-%m-%d %H:%M}, but must be "
            f"{what}. Mend the log, or leave out cars.from_log."
        )
    return np.where(faulty, np.nan, values)


def _mean_charging_kw(log: pd.DataFrame) -> Array:
    if "charging_end" not in log:
        return np.full(len(log), np.nan)
    hours = hours_between(log["arrival"], log["charging_end"])
    hours = hours.clip(upper=hours_between(log["arrival"], log["departure"]))
    kw = log["energy_kwh"] / hours.where(hours > 0)
    return np.array(kw.where(kw > 0), float)
