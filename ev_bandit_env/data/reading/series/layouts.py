"""From the ways in which a file spreads out its dates and hours to one date and one time in each row."""

import re
from dataclasses import replace
from string import ascii_letters

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.series.day_rows import intervals_as_rows
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.tables.header import HOUR_LABEL
from ev_bandit_env.data.reading.tables.table import Table, as_label, plain_numbers, unique_names

_YEAR = r"^(year|yr|jahr|ano|anno|annee)$"
_MONTH = r"^(month|monat|mes|mese|mois)$"
_DAY = r"^(day|tag|dia|giorno|jour)$"
# A date with no time of day after it.
_TITLE_DATE = re.compile(r"(?<![\d/.-])(\d{1,4}[-/.]\d\d?[-/.]\d{2,4})(?!\d|\W{0,3}T?\d\d?:\d\d)")
_ISSUED = rf"{vocabulary.BOOKKEEPING}|issued|generated|download|printed|emitido|emision|erstellt|\bstand\b"
_LONGEST_TITLE = 1000  # characters
_STAND_IN_YEAR = 2001  # the date of a typical year
_STAND_IN_LEAP_YEAR = 2004


def with_date(table: Table, request: Request) -> Table:
    """Give a table with no dates a column of them: from its year, month and day, or else from its title."""
    if table.of_kind("stamp", "date"):
        return table
    year = _date_part(table, _YEAR)
    month = _date_part(table, _MONTH)
    day = _date_part(table, _DAY)
    if month is None or day is None:
        dates = _title_date(table)
        if dates is None:
            return table
        request.report.note(f"The date of {table.source} is that in its title, {dates}.")
    elif year is not None:
        dates = year + "-" + month + "-" + day
    elif request.subject in ("load", "solar"):
        is_leap = ((plain_numbers(month) == 2) & (plain_numbers(day) == 29)).any()
        stand_in = _STAND_IN_LEAP_YEAR if is_leap else _STAND_IN_YEAR
        request.report.note(f"There is no year, so this is a typical year. It is dated {stand_in}, and serves for any.")
        table = replace(table, is_typical=True)
        dates = f"{stand_in}-" + month + "-" + day
    else:
        return table
    unused_name = unique_names([*table.names, "date"])[-1]
    return table.with_column(unused_name, pd.Series(dates, table.frame.index, dtype=object))


def _date_part(table: Table, pattern: str) -> np.ndarray | None:
    names = saying(table.names, pattern)
    return np.array([as_label(text) for text in table.texts(names[0])], object) if names else None


def _title_date(table: Table) -> str | None:
    """The only date above the table, other than one of issue: that has a time of day, or follows a word for it."""
    found = set()
    for line in table.preamble:
        parts = _TITLE_DATE.split(line[:_LONGEST_TITLE])  # text, date, text, date, ..., text
        for text_before, date in zip(parts[::2], parts[1::2], strict=False):
            label = re.split(r"\d", text_before)[-1]  # the words since the last number
            if is_date(date) and not says(label, _ISSUED):
                found.add(date)
    return found.pop() if len(found) == 1 else None


def in_long_form(table: Table, column: str | None, request: Request) -> Table:
    """The table with a row for each interval, and with numbered hours as plain numbers."""
    return _bare_hours(intervals_as_rows(table, column, request))


def _bare_hours(table: Table) -> Table:
    """Turn hours written like 'HE01' or 'H1' into numbers."""
    for name in saying(table.of_kind("text"), vocabulary.HOUR):
        if all(HOUR_LABEL.fullmatch(str(cell)) for cell in table.sample(name)):
            hours = pd.Series([text.strip(ascii_letters + " _") for text in table.texts(name)], dtype=object)
            table = table.with_column(name, hours)
    return table
