"""The spellings of dates, clock times and ranges, taken apart into numeric fields."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.vocabulary import words
from ev_bandit_env.data.reading.spelling.shapes import by_shape, characters, digits_at, shape_of

DAY = 86_400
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
    rf"{_WEEKDAY}(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)(?!0)[日.]?",
    rf"{_WEEKDAY}(?P<left>00?)(?:(?P<dotted>\.) ?|[-/])(?P<right>00?)[-/.] ?{_YEAR}",
    rf"{_WEEKDAY}{_NTH}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_NTH}[-/, ]+{_YEAR}(?!:)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_CLOCKS = _patterns(
    rf"(?P<hour>00?)[:h](?P<minute>00)(?::{_SECONDS})?(?:{_HALF}| ?(?:uhr|h)\b)?",
    rf"(?P<hour>00?)(?:\.(?P<minute>00))?{_HALF}",
)
_CLOCKS_AFTER_DATE = _CLOCKS + _patterns(
    rf"(?P<hour>00?)\.(?P<minute>00)(?:\.{_SECONDS})?",
    rf"(?P<hour>00)(?P<minute>00)(?:{_SECONDS})?",
    r"(?P<hour>00?)",
)
_JOINTS = _patterns(r"(?:,? at | - |, ?|[ T_:])?")
_ZONES = _patterns(
    r" ?\(?(?:UTC|GMT)? ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?\)?"
    r"(?: [A-Z]{3,4}\b| ?\[[\w/]+\]| \([^()]+\))?(?= |/|$)",
    r" ?\(?(?P<abbreviation>Z|UTC|GMT|[A-Z]{1,3}T|ME[S]?Z)\b\)?",
)
_DASHES = _patterns(r" ?(?:[-\u2013\u2014/~]|to|bis) ?")
_HOUR_RANGE = re.compile(r"(?P<hour>00?) ?[-\u2013] ?(?P<until>00?)")


@dataclass
class Moment:
    """Where one shape keeps each field of one date or time, and the words that it holds."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    position: int = 0

    def take(self, shape: str, patterns: list[re.Pattern[str]]) -> bool:
        """Move past the first of `patterns` that matches here."""
        match = next(filter(None, (pattern.match(shape, self.position) for pattern in patterns)), None)
        if match:
            found = {name: text for name, text in match.groupdict().items() if text}
            self.spans |= {name: match.span(name) for name, text in found.items() if text[0] == "0"}
            self.texts |= {name: text for name, text in found.items() if text[0] != "0"}
            self.position = match.end()
        return match is not None


def _moment(shape: str, position: int) -> Moment | None:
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
    if hours := _HOUR_RANGE.fullmatch(shape):
        return Moment({"hour": hours.span("hour")}), Moment({"hour": hours.span("until")})
    start = _moment(shape, 0)
    if start is None or start.position == len(shape):
        return (start,) if start else ()
    end = _moment(shape, start.position) if start.take(shape, _DASHES) else None
    return (start, end) if end and end.position == len(shape) else ()


def is_date(cell: str | float) -> bool:
    """Whether a cell starts with a date. Bare digits count only if they begin like a year and a month."""
    if not isinstance(cell, str) or (cell[:8].isdigit() and not re.match(r"(19|20)\d\d(0\d|1[012])[0-3]", cell)):
        return False
    moments = _moments(shape_of(cell))
    return bool(moments) and "year" in moments[0].spans


def is_clock(cell: str | float) -> bool:
    moments = _moments(shape_of(cell)) if isinstance(cell, str) else ()
    return bool(moments) and "year" not in moments[0].spans


def fields(texts: np.ndarray) -> pd.DataFrame:
    """One row of fields for each text, NaN where it has none.

    `left` and `right` are the day and month of a date such as 01/02/2024, in an order still unknown. `clock` and
    `until` (the end of a range) are in seconds from midnight, and `offset` is in seconds east of UTC.
    """
    codes, distinct = pd.factorize(texts)
    names = ("year", "month", "day", "left", "right", "dotted", "clock", "until", "offset")
    columns = {name: np.full(len(distinct), np.nan) for name in names}
    columns["abbreviation"] = np.full(len(distinct), "", dtype=object)
    for shape, rows in by_shape(distinct):
        if moments := _moments(shape):
            for name, values in _fields_of(moments, characters(distinct[rows])).items():
                columns[name][rows] = values
    return _dashes_as_ranges(pd.DataFrame(columns)).take(codes).reset_index(drop=True)


def _fields_of(moments: tuple[Moment, ...], codes: np.ndarray) -> dict[str, np.ndarray | float | str]:
    spans, texts = moments[0].spans, moments[0].texts
    found: dict[str, np.ndarray | float | str] = {
        name: digits_at(codes, spans[name]) for name in ("month", "day", "left", "right") if name in spans
    }
    found |= {"clock": _clock(moments[0], codes), "dotted": "dotted" in texts}
    if "year" in spans:
        year = digits_at(codes, spans["year"])
        found["year"] = year + (2000 if np.ptp(spans["year"]) == 2 else 0)
    if "name" in texts:
        found["month"] = _MONTHS[words(texts["name"])]
    if "sign" in texts:
        offset = 3600 * _number(moments[0], codes, "zone_hour") + 60 * _number(moments[0], codes, "zone_minute")
        found["offset"] = offset if texts["sign"] == "+" else -offset
    if len(moments) == 2:
        found["until"] = _clock(moments[1], codes)
    return found | {"abbreviation": texts.get("abbreviation", "").upper()}


def _number(moment: Moment, codes: np.ndarray, name: str) -> np.ndarray:
    return digits_at(codes, moment.spans[name]) if name in moment.spans else np.zeros(len(codes))


def _clock(moment: Moment, codes: np.ndarray) -> np.ndarray:
    """Seconds from midnight: NaN without a clock, infinite for an impossible one."""
    if "hour" not in moment.spans:
        return np.full(len(codes), np.nan)
    hour, minute, second, fraction = (_number(moment, codes, name) for name in ("hour", "minute", "second", "fraction"))
    if "half" in moment.texts:
        hour = np.where(hour > 12, hour, hour % 12 + (12 if moment.texts["half"] in "pP" else 0))
    clock = 3600 * hour + 60 * minute + second + fraction / 10.0 ** np.ptp(moment.spans.get("fraction", (0, 0)))
    return np.where((clock <= DAY) & (minute < 60) & (second <= 60), clock, np.inf)


def _dashes_as_ranges(parts: pd.DataFrame) -> pd.DataFrame:
    """In '07:00-08:00' the tail is an offset, unless it moves along with the clock: then it ends a range."""
    dashed = parts[parts["offset"] <= 0]
    length = (-dashed["offset"] - dashed["clock"]) % DAY
    if dashed["offset"].nunique() > 1 and (dashed["year"].isna().all() or length.between(1, 3600).mean() > 0.9):
        parts.loc[dashed.index, "until"] = -dashed["offset"]
        parts.loc[dashed.index, "offset"] = np.nan
    return parts
