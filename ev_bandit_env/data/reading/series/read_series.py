"""Price and solar series."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, Where, read_each, read_numbers, select
from ev_bandit_env.data.reading.columns.utc_times import result_zone
from ev_bandit_env.data.reading.columns.wall_times import seconds, survey_date_order
from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.series.duplicates import check_one_place, one_per_interval
from ev_bandit_env.data.reading.series.intervals import read_intervals
from ev_bandit_env.data.reading.series.series_columns import in_long_form, time_columns, value_column
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.data.reading.tables.sources import Sources, load
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_DEAR_KWH = 3.0
_LARGE_CURRENCIES = (None, "$", "USD", "EUR", "GBP", "CHF", "AUD", "CAD", "NZD")


def read_prices(
    path_or_paths: Sources,
    column: str | None = None,
    where: Where | None = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    time_column: Names | None = None,
    stamps: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read one price series from CSV, JSON or xlsx files, gzip or zip archives of them, or DataFrames.

    Args:
        column: The price column, by its header or a part of only that header.
        where: Column to value, to keep one series of a long table.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". Stamps that name no zone are read
            in it, and the result is given in it.
        time_column: The column of stamps, or a pair: the date, and the time or hour.
        stamps: Whether a stamp marks its interval's "start" or "end".
        unit: What a price is per, "MWh" or "kWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode.
        sheet: A workbook's sheet, by name or by position from 0.

    Returns:
        Floats without NaN, on a sorted, unique, tz-aware index of interval starts. Each lasts
        `attrs["interval_minutes"]`: where the resolution changes, longer intervals are repeated at the finest.
        Prices in cents or pence are divided by 100. The other attrs are "unit" and "currency" (None if nothing names
        them), "notes", and "dropped" (reason to count).

    Raises:
        InputError: A file is unreadable or ambiguous. The message names the option that settles it.
    """
    request = Request("prices", site_zone(timezone), date_order, decimal, encoding, sheet)
    marks, per = request.choice("stamps", stamps, "start", "end"), request.choice("unit", unit, "MWh", "kWh")
    return _read_series(path_or_paths, where, _Wanted(column, time_column, marks, per), request)


def read_solar(
    path_or_paths: Sources,
    column: str | None = None,
    where: Where | None = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    time_column: Names | None = None,
    stamps: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read one series of solar generation. The arguments and the result are those of `read_prices`.

    `attrs["unit"]` is the power or energy unit that the file names, such as "MW" or "kWh", or None. Negative night
    values are kept.
    """
    request = Request("solar", site_zone(timezone), date_order, decimal, encoding, sheet)
    marks = request.choice("stamps", stamps, "start", "end")
    return _read_series(path_or_paths, where, _Wanted(column, time_column, marks, None), request)


@dataclass(frozen=True)
class _Wanted:
    column: str | None
    time_column: Names | None
    marks: str | None
    unit: str | None


@dataclass(frozen=True)
class _Piece:
    """The part of a series that one table holds."""

    table: Table
    column: str
    rows: pd.DataFrame
    unit: unit_names.Unit
    zone: dt.tzinfo | None


def _read_series(sources: Sources, where: Where | None, wanted: _Wanted, request: Request) -> pd.Series:
    tables = load(sources, request)
    survey_date_order(tables, request)
    tables = [in_long_form(table) for table in select(tables, where, request)]
    pieces = read_each(tables, lambda table: _read_piece(table, wanted, request), request)
    unit = _common_unit(pieces)
    rows, interval = _at_finest(_usable_rows(pieces, request), unit, request)
    index = (
        pd.DatetimeIndex(rows["start"]).tz_localize("UTC").tz_convert(result_zone([p.zone for p in pieces], request))
    )
    series = pd.Series(rows["value"].to_numpy(), index, name=pieces[0].column)
    _check_scale(series, unit, request)
    request.report.close(sum(len(piece.rows) for piece in pieces))
    series.attrs = {
        "unit": unit.name,
        "currency": unit.currency,
        "interval_minutes": interval // 60 if interval % 60 == 0 else interval / 60,
        "notes": request.report.notes,
        "dropped": request.report.dropped,
    }
    return series


def _read_piece(table: Table, wanted: _Wanted, request: Request) -> _Piece:
    times = time_columns(table, wanted.time_column, request)
    column = value_column(table, wanted.column, times, request)
    request.report.note(f"Values come from {quoted(column)}.")
    numbers = read_numbers(table, column, request)
    clues = unit_names.clues(table, column, numbers.unit, request)
    is_price = request.subject == "prices"
    unit = (
        unit_names.price_unit(clues, wanted.unit, request) if is_price else unit_names.Unit(unit_names.measure(clues))
    )
    rows, zone = read_intervals(table, times, numbers.values / unit.divisor, wanted.marks, request)
    return _Piece(table, column, rows.assign(unreadable=numbers.unreadable), unit, zone)


def _common_unit(pieces: list[_Piece]) -> unit_names.Unit:
    names = {piece.unit.name for piece in pieces} - {None}
    currencies = {piece.unit.currency for piece in pieces} - {None}
    for found in (names, currencies):
        if len(found) > 1:
            raise InputError(f"The files are in different units: {listing(sorted(map(str, found)))}. Read them apart.")
    return unit_names.Unit(next(iter(names), None), next(iter(currencies), None))


def _usable_rows(pieces: list[_Piece], request: Request) -> pd.DataFrame:
    report, tables = request.report, [piece.table for piece in pieces]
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
        report.doubt(f"The series joins columns with different names: {listing(columns)}.")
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
    if request.subject == "solar" and (unit.name or "").endswith("h"):
        rows = rows.assign(value=rows["value"] / repeats)
    rows = rows.loc[rows.index.repeat(repeats)]
    part = rows.groupby(level=0).cumcount().to_numpy()
    rows = rows.reset_index(drop=True)
    rows["start"] += seconds(pd.Series(part * float(interval)))
    return rows.drop_duplicates("start", keep="last").sort_values("start"), interval


def _check_scale(series: pd.Series, unit: unit_names.Unit, request: Request) -> None:
    typical = series.median()
    if (
        request.subject == "prices"
        and unit.name == "kWh"
        and unit.currency in _LARGE_CURRENCIES
        and typical > _DEAR_KWH
    ):
        request.report.doubt(
            f"The median price is {typical:g} per kWh. If that is cents or pence, say so in the header, as in "
            f"'price (ct/kWh)'. If it is per MWh, say so with {request.option('unit')}."
        )
