"""NEM12, the format of interval meter data in Australia's National Electricity Market.

Each line is a record, whose first field is its type. A 200 opens a channel of one connection point, which is known by
its National Metering Identifier (NMI). A 300 holds a day of that channel, and a 400 the quality of part of that day.
"""

import csv
import datetime as dt
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ev_bandit_env.data.reading.common.limits import Budget
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.spelling.dates import DAY, HOUR
from ev_bandit_env.data.reading.spelling.numerals import is_number
from ev_bandit_env.data.reading.spelling.zones import standard_time
from ev_bandit_env.data.reading.tables.channels import channel_table
from ev_bandit_env.data.reading.tables.table import Channel, Flow, Table
from ev_bandit_env.support.errors import InputError

# Some downloads lack the 100 record, and begin with a channel and its first day.
_OPENING = re.compile(
    r'^[ "]*(?:100[ "]*([,;\t|])[ "]*NEM1[23]\b|200[ "]*([,;\t|]).*\n\s*[ "]*300[ "]*\2[ "]*[0-9]{8}\b)',
    re.IGNORECASE | re.MULTILINE,
)
_HEAD_CHARACTERS = 4000  # the first record must begin within this many
_MARKET_TIME = dt.timezone(dt.timedelta(hours=10))
_WESTERN_TIME = dt.timezone(dt.timedelta(hours=8))
_FLOWS: dict[str, Flow] = {"E": "import", "B": "export", "N": "net"}  # by the first letter of a channel's name
_UNIT = re.compile(r"(?P<prefix>[km]?)w(?P<hours>h?)")
_POWER_OF_TEN = {"": -3, "k": 0, "m": 3}  # that makes kW or kWh
_QUALITY = re.compile(r"[AEFNSV][0-9]{0,2}", re.IGNORECASE)
_ESTIMATED = ("E", "F", "S")  # an estimate, a final substitute and a substitute
_NULL = "N"
_CHANNEL_FIELDS = 9  # in a 200 record, up to the length of its intervals
_UPDATED_AFTER_QUALITY = 3  # in a 300 record, the fields from the quality to the time of the last update


class _Stream(NamedTuple):
    """What a 200 record says."""

    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass
class _Day:
    """What a 300 record says, with its 400 records."""

    date: dt.date
    values: list[str]
    flags: list[str]  # for each interval, the first letter of its quality
    updated: str


def is_nem12(text: str) -> bool:
    return _OPENING.search(text[:_HEAD_CHARACTERS]) is not None


def read_nem12(source: str, text: str, request: Request, budget: Budget) -> list[Table]:
    """A table for each channel."""
    streams: dict[_Stream, list[_Day]] = defaultdict(list)
    stream = None
    kind = ""
    for line, record in _records(source, text, budget):
        kind = record[0]
        try:
            if kind == "200":
                stream = _stream(record)
            elif kind == "300" and stream:
                streams[stream].append(_day(record, stream.minutes))
            elif kind == "400" and stream and streams.get(stream):
                _mark_quality(streams[stream][-1], record)
            elif kind not in ("100", "500", "900"):
                raise ValueError(f"a record of type {quoted(kind)} does not belong here")
        except ValueError as error:
            raise InputError(f"Line {line:,} of {source} is not valid NEM12: {error}. Download it again.") from None
    if not streams:
        raise InputError(f"{source} is a NEM12 file with no day of readings. Download it again, for other dates.")
    if kind != "900":
        request.report.warn(f"{source} lacks the 900 record that closes a NEM12 file, so it may be cut short.")
    zone = _zone(request)
    return [_table(source, stream, _latest(days, request), zone) for stream, days in streams.items()]


