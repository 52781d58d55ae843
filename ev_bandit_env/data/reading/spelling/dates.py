"""The spellings of dates, clock times and ranges, taken apart into numeric fields."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.vocabulary import words
from ev_bandit_env.data.reading.spelling.shapes import by_shape, characters, digits_at, shape_of

HOUR = 3600  # seconds
DAY = 24 * HOUR
_MOSTLY_RANGES = 0.9  # the share of cells like '07:00-08:00' that must read as short ranges for all to be ranges
_MONTH_NAMES = (
    "jan januar january janv janvier ene enero gen gennaio januari",
    "feb februar february fev fevr fevrier febrero febbraio februari",
    "mar march marz mrz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maj",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember decembre dic diciembre dicembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}


def _patterns(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in patterns]


# These match shapes, in which every digit is 0.
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_NTH = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)(?!0)"
_HALF = r" ?(?P<half>[ap])\.? ?m\b\.?"
_SECONDS = r"(?P<second>00)(?:[.,](?P<fraction>0+))?"
_DATES = _patterns(
    # 2024-01-31
    rf"{_WEEKDAY}(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)(?!0)[日.]?",
    # 31.01.2024 or 01/31/24
    rf"{_WEEKDAY}(?P<left>00?)(?:(?P<dotted>\.) ?|[-/])(?P<right>00?)[-/.] ?{_YEAR}",
    # 31 Jan 2024
    rf"{_WEEKDAY}{_NTH}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    # January 31st, 2024
    rf"{_WEEKDAY}{_NAME}[-/ ]{_NTH}[-/, ]+{_YEAR}(?!:)",
    # 2024-Jan-31
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
    # 20240131
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
# 18:30, 18h30, 6:30:15 pm or 6 pm
_CLOCKS = _patterns(
    rf"(?P<hour>00?)[:h](?P<minute>00)(?::{_SECONDS})?(?:{_HALF}| ?(?:uhr|h)\b)?",
    rf"(?P<hour>00?)(?:\.(?P<minute>00))?{_HALF}",
)
# 18.30, 1830 or 18, which on their own would be numbers
_CLOCKS_AFTER_DATE = _CLOCKS + _patterns(
    rf"(?P<hour>00?)\.(?P<minute>00)(?:\.{_SECONDS})?",
    rf"(?P<hour>00)(?P<minute>00)(?:{_SECONDS})?",
    r"(?P<hour>00?)",
)
_JOINTS = _patterns(r"(?:,? at | - |, ?|[ T_:])?")  # between a date and its time
# +01:00, GMT+0100 (Central European Time), CET+0100 or CET
_ZONES = _patterns(
    r" ?\(?(?:UTC|GMT|(?:[A-Z]{1,3}T|MES?Z)(?= ?[-+]00:?00))? ?"
    r"(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?\)?"
    r"(?: [A-Z]{3,4}\b| ?\[[\w/]+\]| \([^()]+\))?(?= |/|$)",
    r" ?\(?(?P<abbreviation>Z|UTC|GMT|[A-Z]{1,3}T|ME[S]?Z)\b\)?",
)
_DASHES = _patterns(r" ?(?:[-\u2013\u2014/~]|to|bis) ?")  # between the two ends of a range
_HOUR_RANGE = re.compile(r"(?P<hour>00?) ?[-\u2013] ?(?P<until>00?)")  # 7-8
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]")  # matches a cell, not a shape


@dataclass
class Moment:
    """One date or time in a shape, as far as it has been parsed."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # where each field of digits starts and stops
    texts: dict[str, str] = field(default_factory=dict)  # the other fields, such as a month's name
    position: int = 0  # where parsing goes on

    def take(self, shape: str, patterns: list[re.Pattern[str]]) -> bool:
        """Move past the first of `patterns` that matches here, and keep its fields. False if none matches."""
        for pattern in patterns:
            match = pattern.match(shape, self.position)
            if match:
                self._keep(match)
                return True
        return False

    def _keep(self, match: re.Match[str]) -> None:
        for name, text in match.groupdict().items():
            if not text:
                continue
            if text.startswith("0"):
                self.spans[name] = match.span(name)
            else:
                self.texts[name] = text
        self.position = match.end()

    def digit_count(self, name: str) -> int:
        start, stop = self.spans.get(name, (0, 0))
        return stop - start


def _moment(shape: str, position: int) -> Moment | None:
    """The date, the time or both that begin at `position`."""
    moment = Moment(position=position)
    dated = moment.take(shape, _DATES)
    if "name" in moment.texts and words(moment.texts["name"]) not in _MONTHS:
        return None
    if dated:
        moment.take(shape, _JOINTS)
    if moment.take(shape, _CLOCKS_AFTER_DATE if dated else _CLOCKS):
        moment.take(shape, _ZONES)
    return moment if moment.spans else None


