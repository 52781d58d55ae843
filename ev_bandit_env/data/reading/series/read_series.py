"""The readers of series: prices, solar generation, a building's load and carbon intensity."""

import datetime as dt

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import Names, Where
from ev_bandit_env.data.reading.columns.unit_names import checked_price_unit
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.series.assemble import Wanted, read_series
from ev_bandit_env.data.reading.series.carbon import kg_per_kwh
from ev_bandit_env.data.reading.series.sums import SumOf, checked_sum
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
        path_or_paths: A path, a DataFrame, a Series, or a list of them. Their rows are joined.
        column: The price column, by its header or a part of only that header.
        where: A dict from a column to a value, or to a list of values. It keeps one series of a long table.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". Stamps that name no zone are read
            in it, and the result is given in it.
        time_column: The column of stamps, or a pair: the date, and the time or hour.
        stamps: Whether a stamp marks its interval's "start" or "end".
        unit: What a price is per, "MWh" or "kWh", or a whole unit such as "ct/kWh", "p/kWh" or "EUR/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp932".
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.

    Returns:
        Floats without NaN, on a sorted, unique, tz-aware index of interval starts. Each lasts
        `attrs["interval_minutes"]`: where the resolution changes, longer intervals are repeated at the finest.
        Prices in cents or pence are divided by 100. The other attrs are "unit" and "currency" (None if nothing names
        them), "notes", "warnings", and "dropped" (reason to count).

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.

    Example:
        >>> from ev_bandit_env.data import read_prices, write_sample_files
        >>> price_file, log_file = write_sample_files()
        >>> prices = read_prices(price_file, timezone="Europe/Berlin")
        >>> print(len(prices), "prices from", prices.index[0])
        4343 prices from 2025-01-01 00:00:00+01:00
        >>> prices.attrs["currency"], prices.attrs["unit"], prices.attrs["interval_minutes"]
        ('EUR', 'MWh', 60)
    """
    request = Request(
        "prices", site_zone(timezone), date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    wanted = Wanted(
        column=column,
        time_column=time_column,
        marks=request.choice("stamps", stamps, "start", "end"),
        unit=checked_price_unit(unit, request),
    )
    return read_series(path_or_paths, where, wanted, request)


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
    sum_of: SumOf | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read one series of solar generation, from the kinds of file that `read_load` takes.

    Args:
        path_or_paths: A path, a DataFrame, a Series, or a list of them. Their rows are joined.
        column: The column of output, by its header or a part of only that header.
        where: A dict from a column to a value, or to a list of values. It keeps one series of a long table.
        timezone: The zone of stamps that name none, as an IANA name or an offset such as "+10:00". Without
            `site_timezone`, the result is given in it too.
        site_timezone: The plant's zone. The result is given in it, and checked against its noon. Without `timezone`,
            stamps that name no zone are read in it, with a warning.
        time_column: The column of stamps, or a pair: the date, and the time or hour.
        stamps: Whether a stamp marks its interval's "start" or "end".
        cumulative: Whether the numbers are a meter's running total, which becomes the energy in each interval. By
            default the numbers and the header tell.
        sum_of: The parts to add up, such as several inverters: a list of columns, or for a long table a dict from a
            column to a list of its values.
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp932".
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.

    Returns:
        A series like that of `read_prices`, in the file's own unit. `attrs["unit"]` is the unit of power or energy
        that the file names, such as "MW" or "kWh", or None. Negative night values are kept. A file with months and
        days but no year has `attrs["typical_year"]`.

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.
    """
    stamp_zone = site_zone(timezone)
    plant_zone = site_zone(site_timezone)
    request = Request(
        "solar",
        stamp_zone or plant_zone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        is_assumed=stamp_zone is None,
    )
    wanted = Wanted(
        column=column,
        time_column=time_column,
        marks=request.choice("stamps", stamps, "start", "end"),
        cumulative=cumulative,
        sum_of=checked_sum(sum_of, column, request),
        site=plant_zone,
    )
    return read_series(path_or_paths, where, wanted, request)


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
    sum_of: SumOf | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.Series:
    """Read a building's meter export as mean power in kW: NEM12, Green Button XML, or what `read_prices` takes.

    Args:
        path_or_paths: A path, a DataFrame, a Series, or a list of them. Their rows are joined.
        column: The column of power, energy or readings, by its header or a part of only that header.
        where: A dict from a column to a value, or to a list of values. It keeps one meter of a long table.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". Stamps that name no zone are read
            in it, and the result is given in it.
        time_column: The column of stamps, or a pair: the date, and the time or hour.
        stamps: Whether a stamp marks its interval's "start" or "end".
        unit: That of the file's numbers, if it names none: "kW", "W" or "MW" for mean power, and "kWh", "Wh" or "MWh"
            for energy.
        cumulative: Whether the numbers are a meter's running total. By default the numbers and the header tell.
        sum_of: The parts to add up, such as day and night registers or several meters: a list of columns, or for a
            long table a dict from a column to a list of its values.
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp932".
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.

    Returns:
        A series like that of `read_prices`, with the mean power in each interval, in kW.

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.
    """
    request = Request(
        "load", site_zone(timezone), date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    wanted = Wanted(
        column=column,
        time_column=time_column,
        marks=request.choice("stamps", stamps, "start", "end"),
        unit=request.choice("unit", unit, "kW", "kWh", "W", "Wh", "MW", "MWh"),
        cumulative=cumulative,
        sum_of=checked_sum(sum_of, column, request),
    )
    return read_series(path_or_paths, where, wanted, request)


def read_carbon(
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
    """Read the carbon intensity of the grid's power, from the kinds of file that `read_prices` takes.

    Args:
        path_or_paths: A path, a DataFrame, a Series, or a list of them. Their rows are joined.
        column: The column of intensities, by its header or a part of only that header. By default what happened is
            preferred to a forecast, direct emissions to a life cycle's, and consumed power to generated.
        where: A dict from a column to a value, or to a list of values. It keeps one series of a long table.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". The result is given in it, and stamps
            that name no zone are read in it, unless their publisher is known to keep UTC.
        time_column: The column of stamps, or a pair: the date, and the time or hour.
        stamps: Whether a stamp marks its interval's "start" or "end".
        unit: That of the file's numbers, such as "g/kWh", "kg/MWh" or "lb/MWh".
        date_order: "dmy" or "mdy", for dates such as 01/02/2024.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a file that is not Unicode, such as "cp932".
        sheet: A workbook's sheet, by name or by position from 0, or the key of a list in JSON.

    Returns:
        A series like that of `read_prices`, in kg/kWh. Its notes say which column was taken.

    Raises:
        InputError: A file is unreadable or ambiguous. The message names every option that it needs.
    """
    request = Request(
        "carbon", site_zone(timezone), date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    if unit is not None:
        kg_per_kwh(unit, "unit")
    wanted = Wanted(column, time_column, request.choice("stamps", stamps, "start", "end"), unit)
    return read_series(path_or_paths, where, wanted, request)
