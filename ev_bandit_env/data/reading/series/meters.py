"""What a meter exports: mean power, the energy in each interval, or its running total."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.columns.wall_times import seconds
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import READING, says
from ev_bandit_env.data.reading.spelling.dates import HOUR
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_KW_PER = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
_PER_HOUR = r"\b[kmg]?w per h"  # people write "kW/h" for power and for energy
_HUGE_KW = 50_000  # a larger median load suggests a wrong unit
_SHORTEST_ROUNDED_HOURS = 5 / 60  # with shorter intervals, a stamp's seconds may be meant

# The signs of a running total. Looser values catch shorter exports, and ask about more series that only happen to rise.
_RISES_PER_FALL = 8
_RISES_PER_FALL_IF_NAMED = 4  # under a header that speaks of readings
_CREEPING_SHARE = 0.02  # or it never falls, and each rise is below this share of its lowest value
_MANY_RISES = 20  # with this many and no fall, the reader does not ask

# The signs of a fault between two readings.
_MIRROR_RATIO = 2  # a rise undoes a fall if their sizes are within this factor
_SPIKE_RATIO = 3  # and if it is more than this many times the median change
_RESET_RATIO = 20  # a net register does not move by this many times its larger changes
_GAP_RATIO = 1.5  # readings more than this many intervals apart have lost one between them


def load_unit(table: Table, column: str, clues: list[str], given: str | None, request: Request) -> str:
    """The unit that the caller gave, or that the file names. If there is none, the caller is asked."""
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
    """The rows with their `value` as mean power in kW. `unit` is of power, or of the energy in `length` seconds."""
    is_energy = unit.endswith("h")
    hours = rows["length"] / HOUR if is_energy else 1
    return rows.assign(value=rows["value"] * _KW_PER[unit.removesuffix("h")] / hours)


def as_load(rows: pd.DataFrame, unit: str, request: Request) -> pd.DataFrame:
    """Mean power. Stamps that a logger's clock puts a few seconds off go to their minute, and so to their slot."""
    hours = rows["length"] / HOUR
    if hours.max() > 24:
        raise InputError("The load has intervals of over a day, which show no peak. Export it by the hour or finer.")
    if hours.max() > 1:
        request.report.warn(f"The load has intervals of {hours.max():g} hours, which flatten its peaks.")
    rows = in_kw(rows, unit)
    median_kw = rows["value"].median()
    if median_kw > _HUGE_KW:
        options = ", ".join(request.option(keyword) for keyword in ("unit", "decimal", "cumulative"))
        request.report.warn(f"The median load is {median_kw:,.0f} kW, which is unlikely. Check {options}.")
    rounded_starts = rows["start"].dt.round("min")
    if rounded_starts.is_unique and hours.min() >= _SHORTEST_ROUNDED_HOURS:
        return rows.assign(start=rounded_starts)
    return rows


def is_cumulative(rows: pd.DataFrame, column: str, unit: str | None, given: object, request: Request) -> bool:
    """Whether the sorted rows are a running total. One that seldom falls may be either, and needs the caller's word."""
    option = request.option("cumulative")
    is_power = unit in _KW_PER
    if not isinstance(given, bool | None):
        raise InputError(f"{option} must be true or false, not {given!r:.60}.")
    if given and is_power:
        raise InputError(f"{quoted(column)} is in {unit}, but a running total is energy. Check the unit and {option}.")
    if given is not None:
        return given

    steps = np.diff(rows["value"])
    rises = int((steps > 0).sum())
    falls = int((steps < 0).sum())
    named = says(column, READING)
    mostly_rises = rises >= _RISES_PER_FALL * (falls + 1)
    named_and_rises = named and rises > _RISES_PER_FALL_IF_NAMED * falls
    creeps = not falls and rises > 1 and steps.max() < _CREEPING_SHARE * rows["value"].min()
    if not (mostly_rises or named_and_rises or creeps):
        return False
    if is_power:
        if rises >= _MANY_RISES:
            request.report.warn(f"{quoted(column)} keeps rising, like a meter's running total. Is it in {unit}?")
        return False
    is_certain = not falls and (named or rises >= _MANY_RISES)
    if not is_certain:
        request.report.ask(
            "cumulative",
            f"{quoted(column)} rises {rises:,} times and falls {falls:,} times, so it may be a meter's running total. "
            f"Set {option} to true if it is, or to false if each number is the energy of its own interval.",
        )
    if not named:
        request.report.warn(f"{quoted(column)} never falls, so it is read as a running total. {option} settles that.")
    return True


def between_readings(rows: pd.DataFrame, is_net: bool, request: Request) -> pd.DataFrame:
    """The energy from each reading to the next. A gap stays a gap, since its peak is unknown.

    A net register falls while the site exports, so there only a huge change is a fault.
    """
    request.report.note("The values are a meter's running total, so each interval gets the rise between two readings.")
    # A closing reading is taken at the end of its own interval, so the rise after it belongs to the next row's.
    read_at = rows["start"] + seconds(rows["length"].where(rows["closing"], 0))
    length = rows["length"].mask(rows["closing"], rows["length"].shift(-1))
    seconds_to_next = read_at.diff().shift(-1).dt.total_seconds()
    rise = rows["value"].diff().shift(-1)
    is_false = (rise < 0) | _undoes_a_fall(rise)
    if is_net:
        is_false &= rise.abs() > _RESET_RATIO * rise.abs().quantile(0.75)
    faults = {
        "meter reset or false reading": is_false,
        "gap in the readings": seconds_to_next > _GAP_RATIO * length,
    }
    rows = rows.assign(start=read_at, length=length, value=rise * length / seconds_to_next)
    rows = request.report.drop_each(rows[seconds_to_next > 0], faults)
    if rows.empty:
        raise InputError(f"No two readings of the meter in a row can be used. Check {request.option('cumulative')}.")
    return rows


def _undoes_a_fall(rise: pd.Series) -> pd.Series:
    """One false reading makes a fall, and a rise of about its size as the change before or after. Mark that rise."""
    changes = rise[rise != 0]
    mirrors_previous = (changes.shift(1) / -changes).between(1 / _MIRROR_RATIO, _MIRROR_RATIO)
    mirrors_next = (changes.shift(-1) / -changes).between(1 / _MIRROR_RATIO, _MIRROR_RATIO)
    is_spike = changes > _SPIKE_RATIO * changes.median()
    undoes = (mirrors_previous | mirrors_next) & is_spike
    return undoes.reindex(rise.index, fill_value=False)
