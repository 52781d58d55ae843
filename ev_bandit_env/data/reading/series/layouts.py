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
from ev_bandit_env.data.reading.series.series_columns import side
from ev_bandit_env.data.reading.spelling.dates import is_date
from ev_bandit_env.data.reading.tables.header import HOUR_LABEL, is_hour_label
from ev_bandit_env.data.reading.tables.table import Table, as_label, plain_numbers, unique_names

_DATE_PARTS = (r"^(year|yr|jahr|ano|anno|annee)$", r"^(month|monat|mes|mese|mois)$", r"^(day|tag|dia|giorno|jour)$")
_TITLE_DATE = re.compile(r"(?<![\d/.-])(\d{1,4}[-/.]\d\d?[-/.]\d{2,4})(?!\d|\W{0,3}T?\d\d?:\d\d)")
_ISSUED = rf"{vocabulary.BOOKKEEPING}|issued|generated|download|printed|emitido|emision|erstellt|\bstand\b"
_STAND_IN_YEAR, _STAND_IN_LEAP_YEAR = 2001, 2004


def with_date(table: Table, request: Request) -> Table:
    """Give a table with no dates a column of them: from its year, month and day, or else from its title."""
    if table.of_kind("stamp", "date"):
        return table
    year, month, day = (_date_part(table, pattern) for pattern in _DATE_PARTS)
    if month is None or day is None:
        dates = _title_date(table)
        if dates is None:
            return table
        request.report.note(f"The date of {table.source} is that in its title, {dates}.")
    elif year is not None:
        dates = year + "-" + month + "-" + day
    elif request.subject != "prices":
        is_leap = ((plain_numbers(month) == 2) & (plain_numbers(day) == 29)).any()
        stand_in = _STAND_IN_LEAP_YEAR if is_leap else _STAND_IN_YEAR
        request.report.note(f"There is no year, so this is a typical year. It is dated {stand_in}, and serves for any.")
        table, dates = replace(table, is_typical=True), f"{stand_in}-" + month + "-" + day
    else:
        return table
    name = unique_names([*table.names, "date"])[-1]
    return replace(table, frame=table.frame.assign(**{name: pd.Series(dates, table.frame.index, dtype=object)}))


def _date_part(table: Table, pattern: str) -> np.ndarray | None:
    names = saying(table.names, pattern)
    return np.array([as_label(text) for text in table.texts(names[0])], object) if names else None


def _title_date(table: Table) -> str | None:
    """The only date above the table, other than one of issue: that has a time of day, or follows a word for it."""
    found = set()
    for line in table.preamble:
        parts = _TITLE_DATE.split(line[:1000])
        labelled = zip(parts[::2], parts[1::2], strict=False)
        found |= {date for label, date in labelled if is_date(date) and not says(re.split(r"\d", label)[-1], _ISSUED)}
    return found.pop() if len(found) == 1 else None


def in_long_form(table: Table) -> Table:
    return _bare_hours(_hours_as_rows(table))


def _bare_hours(table: Table) -> Table:
    """Turn hours written like 'HE01' or 'H1' into numbers."""
    for name in saying(table.of_kind("text"), vocabulary.HOUR):
        if all(HOUR_LABEL.fullmatch(str(cell)) for cell in table.sample(name)):
            hours = pd.Series([text.strip(ascii_letters + " _") for text in table.texts(name)], dtype=object)
            table = replace(table, frame=table.frame.assign(**{name: hours}))
    return table


def _hours_as_rows(table: Table) -> Table:
    """Turn a row for each day, with a column for each hour, into a row for each hour."""
    hours = [name for name in table.names if is_hour_label(name)]
    if len(hours) < 23 or not table.of_kind("date"):
        return table
    others = [name for name in table.names if name not in hours]
    kept = [name for name in others if table.kind(name) != "number" or says(name, vocabulary.COUNTER)]
    labels = [HOUR_LABEL.fullmatch(name) for name in hours]
    word = (labels[0] and labels[0]["word"]) or ""
    names = unique_names([*kept, "hour ending" if side(word) == "end" else "hour", "value"])
    times = np.array([label["number"] if label else name for label, name in zip(labels, hours, strict=True)], object)
    columns = [table.frame[name].to_numpy().repeat(len(hours)) for name in kept]
    columns += [np.tile(times, len(table)), table.frame[hours].to_numpy().ravel()]
    return replace(table, frame=pd.DataFrame(dict(zip(names, columns, strict=True)), dtype=object))
