"""The chargers' power as a log shows it: an estimate where none is given, and a check where one is."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report, listing
from ev_bandit_env.site.hardware.chargers import Charger
from ev_bandit_env.site.hardware.wiring import Hardware
from ev_bandit_env.site.records.stays import charger_names, hours_between

SHORTEST_HOURS = 5 / 60  # a log's stamps are too coarse to give the power of a shorter session
STAMP_HOURS = 1 / 60  # stamps may be rounded to the minute
STAY_QUANTILE = 0.98  # of a charger's sessions' mean power over their stays, so that a faulty row does not count
CHARGING_QUANTILE = 0.9  # of that up to the end of charging, which is more often near full power, and more often faulty
LEAST_KW = 0.1  # estimates are rounded up to tenths of a kW
MARGIN = 1.1  # a session contradicts a given power once it takes this many times what that allows,
MARGIN_KWH = 0.5  # and this much more
SAME_POWER = 1.1  # a car that is up to this many times as fast as an estimate shows no faulty row
WARN_SHARE = 0.02  # of a charger's energy, beyond the power given for it; less is only noted
WEAKEST_CHARGER_KW = 1.2  # 6 A at 208 V
FEW_SESSIONS = 5
FAR_BELOW = 0.5  # of the median estimate
FAST_KW = 23  # above any AC charger's. Cars do not stay on at such plugs, so a session's mean power is what it drew.
JUMP = 3  # times the power of a charger's other sessions
FEW_ROWS = 0.1  # of a charger's, that may have jumped
COMMON_KW = 12  # any charger may give this
_MOST_LISTED = 12


def with_power(
    chargers: Mapping[str, Charger], shown_by: pd.DataFrame, cars_count: bool, before: Any, report: Report
) -> dict[str, Charger]:
    """The chargers, each with its kW as given or as the log `shown_by` suggests. `cars_count` means `cars.from_log`.

    Unless `before` is None, a charger that was used before that time is estimated from those sessions alone.
    """
    given = {name: charger.kw for name, charger in chargers.items() if not math.isnan(charger.kw)}
    names = charger_names(shown_by)
    estimated = {}
    if len(given) < len(chargers):
        kwh = shown_by["energy_kwh"]
        if cars_count and "phases" in shown_by:  # a car on one of three phases shows a third of its charger's power
            charger_phases = names.map({name: charger.phases for name, charger in chargers.items()})
            kwh = kwh * (charger_phases / shown_by["phases"].astype(float)).clip(lower=1).fillna(1)
        log = _without_jumps(shown_by.assign(energy_kwh=kwh), names[~names.isin(given)], report)
        seen = estimated_power(log, fit_cars=cars_count)
        if before is not None:
            seen |= estimated_power(log[log["arrival"] < before], fit_cars=cars_count)
        estimated = {name: chargers[name].estimated_at(kw) for name, kw in seen.items() if name not in given}
    if estimated:
        power = {name: charger.kw for name, charger in estimated.items()}
        report.note(
            f"Chargers' power is estimated from the log, in kW: {_listed(power)}. It is too low where EVs "
            "always stay on after they are full. Set it with chargers.kw or chargers.kw_by_name."
        )
        _report_weak_estimates(power, names, report)
        if cars_count:
            _report_faster_cars(shown_by, names.map(power), report)
    _report_contradictions(shown_by, names, given, report)
    return {**chargers, **estimated}


def _without_jumps(log: pd.DataFrame, names: pd.Series, report: Report) -> pd.DataFrame:
    """After a meter's jump, one row would set its charger's power. `names` are those of the rows to look at."""
    hours = hours_between(log["arrival"], log["departure"]).clip(lower=SHORTEST_HOURS)
    kw = (log["energy_kwh"] / hours).loc[names.index]
    usual_top_kw = kw.groupby(names).transform(lambda own: own.quantile(1 - FEW_ROWS, "lower"))
    is_jump = (kw > JUMP * usual_top_kw) & (kw > COMMON_KW) & (names.map(names.value_counts()) >= FEW_SESSIONS)
    is_jump &= kw > JUMP * kw.mask(is_jump).groupby(names).transform("max")
    if is_jump.any():
        worst = kw[is_jump].idxmax()
        report.warn(
            f"Sessions with an implausible power, as after a meter's jump: {is_jump.sum():,}. The worst is that of "
            f"{log['arrival'][worst]:%Y-%m-%d %H:%M} at {names[worst]!r:.60}, with {kw[worst]:.0f} kW. They do not "
            "count in the estimate of the chargers' power. Mend them in the log, or if they are right set chargers.kw."
        )
    return log.drop(kw.index[is_jump])


def estimated_power(log: pd.DataFrame, fit_cars: bool = False) -> dict[str, float]:
    """Each charger's kW, by the faster of its sessions. With `fit_cars`, it holds back none that is about as fast."""
    names = charger_names(log)

    def mean_kw(ends: pd.Series) -> pd.Series:
        return log["energy_kwh"] / hours_between(log["arrival"], ends).clip(lower=SHORTEST_HOURS)

    charging_ends = log["charging_end"].fillna(log["departure"]) if "charging_end" in log else log["departure"]
    charging_kw = mean_kw(charging_ends)
    seen = np.maximum(
        mean_kw(log["departure"]).groupby(names).quantile(STAY_QUANTILE, "higher"),
        charging_kw.groupby(names).quantile(CHARGING_QUANTILE, "higher"),
    )
    if fit_cars:
        seen = np.maximum(seen, charging_kw[charging_kw <= SAME_POWER * names.map(seen)].groupby(names).max())
    return {name: max(LEAST_KW, float(np.ceil(kw * 10 - 1e-6) / 10)) for name, kw in seen.items()}


