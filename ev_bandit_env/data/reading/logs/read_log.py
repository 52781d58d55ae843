"""Charging logs."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, Where, not_saying, read_each, saying, select
from ev_bandit_env.data.reading.columns.utc_times import find_columns, result_zone
from ev_bandit_env.data.reading.columns.wall_times import survey_date_order
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import CHARGED, CONNECTOR, IDLE, MONEY, RELEVANT, TIME_CHARGING
from ev_bandit_env.data.reading.logs.car_parks import Candidates, CarParkColumn, candidates, car_parks
from ev_bandit_env.data.reading.logs.cars import CAR_COLUMNS, read_cars
from ev_bandit_env.data.reading.logs.energy import check_energy, delivered_kwh, energy_columns
from ev_bandit_env.data.reading.logs.log_columns import charger_columns, check_connectors
from ev_bandit_env.data.reading.logs.repeats import (
    SESSION,
    are_copies,
    users_in,
    with_pieces_joined,
    without_rounded_copies,
)
from ev_bandit_env.data.reading.logs.statements import KEYWORDS, blank_unusable, check_charging_times, read_statements
from ev_bandit_env.data.reading.logs.stays import (
    ArrivalTimes,
    arrival_columns,
    check_swapped_dates,
    departure_columns,
    read_stays,
)
from ev_bandit_env.data.reading.spelling.dates import HOUR
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.data.reading.tables.sources import Sources, load
from ev_bandit_env.data.reading.tables.table import Table, as_label
from ev_bandit_env.support.errors import InputError, finite_number

_MACHINE_STAMP = re.compile(r"[\d-]+T[\d:.]+")


def read_sessions(
    path_or_paths: Sources,
    timezone: str | dt.tzinfo | None = None,
    *,
    where: Where | None = None,
    arrival_column: Names | None = None,
    departure_column: Names | None = None,
    energy_column: Names | None = None,
    charger_column: Names | None = None,
    car_park_column: CarParkColumn = None,
    stated_departure_column: Names | None = None,
    stated_energy_column: str | None = None,
    charging_end_column: Names | None = None,
    max_kw_column: str | None = None,
    phases_column: str | None = None,
    battery_column: str | None = None,
    arrival_soc_column: str | None = None,
    energy_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    max_stay_hours: float = 168.0,
) -> pd.DataFrame:
    """Read a charging log from CSV, JSON or xlsx files, gzip or zip archives of them, or DataFrames.

    Args:
        path_or_paths: A path, a DataFrame, or a list of them. Their sessions are joined.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". Stamps that name no zone are read
            in it, and the result is given in it.
        where: A dict from a column to a value, or to a list of values. Only the rows that match are read.
        arrival_column: A column of stamps, or a pair: the date and the time.
        departure_column: The same, or a column with the length of each stay.
        energy_column: The column of delivered energy, or a pair: a meter's readings at the start and the stop.
        charger_column: One column, or a pair such as station and connector.
        car_park_column: The column that names each session's car park. False or "" says that there is none.
        stated_departure_column: When the driver said that they would leave, in any form of `departure_column`.
        stated_energy_column: The energy that the driver asked for.
        charging_end_column: When the EV stopped drawing power, for how long it drew. Under a header that says idle,
            it is for how long it stood idle.
        max_kw_column: The most power that the car takes, in kW or W.
        phases_column: The number of phases that it charges on.
        battery_column: The size of its battery, in kWh or Wh.
        arrival_soc_column: Its state of charge on arrival, from 0 to 1 or in percent.
        energy_unit: The unit of the delivered energy, "kWh" or "Wh". By default the one that the file names.
        date_order: "dmy" or "mdy", for dates such as 01/02/2024. "swapped" repairs a log whose dates up to the 12th
            have day and month exchanged.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp932".
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.
        max_stay_hours: The longest stay to believe, in hours. Sessions that last longer are dropped.

    Returns:
        The columns arrival and departure (tz-aware), energy_kwh and charger (text, missing if the log names none),
        sorted by arrival. Where the log has them, stated_departure, stated_kwh, charging_end, max_kw, phases,
        battery_kwh and arrival_soc follow, NaT or NaN for a session that lacks one. The attrs are "notes", "warnings",
        "dropped" (reason to count) and "rows" (those read, after `where`). If the sessions are in several car parks,
        the last column is car_park (text), and `attrs["car_park_column"]` is the file's own header for it.

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.

    Example:
        >>> from ev_bandit_env.data import read_sessions, write_sample_files
        >>> price_file, log_file = write_sample_files()
        >>> log = read_sessions(log_file, timezone="Europe/Berlin")
        >>> len(log), log["charger"].nunique()
        (1333, 12)
        >>> log.attrs["dropped"]
        {'no end': 5, 'no energy': 13}
    """
    request = Request(
        "sessions", site_zone(timezone), date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    wanted = _Wanted(
        arrival=arrival_column,
        departure=departure_column,
        energy=energy_column,
        charger=charger_column,
        car_park=car_park_column,
        stated={
            "stated_departure": stated_departure_column,
            "stated_kwh": stated_energy_column,
            "charging_end": charging_end_column,
        },
        cars={
            "max_kw": max_kw_column,
            "phases": phases_column,
            "battery_kwh": battery_column,
            "arrival_soc": arrival_soc_column,
        },
        energy_unit=request.choice("energy_unit", energy_unit, "kWh", "Wh"),
        max_stay_hours=finite_number(request.option("max_stay_hours"), max_stay_hours, positive=True),
    )
    return _read_log(path_or_paths, where, wanted, request)


@dataclass(frozen=True)
class _Wanted:
    """The options that only a log has. A column that is None is left for the reader to find."""

    arrival: Names | None
    departure: Names | None
    energy: Names | None
    charger: Names | None
    car_park: CarParkColumn
    stated: dict[str, Names | None]  # by the result's column
    cars: dict[str, str | None]  # likewise
    energy_unit: str | None
    max_stay_hours: float


class _LogPiece(NamedTuple):
    """The part of a log that one table holds."""

    rows: pd.DataFrame
    zone: dt.tzinfo | None  # the one that the table names
    car_parks: Candidates
    may_be_utc: bool  # whether its stamps name no zone, and are written as a server would


def _read_log(sources: Sources, where: Where | None, wanted: _Wanted, request: Request) -> pd.DataFrame:
    with request.report.asking():
        tables = load(sources, request)
        survey_date_order(tables, request)
        selected = select(tables, where, request)
        pieces = read_each(selected, lambda table: _read_piece(table, wanted, request), request)
    rows = pd.concat([piece.rows.assign(table=number) for number, piece in enumerate(pieces)], ignore_index=True)
    parks = car_parks([piece.car_parks for piece in pieces], [len(piece.rows) for piece in pieces])
    rows["car_park"] = parks
    log = _usable_rows(rows, wanted.max_stay_hours, request)
    if log.empty:
        raise InputError(
            f"No session of {tables[0].source} can be used: {request.report.reasons()}. Check "
            f"{request.option('arrival_column')}, {request.option('departure_column')}, "
            f"{request.option('energy_column')} and {request.option('max_stay_hours')}."
        )
    log = blank_unusable(log, wanted.max_stay_hours, request)
    log = with_pieces_joined(log, request)
    check_charging_times(log, request)
    log = log.filter([*SESSION, *KEYWORDS, *CAR_COLUMNS, "car_park"])
    if log["car_park"].nunique() > 1:
        request.report.note(f"Car parks come from {quoted(parks.name)}.")
    else:
        del log["car_park"]
    log = log.sort_values("arrival", kind="stable", ignore_index=True)
    zone = result_zone([piece.zone for piece in pieces], request)
    for name in log.select_dtypes("datetime"):
        log[name] = log[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    check_energy(log, request)
    request.report.close(len(rows))
    log.attrs = {"notes": request.report.notes, "dropped": request.report.dropped, "rows": len(rows)}
    log.attrs["warnings"] = request.report.warnings
    if any(piece.may_be_utc for piece in pieces):
        log.attrs["may_be_utc"] = True
    if "car_park" in log:
        log.attrs["car_park_column"] = parks.name
    return log


def _read_piece(table: Table, wanted: _Wanted, request: Request) -> _LogPiece:
    starts, departures, energy, chargers = find_columns(
        table,
        request,
        lambda: arrival_columns(table, wanted.arrival, request),
        lambda: departure_columns(table, wanted.departure, request),
        lambda: energy_columns(table, wanted.energy, request),
        lambda: charger_columns(table, wanted.charger, request),
    )
    taken = [*starts, *departures, *energy, *chargers]
    arrivals = ArrivalTimes(table, starts, request)
    rows = read_stays(table, arrivals, departures, request)
    energy_kwh, energy_unit = delivered_kwh(table, energy, wanted.energy_unit, request)
    rows["energy_kwh"] = energy_kwh
    rows["charger"] = _chargers(table, chargers, request)
    is_sure = wanted.charger is not None or bool(saying(chargers, CONNECTOR))
    parks = candidates(table, wanted.car_park, [*starts, *departures, *energy], request)
    park_columns = [str(labels.name) for labels in parks.values()]
    check_connectors(table, rows["charger"], [*taken, *park_columns], is_sure, request)
    stated = read_statements(table, arrivals, rows["departure"], taken, energy_unit, wanted.stated, request)
    rows = rows.join(stated).join(read_cars(table, taken, wanted.cars, request)).assign(user=users_in(table, taken))
    _tell_of_unused(table, "charging_end" in rows, request)
    is_bare = arrivals.zone is None and arrivals.stamps["offset"].isna().all()
    by_a_machine = any(_MACHINE_STAMP.fullmatch(str(cell)) for cell in table.sample(starts[0]))
    return _LogPiece(rows, arrivals.zone, parks, may_be_utc=is_bare and by_a_machine and len(starts) == 1)


def _tell_of_unused(table: Table, has_charging_times: bool, request: Request) -> None:
    """Of columns that look relevant. The notes name each one that was read, or was tried and left out."""
    told = " ".join(request.report.notes)
    relevant = not_saying(saying(table.of_kind("number", "clock", "stamp"), RELEVANT), MONEY)
    if has_charging_times:
        relevant = not_saying(relevant, f"{IDLE}|{TIME_CHARGING}|{CHARGED}")
    if unused := [name for name in relevant if quoted(name) not in told]:
        request.report.note(
            f"These columns may show how the cars charge, but are not used: {listing(unused)}. Name one with "
            f"{request.option('charging_end_column')} or {request.option('max_kw_column')} if it does."
        )


def _chargers(table: Table, names: list[str], request: Request) -> pd.Series:
    """Each row's charger: its cells in these columns joined, or None if all are blank."""
    if not names:
        request.report.note(f"No column is recognised as the charger; {request.option('charger_column')} names one.")
        return pd.Series([None] * len(table), dtype=object)
    request.report.note(f"Chargers come from {listing(names)}.")
    rows = zip(*(table.texts(name) for name in names), strict=True)
    joined = []
    for row in rows:
        parts = [as_label(part) for part in row if part.lower() not in MISSING]
        joined.append(" / ".join(parts) or None)
    return pd.Series(joined, dtype=object)


def _usable_rows(rows: pd.DataFrame, max_stay_hours: float, request: Request) -> pd.DataFrame:
    stay_hours = (rows["departure"] - rows["arrival"]).dt.total_seconds() / HOUR
    check_swapped_dates(rows, request)
    faults = {
        "time skipped by a clock change": rows["skipped"],
        "no start": rows["arrival"].isna(),
        "no end": rows["departure"].isna(),
        "end before start": stay_hours < 0,
        "no energy": ~(rows["energy_kwh"] > 0),
        "no stay": stay_hours == 0,
        f"stay over {max_stay_hours:g} h": stay_hours > max_stay_hours,
        "duplicate": are_copies(rows),
    }
    return without_rounded_copies(request.report.drop_each(rows, faults), request)
