"""From the tables of one call to one series."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, Where, named, read_each, read_numbers, select
from ev_bandit_env.data.reading.columns.utc_times import find_columns, result_zone
from ev_bandit_env.data.reading.columns.wall_times import seconds, survey_date_order
from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import READING, says
from ev_bandit_env.data.reading.series.carbon import carbon_unit, check_carbon_scale, publisher_of
from ev_bandit_env.data.reading.series.duplicates import check_one_place, one_per_interval
from ev_bandit_env.data.reading.series.flows import parts_of_one_connection, wanted_channels
from ev_bandit_env.data.reading.series.intervals import read_intervals
from ev_bandit_env.data.reading.series.layouts import in_long_form, with_date
from ev_bandit_env.data.reading.series.meters import as_load, between_readings, is_cumulative, load_unit
from ev_bandit_env.data.reading.series.plausibility import check_noon, check_price_scale
from ev_bandit_env.data.reading.series.series_columns import time_columns, value_column
from ev_bandit_env.data.reading.series.sums import (
    Part,
    SumOf,
    added,
    check_gaps,
    check_like_a_register,
    is_by_label,
    parts_of,
    select_parts,
)
from ev_bandit_env.data.reading.spelling.dates import DAY
from ev_bandit_env.data.reading.tables.nem12 import latest_days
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
    sum_of: SumOf | None = None
    site: dt.tzinfo | None = None  # the zone for the result, where it is not that of the stamps


@dataclass(frozen=True)
class _SeriesPiece:
    """What one table holds of a series, or of one part of a sum."""

    part: str
    table: Table
    column: str
    times: list[str]
    rows: pd.DataFrame
    unit: unit_names.Unit
    zone: dt.tzinfo | None  # the one that the table names

    @property
    def name(self) -> str:
        """For a message. Parts that are columns are only numbered."""
        return self.part if is_by_label(self.table) else self.column


def read_series(sources: Sources, where: Where | None, wanted: Wanted, request: Request) -> pd.Series:
    """What the readers of series share. Until the end, a series is rows of `start`, `length` and `value`."""
    with request.report.asking():
        tables, wanted = _long_tables(sources, where, wanted, request)
        found = read_each(tables, lambda table: _read_pieces(table, wanted, request), request)
        pieces = [piece for of_table in found for piece in of_table]
        if wanted.sum_of:
            pieces = _without_turns_off(pieces, request)
        parts = _by_part(pieces)
        unit = unit_names.Unit("kW") if request.subject == "load" else _common_unit(pieces)
        units = [_common_unit(part).name for part in parts]
        rows_by_part = [_usable_rows(part, request) for part in parts]
        each_part = zip(rows_by_part, parts, units, strict=True)
        are_totals = [_is_running_total(rows, part[0], name, wanted, request) for rows, part, name in each_part]
        if any(are_totals):
            for rows, (piece, *_), is_total in zip(rows_by_part, parts, are_totals, strict=True):
                if not is_total and not _is_named_register(rows, piece):
                    check_like_a_register(rows, piece.name, request)
            rows_by_part = [
                between_readings(rows, _is_net(part[0]), request)
                for rows, part in zip(rows_by_part, parts, strict=True)
            ]
    if request.subject == "load":
        rows_by_part = [as_load(rows, str(name), request) for rows, name in zip(rows_by_part, units, strict=True)]
    rows = pd.concat([rows.assign(part=number) for number, rows in enumerate(rows_by_part)], ignore_index=True)
    rows, interval_seconds = _at_finest(rows, unit, request)
    if wanted.sum_of:
        rows = added(rows, request)
    if (where or wanted.sum_of) and request.subject == "load":
        check_gaps(rows, interval_seconds, request)
    if interval_seconds >= DAY and request.subject != "load":
        request.report.warn(
            f"The series has one value a day at most. If the file holds finer ones, choose them with "
            f"{request.option('sheet')} or {request.option('time_column')}."
        )
    zone = wanted.site or result_zone([piece.zone for piece in pieces], request)
    index = pd.DatetimeIndex(rows["start"]).tz_localize("UTC").tz_convert(zone)
    name = "load (kW)" if request.subject == "load" else " + ".join(_first_columns(parts))
    series = pd.Series(rows["value"].to_numpy(), index, name=name)
    if request.subject == "prices":
        check_price_scale(series, unit, request)
    elif request.subject == "carbon":
        check_carbon_scale(series, request)
    elif request.subject == "solar":
        check_noon(series, interval_seconds, request)
    request.report.close(sum(len(piece.rows) for piece in pieces))
    is_whole_minutes = interval_seconds % 60 == 0
    series.attrs = {
        "unit": unit.name,
        "currency": unit.currency,
        "interval_minutes": interval_seconds // 60 if is_whole_minutes else interval_seconds / 60,
        "notes": request.report.notes,
        "warnings": request.report.warnings,
        "dropped": request.report.dropped,
    }
    if all(piece.table.is_typical for piece in pieces):
        series.attrs["typical_year"] = True
    return series


def _long_tables(sources: Sources, where: Where | None, wanted: Wanted, request: Request) -> tuple[list[Table], Wanted]:
    """The rows that are wanted, in tables with a row for each interval. A meter's own parts join what is wanted."""
    tables = [with_date(table, request) for table in latest_days(load(sources, request), request)]
    survey_date_order(tables, request)
    tables = select(tables, where, request)
    chosen_by = list(where or {})
    if isinstance(wanted.sum_of, Mapping):
        tables = select_parts(tables, wanted.sum_of, request)
        chosen_by += wanted.sum_of
    tables = wanted_channels(tables, chosen_by, request)
    if wanted.sum_of is None and (own_parts := parts_of_one_connection(tables, request)):
        wanted = replace(wanted, sum_of=own_parts)
        tables = select_parts(tables, own_parts, request)
    return [in_long_form(table, wanted.column, request) for table in tables], wanted


