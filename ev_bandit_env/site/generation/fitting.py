"""Fitting the model of drivers to a site's log."""

import datetime as dt
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.generation.drawing import MAX_DRIVERS, charges_of, days_of, drawn_drivers
from ev_bandit_env.site.generation.drivers import STATED_ENERGY, STATED_STAY, TURNED_AWAY, DriverModel
from ev_bandit_env.site.generation.mixture import fit_mixture, fit_tables, without_rare_statements
from ev_bandit_env.site.generation.observations import Observations
from ev_bandit_env.site.records.slots import DAY, Slots
from ev_bandit_env.support.arrays import Array

LEAST_VALUE = 0.01  # hours or kWh, so that each has a logarithm
QUIET_HOURS = 3  # the width of the stretch of the day that is looked for as its quietest

# Trial draws find the factors by which generated days match the log's sessions and energy.
TRIAL_DRIVERS = 40_000
TRIAL_WEEKS = (8, 500)  # at least and at most
TRIAL_KEY = 0
TRIAL_ROUNDS = 8
MOST_COUNT_FACTOR = 2.0
MOST_ENERGY_FACTOR = 1.25
DECIMALS = 4  # of the factors, so that machines agree on them
OFF_SHARE = 0.05  # by which the energy may then still be off, before that is a warning

RECENT_DAYS = 56
TREND_SHARE = 0.2  # by which the recent days' use may differ from the whole log's, before that is a warning
KEPT_FITS = 8


class DriverFit(NamedTuple):
    model: DriverModel
    report: Report


_kept: dict[str, DriverFit] = {}  # by the hash of the observations, since variants of a site mostly share theirs


def fit_of(seen: Observations) -> DriverFit:
    key = joblib.hash(seen)
    if key not in _kept:
        if len(_kept) >= KEPT_FITS:
            del _kept[next(iter(_kept))]
        _kept[key] = _fit(seen)
    return _kept[key]


def _fit(seen: Observations) -> DriverFit:
    report = Report()
    counts = seen.daily_counts
    report.note(
        f"The model of drivers is fitted to {len(seen.kwh):,} sessions on {len(counts):,} days, from "
        f"{counts.index[0].date()} to {counts.index[-1].date()}. It has a week's rhythm, but no seasons or holidays."
    )
    _report_trend(counts, report)

    quiet_hour = _quiet_hour(seen.hour)
    sizes = np.column_stack([seen.stay_hours, seen.kwh, seen.stated_hours, seen.stated_kwh])
    logged = np.column_stack([(seen.hour - quiet_hour) % 24, np.log(np.maximum(sizes, LEAST_VALUE))])
    points = without_rare_statements(logged)
    left_out = (np.isnan(points) != np.isnan(logged))[:, [STATED_STAY, STATED_ENERGY]].any(axis=1).sum()
    if left_out:
        report.note(f"The statements of {left_out:,} sessions are too few of their kind to fit, and are left out.")
    types = seen.cars["type"]
    mixture = fit_mixture(points, seen.looks, types, seen.is_weekend, seen.visit_kind)

    by_weekday = [counts[counts.index.day_of_week == weekday].to_numpy() for weekday in range(7)]
    days = np.array([len(own) for own in by_weekday])
    model = DriverModel(
        counts=np.array([np.pad(own, (0, days.max() - len(own))) for own in by_weekday], float),
        days=days,
        count_factors=np.ones(2),
        component_cdf=_cdf(mixture.weights),
        components=mixture.components,
        tables=fit_tables(points, mixture, seen.is_weekend.mean()),
        quiet_hour=quiet_hour,
        energy_factor=1.0,
        type_cdf=_cdf(mixture.type_shares),
        cars=seen.cars[np.argsort(types, kind="stable")],
        first_car=np.append(0, np.cumsum(np.bincount(types))),
        plugs=seen.plugs,
        taper_from=seen.taper_from,
        slot_seconds=seen.slot_seconds,
    )
    return DriverFit(_matched_to_log(model, seen, report), report)


def _cdf(shares: Array) -> Array:
    sums = np.cumsum(shares, axis=1)
    return np.ascontiguousarray(sums / sums[:, -1:])


def _quiet_hour(hours: Array) -> float:
    """The mixture's day begins then, so that arrivals around midnight are not cut in two."""
    by_hour = np.bincount(hours.astype(int), minlength=24)
    around = sum(np.roll(by_hour, shift - QUIET_HOURS // 2) for shift in range(QUIET_HOURS))
    return float(np.argmin(around) + 0.5)


def _report_trend(counts: pd.Series, report: Report) -> None:
    recent = counts.iloc[-RECENT_DAYS:].mean() / counts.mean()
    if abs(recent - 1) > TREND_SHARE:
        report.warn(
            f"The log's last {RECENT_DAYS // 7} weeks have {recent:.2f} times its mean number of sessions a day, and "
            f"generated days follow that mean. For days like the recent ones, multiply growth by {recent:.2f}."
        )


def _matched_to_log(model: DriverModel, seen: Observations, report: Report) -> DriverModel:
    """The log has only drivers who parked and energy that fitted, so drawing from it as it is gives too little.

    Each component is drawn more often by as much as its drivers are turned away, and all energies are scaled.
    """
    logged_weights = np.diff(model.component_cdf, prepend=0)
    days = _trial_days(model)
    factors = np.ones(len(model.components))
    for finished in range(TRIAL_ROUNDS + 1):
        drivers = drawn_drivers(model, days, TRIAL_KEY, growth=1.0)
        parked = drivers[drivers["connector"] != TURNED_AWAY]
        energy_share = charges_of(model, parked)["kwh"].mean() / seen.kwh.mean()
        if finished < TRIAL_ROUNDS:
            came, stayed = (np.bincount(own["component"], minlength=len(factors)) + 1 for own in (drivers, parked))
            factors = np.minimum(came / stayed, MOST_COUNT_FACTOR).round(DECIMALS)
            model = model._replace(
                count_factors=logged_weights @ factors,
                component_cdf=_cdf(logged_weights * factors),
                energy_factor=round(min(float(model.energy_factor / energy_share), MOST_ENERGY_FACTOR), DECIMALS),
            )
    report.note(
        f"At the log's own use, {1 - len(parked) / len(drivers):.1%} of the model's drivers find no free connector. A "
        "log does not show such drivers, so more are drawn to make up for them."
    )
    matched = energy_share * len(parked) / (_weekly_sessions(model) * len(days) / 7)
    if abs(matched - 1) > OFF_SHARE:
        report.warn(
            f"Generated days have {matched:.0%} of the log's energy, since more does not fit the site's chargers. "
            "Check chargers.kw and [cars]. Drivers who queue for a charger are not modelled."
        )
    return model


def _weekly_sessions(model: DriverModel) -> float:
    """In the log."""
    return float((model.counts.sum(axis=1) / model.days).sum())


def _trial_days(model: DriverModel) -> Array:
    wanted_weeks = np.clip(TRIAL_DRIVERS / _weekly_sessions(model), *TRIAL_WEEKS)
    most_weeks = MAX_DRIVERS / 7 / (MOST_COUNT_FACTOR * model.counts.max() + 1)
    weeks = max(int(min(wanted_weeks, most_weeks)), 1)
    monday = pd.Timestamp("2001-01-01")
    return days_of(Slots(monday, monday + (7 * weeks - 1) * DAY, dt.UTC, 60))