def _report_weak_estimates(power: Mapping[str, float], names: pd.Series, report: Report) -> None:
    """Those below any real charger's power, and those that rest on a few sessions and lie far below the others'."""
    sessions = names.value_counts()
    usual_kw = np.median(list(power.values()))
    weak = {
        name: kw
        for name, kw in power.items()
        if kw < WEAKEST_CHARGER_KW or (sessions[name] < FEW_SESSIONS and kw < FAR_BELOW * usual_kw)
    }
    if weak:
        report.warn(
            f"The estimated power of these chargers is probably too low, in kW: {_listed(weak)}. The log has too few "
            f"or too slow sessions there, and the usual estimate is {usual_kw:.1f}. Set chargers.kw or "
            "chargers.kw_by_name."
        )


def _report_faster_cars(log: pd.DataFrame, estimated_kw: pd.Series, report: Report) -> None:
    """A logged max_kw may be what a car could take elsewhere, so it does not set a charger's power."""
    if "max_kw" not in log:
        return
    is_held_back = log["max_kw"].astype(float) > SAME_POWER * estimated_kw.astype(float)
    if is_held_back.any():
        report.tell(
            f"In {is_held_back.sum():,} sessions the log's max_kw is above the estimated power of the charger, which "
            "then holds the car back. If the chargers are stronger, set chargers.kw.",
            warn=is_held_back.mean() > WARN_SHARE,
        )


def _report_contradictions(log: pd.DataFrame, names: pd.Series, given: Mapping[str, float], report: Report) -> None:
    kwh = log["energy_kwh"]
    hours = hours_between(log["arrival"], log["departure"]) + STAMP_HOURS
    given_kw = names.map(given).astype(float)
    beyond = kwh > MARGIN * given_kw * hours + MARGIN_KWH
    if not beyond.any():
        return
    reached_kw = (kwh / hours)[beyond].groupby(names).max().sort_values(ascending=False)
    excess_kwh = (kwh - given_kw * hours)[beyond].groupby(names).sum()
    matters = (excess_kwh / kwh.groupby(names).sum()).max() > WARN_SHARE
    report.tell(
        f"The log contradicts the power given for these chargers, which reach, in kW: {_listed(dict(reached_kw))}. "
        f"Sessions that took more than that power allows: {beyond.sum():,}. If the log is right, raise chargers.kw "
        "or name them in chargers.kw_by_name.",
        warn=matters,
    )


def report_shared_cabinets(log: pd.DataFrame, hardware: Hardware, report: Report) -> None:
    """Warn of a fast station whose plugs are used together, yet by the log never give more than one of them can."""
    names = charger_names(log)
    kw = names.map({name: charger.kw for name, charger in hardware.chargers.items()})
    is_described = names.isin({name for own in hardware.circuits if own.built_in for name in own.chargers})
    fast = log.assign(plug=names, plug_kw=kw)[(kw > FAST_KW) & ~is_described]
    sharing = []
    for station, own in fast.groupby(fast["plug"].str.replace(r"\s*[-/_#.]\s*\w{1,2}$", "", regex=True)):
        mean_kw = own["energy_kwh"] / hours_between(own["arrival"], own["departure"]).clip(lower=SHORTEST_HOURS)
        changes = pd.DataFrame({"evs": 1, "kw": mean_kw})
        by_time = pd.concat([changes.set_axis(own["arrival"]), -changes.set_axis(own["departure"])])
        totals = by_time.groupby(level=0).sum().cumsum()
        together_kw = totals["kw"][totals["evs"] > 1]
        is_used_fully = mean_kw.max() > own["plug_kw"].max() / 2
        if len(together_kw) >= FEW_SESSIONS and is_used_fully and together_kw.max() <= MARGIN * own["plug_kw"].max():
            sharing.append(station)
    if sharing:
        report.warn(
            f"When two EVs are at {listing(sharing, 4)}, they get no more together than one plug gives. If the plugs "
            "share a cabinet, uncontrolled charging is overstated, and so is any saving. Add a circuit for them with "
            "built_in = true."
        )


def _listed(power: Mapping[str, float]) -> str:
    text = ", ".join(f"{name!r:.60} {power[name]:.1f}" for name in list(power)[:_MOST_LISTED])
    if len(power) > _MOST_LISTED:
        lowest = min(power.values())
        highest = max(power.values())
        text += f" and {len(power) - _MOST_LISTED:,} more, from {lowest:.1f} to {highest:.1f} in all"
    return text
