"""What a meter exports: mean power, the energy in each interval, or its running total."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.columns.wall_times import seconds
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import READING, says
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_KW_PER = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
_PER_HOUR = r"\b[kmg]?w per h"  # people write "kW/h" for power and for energy
_MANY_RISES = 20
_HUGE_KW = 50_000


def load_unit(table: Table, column: str, clues: list[str], given: str | None, request: Request) -> str:
    stated = measure(not_saying(clues, _PER_HOUR))
    if given and stated and given != stated:
        request.report.warn(f"The file says {stated}, but it is read in {given}, as {request.option('unit')} asks.")
    unit = given or stated or "kW"
    if not (given or stated):
        request.report.ask(
            "unit",
            f"{quoted(column)} of {table.source} names no unit. Give {request.option('unit')} 'kW', 'W' or 'MW' if it "
            "holds power, or 'kWh', 'Wh' or 'MWh' if it holds each interval's energy or a meter's running total.",
        )
    request.report.note(f"{quoted(column)} is in {unit}.")
    return unit


def in_kw(rows: pd.DataFrame, unit: str) -> pd.DataFrame:
    hours = rows["length"] / 3600 if unit.endswith("h") else 1
    return rows.assign(value=rows["value"] * _KW_PER[unit.removesuffix("h")] / hours)


def as_load(rows: pd.DataFrame, unit: str, request: Request) -> pd.DataFrame:
    """Mean power. Stamps that a logger's clock puts a few seconds off go to their minute, and so to their slot."""
    hours = rows["length"] / 3600
    if hours.max() > 24:
        raise InputError("The load has intervals of over a day, which show no peak. Export it by the hour or finer.")
    if hours.max() > 1:
        request.report.warn(f"The load has intervals of {hours.max():g} hours, which flatten its peaks.")
    rows, starts = in_kw(rows, unit), rows["start"].dt.round("min")
    if rows["value"].median() > _HUGE_KW:
        options = ", ".join(map(request.option, ("unit", "decimal", "cumulative")))
        request.report.warn(f"The median load is {rows['value'].median():,.0f} kW, which is unlikely. Check {options}.")
    return rows.assign(start=starts) if starts.is_unique and hours.min() >= 5 / 60 else rows


def is_cumulative(rows: pd.DataFrame, column: str, unit: str | None, given: object, request: Request) -> bool:
    """Whether the sorted rows are a running total. One that seldom falls may be either, and needs the caller's word."""
    option, is_power = request.option("cumulative"), unit in _KW_PER
    if not isinstance(given, bool | None):
        raise InputError(f"{option} must be true or false, not {given!r:.60}.")
    if given and is_power:
        raise InputError(f"{quoted(column)} is in {unit}, but a running total is energy. Check the unit and {option}.")
    if given is not None:
        return given
    steps = np.diff(rows["value"])
    rises, falls, named = int((steps > 0).sum()), int((steps < 0).sum()), says(column, READING)
    creeps = not falls and rises > 1 and steps.max() < 0.02 * rows["value"].min()
    if not (rises >= 8 * (falls + 1) or (rises > 4 * falls and named) or creeps):
        return False
    if is_power:
        if rises >= _MANY_RISES:
            request.report.warn(f"{quoted(column)} keeps rising, like a meter's running total. Is it in {unit}?")
        return False
    if falls or not (named or rises >= _MANY_RISES):
        request.report.ask(
            "cumulative",
            f"{quoted(column)} rises {rises:,} times and falls {falls:,} times, so it may be a meter's running total. "
            f"Set {option} to true if it is, or to false if each number is the energy of its own interval.",
        )
    if not named:
        request.report.warn(f"{quoted(column)} never falls, so it is read as a running total. {option} settles that.")
    return True


def between_readings(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The energy from each reading to the next. A gap stays a gap, since its peak is unknown."""
    request.report.note("The values are a meter's running total, so each interval gets the rise between two readings.")
    moment = rows["start"] + seconds(rows["length"] * rows["closing"])
    length = rows["length"].mask(rows["closing"], rows["length"].shift(-1))
    span, rise = moment.diff().shift(-1).dt.total_seconds(), rows["value"].diff().shift(-1)
    # One false reading makes a fall, with a rise of about its size just before it or as the next change.
    changes = rise[rise != 0]
    mirrored = [(changes.shift(by) / -changes).between(0.5, 2) for by in (1, -1)]
    undone = (mirrored[0] | mirrored[1]) & (changes > 3 * changes.median())
    faults = {
        "meter reset or false reading": (rise < 0) | undone.reindex(rows.index, fill_value=False),
        "gap in the readings": span > 1.5 * length,
    }
    rows = rows.assign(start=moment, length=length, value=rise * length / span)[span > 0]
    for reason, faulty in faults.items():
        rows = request.report.drop(rows, faulty.loc[rows.index], reason)
    if rows.empty:
        raise InputError(f"No two readings of the meter in a row can be used. Check {request.option('cumulative')}.")
    return rows
