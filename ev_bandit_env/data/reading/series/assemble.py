"""From the tables of one call to one series."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, Where, read_each, read_numbers, select
from ev_bandit_env.data.reading.columns.utc_times import find_columns, result_zone
from ev_bandit_env.data.reading.columns.wall_times import seconds, survey_date_order
from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.series.duplicates import check_one_place, one_per_interval
from ev_bandit_env.data.reading.series.intervals import read_intervals
from ev_bandit_env.data.reading.series.layouts import in_long_form, with_date
from ev_bandit_env.data.reading.series.meters import as_load, between_readings, is_cumulative, load_unit
from ev_bandit_env.data.reading.series.plausibility import check_noon, check_price_scale
from ev_bandit_env.data.reading.series.series_columns import time_columns, value_column
from ev_bandit_env.data.reading.spelling.dates import DAY
from ev_bandit_env.data.reading.tables.sources import Sources, load
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError


@dataclass(frozen=True)
class Wanted:
    """The options that only a series has. What is None is left for the reader to find."""

    column: str | None
    time_column: Names | None
    marks: str | None  # whether a stamp marks its interval's "start" or "end"
    unit: str | None = None
    cumulative: bool | None = None
    site: dt.tzinfo | None = None  # the zone for the result, where it is not that of the stamps


@dataclass(frozen=True)
class _Piece:
    """The part of a series that one table holds."""

    table: Table
    column: str
    rows: pd.DataFrame
    unit: unit_names.Unit
    zone: dt.tzinfo | None  # the one that the table names


def read_series(sources: Sources, where: Where | None, wanted: Wanted, request: Request) -> pd.Series:
    """What the three readers of series share. Until the end, a series is rows of `start`, `length` and `value`."""
    with request.report.asking():
        tables = [with_date(table, request) for table in load(sources, request)]
        survey_date_order(tables, request)
        tables = [in_long_form(table) for table in select(tables, where, request)]
        pieces = read_each(tables, lambda table: _read_piece(table, wanted, request), request)
        unit = _common_unit(pieces)
        rows = _usable_rows(pieces, request)
        is_metered = request.subject != "prices"
        if is_metered and is_cumulative(rows, pieces[0].column, unit.name, wanted.cumulative, request):
            rows = between_readings(rows, request)
    if request.subject == "load":
        rows = as_load(rows, str(unit.name), request)
        unit = unit_names.Unit("kW")
    rows, interval_seconds = _at_finest(rows, unit, request)
    if interval_seconds >= DAY and request.subject != "load":
        request.report.warn(
            f"The series has one value a day at most. If the file holds finer ones, choose them with "
            f"{request.option('sheet')} or {request.option('time_column')}."
        )
    zone = wanted.site or result_zone([piece.zone for piece in pieces], request)
    index = pd.DatetimeIndex(rows["start"]).tz_localize("UTC").tz_convert(zone)
    name = "load (kW)" if request.subject == "load" else pieces[0].column
    series = pd.Series(rows["value"].to_numpy(), index, name=name)
    if request.subject == "prices":
        check_price_scale(series, unit, request)
    elif request.subject == "solar":
        check_noon(series, interval_seconds, request)
    request.report.close(sum(len(piece.rows) for piece in pieces))
    is_whole_minutes = interval_seconds % 60 == 0
    series.attrs = {
        "unit": unit.name,
        "currency": unit.currency,
        "interval_minutes": interval_seconds // 60 if is_whole_minutes else interval_seconds / 60,
        "notes": request.report.notes,
        "dropped": request.report.dropped,
    }
    if all(piece.table.is_typical for piece in pieces):
        series.attrs["typical_year"] = True
    return series


def _read_piece(table: Table, wanted: Wanted, request: Request) -> _Piece:
    times: list[str] = []  # The search for values goes on even if that for times fails, and leaves this empty.

    def find_times() -> list[str]:
        times.extend(time_columns(table, wanted.time_column, request))
        return times

    def find_values() -> list[str]:
        return [value_column(table, wanted.column, times, request)]

    _, value_columns = find_columns(table, request, find_times, find_values)
    column = value_columns[0]
    request.report.note(f"Values come from {quoted(column)}.")
    numbers = read_numbers(table, column, request)
    clues = unit_names.clues(table, column, numbers.unit, request)
    if request.subject == "prices":
        unit = unit_names.price_unit(clues, wanted.unit, request)
    elif request.subject == "load":
        unit = unit_names.Unit(load_unit(table, column, clues, wanted.unit, request))
    else:
        unit = unit_names.Unit(unit_names.measure(clues))
    rows, zone = read_intervals(table, times, numbers.values / unit.divisor, wanted.marks, request)
    return _Piece(table, column, rows.assign(unreadable=numbers.unreadable), unit, zone)


def _common_unit(pieces: list[_Piece]) -> unit_names.Unit:
    names = {piece.unit.name for piece in pieces} - {None}
    currencies = {piece.unit.currency for piece in pieces} - {None}
    for found in (names, currencies):
        if len(found) > 1:
            raise InputError(f"The files are in different units: {listing(sorted(map(str, found)))}. Read them apart.")
    return unit_names.Unit(name=next(iter(names), None), currency=next(iter(currencies), None))


def _usable_rows(pieces: list[_Piece], request: Request) -> pd.DataFrame:
    """The rows of all pieces that have a time and a value, one for each interval, in order."""
    report = request.report
    tables = [piece.table for piece in pieces]
    numbered = [piece.rows.assign(table=number, row=piece.rows.index) for number, piece in enumerate(pieces)]
    rows = pd.concat(numbered, ignore_index=True)
    rows = report.drop(rows, rows["unreadable"], "not a number")
    rows = report.drop(rows, rows["value"].isna(), "no value")
    rows = report.drop(rows, rows["start"].isna(), "no time")
    if rows.empty:
        raise InputError(
            f"No row of {tables[0].source} has both a time and a number in {quoted(pieces[0].column)}: "
            f"{report.reasons()}. Name other columns with {request.option('column')} or "
            f"{request.option('time_column')}."
        )
    rows = one_per_interval(rows, tables, {piece.column for piece in pieces}, request)
    check_one_place(tables, request)
    columns = list(dict.fromkeys(piece.column for piece in pieces))
    if len({column.casefold() for column in columns}) > 1:
        report.warn(f"The series joins columns with different names: {listing(columns)}.")
    return rows.sort_values("start", ignore_index=True)


def _at_finest(rows: pd.DataFrame, unit: unit_names.Unit, request: Request) -> tuple[pd.DataFrame, int]:
    """Rows of one length, and that length in seconds. A longer row is repeated; if it is energy, it is shared out."""
    lengths = np.ceil(rows["length"]).to_numpy(np.int64)
    interval = int(np.gcd.reduce(lengths))
    repeats = lengths // interval
    if (repeats == 1).all():
        return rows, interval
    if repeats.sum() > limits.MAX_INTERVALS:
        raise limits.too_large("The series", f"{limits.MAX_INTERVALS:,} intervals")
    request.report.note(
        f"The resolution changes, so longer intervals are split into ones of {interval / 60:g} minutes."
    )
    is_energy = (unit.name or "").endswith("h")
    if request.subject == "solar" and is_energy:
        rows = rows.assign(value=rows["value"] / repeats)
    rows = rows.loc[rows.index.repeat(repeats)]
    copy_number = rows.groupby(level=0).cumcount().to_numpy()
    rows = rows.reset_index(drop=True)
    rows["start"] += seconds(pd.Series(copy_number * float(interval)))
    return rows.drop_duplicates("start", keep="last").sort_values("start"), interval
