"""The readers of series: prices, solar generation and a building's load."""

import datetime as dt

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, Where
from ev_bandit_env.data.reading.columns.unit_names import checked_price_unit
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.series.assemble import Wanted, read_series
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.data.reading.tables.sources import Sources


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
        unit: What a price is per, "MWh" or "kWh", or a whole unit such as "ct/kWh", "p/kWh" or "EUR/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode.
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.

    Returns:
        Floats without NaN, on a sorted, unique, tz-aware index of interval starts. Each lasts
        `attrs["interval_minutes"]`: where the resolution changes, longer intervals are repeated at the finest.
        Prices in cents or pence are divided by 100. The other attrs are "unit" and "currency" (None if nothing names
        them), "notes", and "dropped" (reason to count).

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.
    """
    request = Request("prices", site_zone(timezone), date_order, decimal, encoding, sheet)
    marks, per = request.choice("stamps", stamps, "start", "end"), checked_price_unit(unit, request)
    return read_series(path_or_paths, where, Wanted(column, time_column, marks, per), request)


def read_solar(
    path_or_paths: Sources,
    column: str | None = None,
    where: Where | None = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    site_timezone: str | dt.tzinfo | None = None,
    time_column: Names | None = None,
    stamps: str | None = None,
    cumulative: bool | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read one series of solar generation. The arguments and the result are those of `read_prices`.

    `attrs["unit"]` is the power or energy unit that the file names, such as "MW" or "kWh", or None. Negative night
    values are kept. A meter's running total becomes the energy in each interval, as in `read_load`. A file with
    months and days but no year has `attrs["typical_year"]`.

    Args:
        site_timezone: The plant's zone, where `timezone` is that of the stamps. The result is given in it, and checked
            against its noon. Without `timezone`, stamps that name no zone are read in it, with a warning.
    """
    own, site = site_zone(timezone), site_zone(site_timezone)
    request = Request("solar", own or site, date_order, decimal, encoding, sheet, is_assumed=own is None)
    marks = request.choice("stamps", stamps, "start", "end")
    return read_series(path_or_paths, where, Wanted(column, time_column, marks, None, cumulative, site), request)


def read_load(
    path_or_paths: Sources,
    column: str | None = None,
    where: Where | None = None,
    timezone: str | dt.tzinfo | None = None,
    *,
    time_column: Names | None = None,
    stamps: str | None = None,
    unit: str | None = None,
    cumulative: bool | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read a building's meter export as the mean power in each interval, in kW. Otherwise it is like `read_prices`.

    Args:
        unit: That of the file's numbers, if it names none: "kW", "W" or "MW" for mean power, and "kWh", "Wh" or "MWh"
            for energy.
        cumulative: Whether the numbers are a meter's running total. By default the numbers and the header tell.
    """
    request = Request("load", site_zone(timezone), date_order, decimal, encoding, sheet)
    marks = request.choice("stamps", stamps, "start", "end")
    unit = request.choice("unit", unit, "kW", "kWh", "W", "Wh", "MW", "MWh")
    return read_series(path_or_paths, where, Wanted(column, time_column, marks, unit, cumulative), request)