def _read_pieces(table: Table, wanted: Wanted, request: Request) -> list[_SeriesPiece]:
    times: list[str] = []  # The search for values goes on even if that for times fails, and leaves this empty.

    def find_times() -> list[str]:
        times.extend(time_columns(table, wanted.time_column, request))
        return times

    def find_values() -> list[str]:
        if wanted.sum_of is None or isinstance(wanted.sum_of, Mapping):
            return [value_column(table, wanted.column, times, request)]
        return list(dict.fromkeys(named(table, name, "sum_of", request) for name in wanted.sum_of))

    _, columns = find_columns(table, request, find_times, find_values)
    return [_read_piece(part, times, wanted, request) for part in parts_of(table, times, columns)]


def _read_piece(part: Part, times: list[str], wanted: Wanted, request: Request) -> _SeriesPiece:
    table = part.table
    column = part.column
    request.report.note(f"Values come from {quoted(column)}.")
    numbers = read_numbers(table, column, request)
    clues = unit_names.clues(table, column, numbers.unit, request)
    if request.subject == "prices":
        unit = unit_names.price_unit(clues, wanted.unit, request)
    elif request.subject == "carbon":
        unit = carbon_unit(table, column, clues, wanted.unit, request)
        if publisher_of(table):
            request = replace(request, zone=dt.UTC)
    elif request.subject == "load":
        unit = unit_names.Unit(load_unit(table, column, clues, wanted.unit, request))
    else:
        unit = unit_names.Unit(unit_names.measure(clues))
    rows, zone = read_intervals(table, times, numbers.values / unit.divisor, wanted.marks, request)
    return _SeriesPiece(part.name, table, column, times, rows.assign(unreadable=numbers.unreadable), unit, zone)


def _without_turns_off(pieces: list[_SeriesPiece], request: Request) -> list[_SeriesPiece]:
    """A register is blank while another has its turn, and those rows do not count as dropped."""
    filled = pd.concat([piece.rows["start"][piece.rows["value"].notna()] for piece in pieces]).dropna()
    kept = []
    for piece in pieces:
        rows = piece.rows
        is_off = rows["value"].isna() & ~rows["unreadable"] & rows["start"].isin(filled)
        if not is_off.all():
            kept.append(replace(piece, rows=rows[~is_off]))
    kept_parts = {piece.part for piece in kept}
    if blank := dict.fromkeys(piece.name for piece in pieces if piece.part not in kept_parts):
        request.report.warn(f"These parts of the sum hold no value at all: {listing(blank)}.")
    return kept


def _by_part(pieces: list[_SeriesPiece]) -> list[list[_SeriesPiece]]:
    parts = defaultdict(list)
    for piece in pieces:
        parts[piece.part].append(piece)
    return list(parts.values())


def _first_columns(parts: list[list[_SeriesPiece]]) -> list[str]:
    return list(dict.fromkeys(part[0].column for part in parts))


def _is_running_total(
    rows: pd.DataFrame, piece: _SeriesPiece, unit: str | None, wanted: Wanted, request: Request
) -> bool:
    if request.subject in ("prices", "carbon"):
        return False
    if piece.table.channel is not None and wanted.cumulative is None:  # the format says which it is
        return says(piece.column, READING)
    return is_cumulative(rows, piece.column, unit, wanted.cumulative, request)


def _is_net(piece: _SeriesPiece) -> bool:
    return piece.table.channel.flow == "net" if piece.table.channel else says(piece.column, r"\b(net|netto|saldo)\b")


def _is_named_register(rows: pd.DataFrame, piece: _SeriesPiece) -> bool:
    return says(piece.column, READING) and rows["value"].is_monotonic_increasing


def _common_unit(pieces: list[_SeriesPiece]) -> unit_names.Unit:
    names = {piece.unit.name for piece in pieces} - {None}
    currencies = {piece.unit.currency for piece in pieces} - {None}
    for found in (names, currencies):
        if len(found) > 1:
            raise InputError(f"The files are in different units: {listing(sorted(map(str, found)))}. Read them apart.")
    return unit_names.Unit(name=next(iter(names), None), currency=next(iter(currencies), None))


def _usable_rows(pieces: list[_SeriesPiece], request: Request) -> pd.DataFrame:
    """The rows of all pieces that have a time and a value, one for each interval, in order."""
    report = request.report
    tables = [piece.table for piece in pieces]
    numbered = [piece.rows.assign(table=number, row=piece.rows.index) for number, piece in enumerate(pieces)]
    rows = pd.concat(numbered, ignore_index=True)
    rows = report.drop(rows, rows["unreadable"], "not a number")
    rows = report.drop(rows, rows["value"].isna(), "no value")
    rows = report.drop(rows, rows["start"].isna(), "no time")
    if request.subject == "carbon":
        rows = report.drop(rows, rows["value"] < 0, "negative intensity")
    if rows.empty:
        raise InputError(
            f"No row of {tables[0].source} has both a time and a number in {quoted(pieces[0].column)}: "
            f"{report.reasons()}. Name other columns with {request.option('column')} or "
            f"{request.option('time_column')}."
        )
    taken = {name for piece in pieces for name in (piece.column, *piece.times)}
    rows = one_per_interval(rows, tables, taken, request)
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
    return rows.drop_duplicates(["part", "start"], keep="last").sort_values("start"), interval
