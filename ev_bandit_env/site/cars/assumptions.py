"""What a site assumes of its cars, in words, and warnings where the log or the wiring says otherwise."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.cars.fleet import Cars, Visits, most_kw
from ev_bandit_env.site.cars.logged import logged_cars
from ev_bandit_env.site.cars.settings import CarSettings
from ev_bandit_env.site.cars.taper import END_SOC
from ev_bandit_env.site.hardware.lines import MOST_PHASES
from ev_bandit_env.support.arrays import Array

SLOWER = 0.8  # a car under this share of its charger's power is slower, rather than rounded or tapering
ONE_PHASE_LIKE = 0.4  # and one under this share of a three-phase charger's probably has one phase
MOST_ONE_PHASE_MIN_KW = 2.0  # a higher least power is that of several phases
WARN_SHARE = 0.1  # of the energy, in the sessions of such cars

_FULL_POWER = "its charger's full power"


def described(settings: CarSettings, cars: Cars) -> str:
    """Sentences for every report."""
    if settings.are_ideal:
        return f"Every car was assumed to take {_FULL_POWER} until it has its energy."
    return f"{_power(settings, cars)} {_taper(settings, cars)}"


def _power(settings: CarSettings, cars: Cars) -> str:
    logged = cars.logged
    is_stated = ~np.isnan(logged.max_kw) & ~logged.is_timed
    kinds = "; ".join(_kind(settings, cars, at) for at in range(len(settings.mix)))
    sources = {
        "the most that the log gives for it": is_stated,
        "its logged energy over its charging time": logged.is_timed,
        f"that of a kind drawn from the mix ({kinds})": cars.kind >= 0,
        _FULL_POWER: np.isnan(logged.max_kw) & (cars.kind < 0),
    }
    parts = [_in_sessions(source, which) for source, which in sources.items() if which.any()]
    text = f"A car's power is {', and '.join(parts)}. No car passes its charger."
    has_phases = ~np.isnan(logged.phases)
    if has_phases.any():
        text += f" The log gives its phases in {has_phases.mean():.0%} of sessions."
    if logged.is_timed.any():
        text += " A charging time understates a car where the site already throttled it."
    return text


def _in_sessions(text: str, which: Array) -> str:
    if which.all():
        return text
    return f"{text} in {which.mean():.0%} of sessions" if which.mean() >= 0.01 else f"{text} in under 1% of sessions"


def _kind(settings: CarSettings, cars: Cars, at: int) -> str:
    """Its share as drawn, which is under its share as given where it is too slow for some sessions."""
    kind = settings.mix[at]
    share = (cars.kind == at).sum() / max((cars.kind >= 0).sum(), 1)
    power = "any power" if np.isinf(kind.max_kw) else f"{kind.max_kw:g} kW"
    phases = "" if kind.phases == MOST_PHASES else f" on {kind.phases} of the phases"
    return f"{share:.0%} at {power}{phases}"


def _taper(settings: CarSettings, cars: Cars) -> str:
    if settings.taper_from is None:
        return "It does not taper."
    text = f"It tapers above a state of charge of {settings.taper_from:.0%}."
    if np.isnan(cars.logged.battery_kwh).any():
        text += f" A battery that is not logged holds {settings.battery_kwh:g} kWh."
    if np.isnan(cars.logged.arrival_soc).any():
        text += f" Without a logged state of charge, it ends at {END_SOC:.0%}, or lower if its stay is too short."
    return text


def check_cars(
    log: pd.DataFrame, settings: CarSettings, cars: Cars, visits: Visits, has_amp_limits: bool, report: Report
) -> None:
    if not settings.from_log:
        _check_unused_log(log, settings, visits, report)
    elif all(np.isnan(column).all() for column in (cars.logged.max_kw, cars.logged.phases, cars.logged.battery_kwh)):
        report.warn(
            "cars.from_log is true, but the log shows no car's power, phases, battery or charging time. Name their "
            "columns under [sessions], as with charging_end_column, or describe the cars with cars.mix."
        )
    _check_phases_count(cars, visits, report)
    _check_least_power(cars, visits, report)
    if has_amp_limits:
        _check_unknown_phases(cars, visits, report)


def _check_unused_log(log: pd.DataFrame, settings: CarSettings, visits: Visits, report: Report) -> None:
    logged = logged_cars(log, strict=False)
    own_kw = np.nan_to_num(logged.max_kw, nan=np.inf)
    own_phases = np.nan_to_num(logged.phases, nan=MOST_PHASES)
    is_slower = most_kw(own_kw, own_phases, visits.charger_kw, visits.charger_phases) < SLOWER * visits.charger_kw
    if not is_slower.any():
        return
    shown = f"The log shows cars that are slower than their chargers, in {is_slower.mean():.0%} of sessions"
    if settings.mix:
        report.note(f"{shown}. cars.mix is used in their place, since cars.from_log is not set.")
        return
    report.tell(
        f"{shown}, but every car is assumed to take full power. That overstates the uncontrolled peak, and what a "
        "policy can shift. Set from_log = true under [cars].",
        warn=visits.kwh[is_slower].sum() > WARN_SHARE * visits.kwh.sum(),
    )


def _check_phases_count(cars: Cars, visits: Visits, report: Report) -> None:
    only_phases_are_known = np.isinf(cars.own_kw) & (cars.own_phases < MOST_PHASES)
    ignored = (only_phases_are_known & ~visits.has_lines).sum()
    if ignored:
        report.warn(
            f"The cars of {ignored:,} sessions have fewer than three phases and no max_kw, but their chargers name no "
            'lines, so they take full power. Set chargers.lines, as to "L1 L2 L3".'
        )


def _check_least_power(cars: Cars, visits: Visits, report: Report) -> None:
    has_few_phases = (cars.own_phases < MOST_PHASES) | (cars.own_kw < visits.charger_min_kw)
    held = (has_few_phases & ~visits.has_lines & (visits.charger_min_kw > MOST_ONE_PHASE_MIN_KW)).sum()
    if held:
        report.warn(
            f"The cars of {held:,} sessions may have fewer phases than their chargers, and could then charge at a part "
            "of min_kw. The chargers name no lines, so they get all of it or nothing. Set chargers.lines, as to "
            '"L1 L2 L3".'
        )


def _check_unknown_phases(cars: Cars, visits: Visits, report: Report) -> None:
    is_unknown = np.isnan(cars.logged.phases) & (cars.kind < 0) & (visits.charger_phases > 1)
    is_suspect = is_unknown & (cars.max_kw < ONE_PHASE_LIKE * visits.charger_kw)
    if visits.kwh[is_suspect].sum() > WARN_SHARE * visits.kwh.sum():
        report.warn(
            f"In {is_suspect.mean():.0%} of sessions the car is slow enough to have one phase, but the log does not "
            "say, so it is taken to draw evenly on all of its charger's. That may understate a line's amps. Add a "
            "column phases to the log."
        )