@lru_cache(maxsize=4096)
def _moments(shape: str) -> tuple[Moment, ...]:
    """One moment for a stamp, two for a range, none for any other text."""
    hours = _HOUR_RANGE.fullmatch(shape)
    if hours:
        return Moment({"hour": hours.span("hour")}), Moment({"hour": hours.span("until")})
    start = _moment(shape, 0)
    if start is None:
        return ()
    if start.position == len(shape):
        return (start,)
    if not start.take(shape, _DASHES):
        return ()
    end = _moment(shape, start.position)
    if end is None or end.position != len(shape):
        return ()
    return start, end


def is_date(cell: str | float) -> bool:
    """Whether a cell starts with a date. Bare digits count only if they begin like a year and a month."""
    if not isinstance(cell, str):
        return False
    if cell[:8].isdigit() and not _COMPACT_DATE.match(cell):
        return False
    moments = _moments(shape_of(cell))
    return bool(moments) and "year" in moments[0].spans


def is_clock(cell: str | float) -> bool:
    """Whether a cell is a time of day with no date, or a range of such times."""
    moments = _moments(shape_of(cell)) if isinstance(cell, str) else ()
    return bool(moments) and "year" not in moments[0].spans


def fields(texts: np.ndarray) -> pd.DataFrame:
    """One row of fields for each text, NaN where it has none.

    The columns:

    - `year`, `month` and `day`.
    - `left` and `right`: the day and month of a date such as 01/02/2024, in an order still unknown. `dotted` says
      that it is written with dots.
    - `clock`, and `until` for the end of a range: seconds from midnight.
    - `offset`: seconds east of UTC. `abbreviation` is the zone's, or empty.
    """
    codes, distinct = pd.factorize(texts)
    names = ("year", "month", "day", "left", "right", "dotted", "clock", "until", "offset")
    columns = {name: np.full(len(distinct), np.nan) for name in names}
    columns["abbreviation"] = np.full(len(distinct), "", dtype=object)
    for shape, rows in by_shape(distinct):
        moments = _moments(shape)
        if moments:
            for name, values in _fields_of(moments, characters(distinct[rows])).items():
                columns[name][rows] = values
    parts = _dashes_as_ranges(pd.DataFrame(columns))
    return parts.take(codes).reset_index(drop=True)


def _fields_of(moments: tuple[Moment, ...], codes: np.ndarray) -> dict[str, np.ndarray | float | str]:
    """The fields of texts that share one shape. `codes` holds their characters, as [text, position]."""
    start = moments[0]
    found: dict[str, np.ndarray | float | str] = {
        "clock": _clock(start, codes),
        "dotted": "dotted" in start.texts,
        "abbreviation": start.texts.get("abbreviation", "").upper(),
    }
    for name in ("month", "day", "left", "right"):
        if name in start.spans:
            found[name] = _number(start, codes, name)
    if "year" in start.spans:
        century = 2000 if start.digit_count("year") == 2 else 0
        found["year"] = _number(start, codes, "year") + century
    if "name" in start.texts:
        found["month"] = _MONTHS[words(start.texts["name"])]
    if "sign" in start.texts:
        offset = HOUR * _number(start, codes, "zone_hour") + 60 * _number(start, codes, "zone_minute")
        found["offset"] = offset if start.texts["sign"] == "+" else -offset
    if len(moments) == 2:
        found["until"] = _clock(moments[1], codes)
    return found


def _number(moment: Moment, codes: np.ndarray, name: str) -> np.ndarray:
    """A field of digits in each text, or 0 if their shape lacks it."""
    return digits_at(codes, moment.spans[name]) if name in moment.spans else np.zeros(len(codes))


def _clock(moment: Moment, codes: np.ndarray) -> np.ndarray:
    """Seconds from midnight: NaN without a clock, infinite for an impossible one."""
    if "hour" not in moment.spans:
        return np.full(len(codes), np.nan)
    hour = _number(moment, codes, "hour")
    minute = _number(moment, codes, "minute")
    second = _number(moment, codes, "second")
    fraction = _number(moment, codes, "fraction") / 10.0 ** moment.digit_count("fraction")
    if "half" in moment.texts:
        afternoon = 12 if moment.texts["half"] in "pP" else 0
        hour = np.where(hour > 12, hour, hour % 12 + afternoon)
    clock = HOUR * hour + 60 * minute + second + fraction
    is_possible = (clock <= DAY) & (minute < 60) & (second <= 60)
    return np.where(is_possible, clock, np.inf)


def _dashes_as_ranges(parts: pd.DataFrame) -> pd.DataFrame:
    """In '07:00-08:00' the tail is an offset, unless it moves along with the clock: then it ends a range."""
    dashed = parts[parts["offset"] <= 0]
    until = -dashed["offset"]
    if until.nunique() <= 1:
        return parts
    length = (until - dashed["clock"]) % DAY
    has_no_dates = dashed["year"].isna().all()
    if has_no_dates or length.between(1, HOUR).mean() > _MOSTLY_RANGES:
        parts.loc[dashed.index, "until"] = until
        parts.loc[dashed.index, "offset"] = np.nan
    return parts