def _records(source: str, text: str, budget: Budget) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not blank, with the number of its line."""
    opening = _OPENING.search(text)
    assert opening is not None
    if opening[0].upper().endswith("NEM13"):
        raise InputError(f"{source} is NEM13, whose readings are months apart. Ask for interval data, in NEM12.")
    separator = opening[1] or opening[2]
    budget.spend(source, cells=text.count(separator) + text.count("\n"))
    lines_before = text.count("\n", 0, opening.start())
    reader = csv.reader(io.StringIO(text[opening.start() :]), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            record = [field.strip() for field in row]
            if any(record):
                yield lines_before + reader.line_num, record
    except csv.Error as error:
        raise InputError(f"{source} is not valid NEM12 ({error}). Download it again.") from None


def _whole(text: str, what: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,4}", text) or not 1 <= int(text) <= most:
        raise ValueError(f"{what} is {quoted(text)}, and not from 1 to {most:,}")
    return int(text)


def _stream(record: list[str]) -> _Stream:
    if len(record) < _CHANNEL_FIELDS:
        raise ValueError("the 200 record ends before the length of its intervals")
    _, nmi, _, _, suffix, _, _, unit, length = record[:_CHANNEL_FIELDS]
    minutes = _whole(length, "the length of an interval", most=60)
    if 60 % minutes:
        raise ValueError(f"intervals of {minutes} minutes do not make up an hour")
    return _Stream(nmi, suffix.upper(), unit.lower(), minutes)


def _day(record: list[str], minutes: int) -> _Day:
    written, *fields = record[1:] or [""]
    try:
        date = dt.date.fromisoformat(written)
    except ValueError:
        raise ValueError(f"{quoted(written)} is not a date like 20240131") from None
    n_intervals = DAY // (60 * minutes)
    flagged = (position for position, field in enumerate(fields) if _QUALITY.fullmatch(field))
    n_values = next(flagged, None) or sum(map(is_number, fields))
    if n_values != n_intervals:
        raise ValueError(f"the day has {n_values:,} values, where intervals of {minutes} minutes make {n_intervals}")
    after = fields[n_values:] + [""] * (_UPDATED_AFTER_QUALITY + 1)
    return _Day(date, fields[:n_values], [after[0][:1].upper()] * n_values, after[_UPDATED_AFTER_QUALITY])


def _mark_quality(day: _Day, record: list[str]) -> None:
    first, last, quality, *_ = [*record[1:], "", "", ""]
    start = _whole(first, "the first interval", most=len(day.flags)) - 1
    stop = _whole(last, "the last interval", most=len(day.flags))
    day.flags[start:stop] = [quality[:1].upper()] * (stop - start)


def _latest(days: list[_Day], request: Request) -> list[_Day]:
    """One version of each day: that which was updated last, or else that which is listed last."""
    latest = {day.date: day for day in sorted(days, key=lambda day: day.updated)}
    revised = [day.date for day in days if day.values != latest[day.date].values]
    if revised:
        request.report.warn(f"Some days have several versions, the first on {min(revised)}. The latest is kept.")
    return [latest[date] for date in sorted(latest)]


def latest_days(tables: list[Table], request: Request) -> list[Table]:
    """Without the days that have a later version in another file, or at another length of interval."""
    latest: dict[tuple[str, str, dt.date], str] = defaultdict(str)
    for channel in (table.channel for table in tables if table.channel):
        for date, updated in channel.days:
            latest[channel.meter, channel.name, date] = max(latest[channel.meter, channel.name, date], updated)
    kept = []
    for table in tables:
        own = table.channel
        is_latest = [updated == latest[own.meter, own.name, date] for date, updated in own.days] if own else []
        if own and not all(is_latest):
            first, _ = own.days[is_latest.index(False)]
            request.report.note(f"Some days of {table.source} give way to a later version, the first on {first}.")
            table = table.rows(np.repeat(is_latest, len(table) // len(is_latest)))
        kept.append(table)
    return [table for table in kept if len(table) or not table.channel]


def _zone(request: Request) -> dt.timezone:
    if request.zone and standard_time(request.zone) == _WESTERN_TIME:
        request.report.warn(
            f"NEM12 is read in the site's {_WESTERN_TIME}, since Western Australia is outside the national market. "
            f"If its times are that market's, give {request.own_option('timezone')} '+10:00'."
        )
        return _WESTERN_TIME
    request.report.note(f"NEM12 is read in market time, which is {_MARKET_TIME} all year.")
    return _MARKET_TIME


def _table(source: str, stream: _Stream, days: list[_Day], zone: dt.timezone) -> Table:
    length = 60 * stream.minutes
    midnights = np.array([dt.datetime.combine(day.date, dt.time(), zone).timestamp() for day in days], np.int64)
    flags = [flag for day in days for flag in day.flags]
    values = [value for day in days for value in day.values]
    unit = _UNIT.fullmatch(stream.unit)
    channel = Channel(
        meter=stream.nmi,
        name=stream.suffix,
        flow=_FLOWS.get(stream.suffix[:1], "other") if unit else "other",
        n_estimated=sum(flag in _ESTIMATED for flag in flags),
        days=tuple((day.date, day.updated) for day in days),
    )
    return channel_table(
        source,
        channel,
        meter_header="NMI",
        value_header=f"value (kW{unit['hours']})" if unit else f"value ({stream.unit})",
        starts=np.add.outer(midnights, np.arange(0, 24 * HOUR, length)).ravel(),
        lengths=length,
        texts=["" if flag == _NULL else value for value, flag in zip(values, flags, strict=True)],
        power_of_ten=_POWER_OF_TEN[unit["prefix"]] if unit else 0,
    )
