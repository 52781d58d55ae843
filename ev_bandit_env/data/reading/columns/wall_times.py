"""From the cells of a time column to wall-clock times."""

import re

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import DAY, HOUR, fields, is_date
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import EPOCH_SCALES, EPOCH_SECONDS, SERIAL_DAYS, Table, plain_numbers
from ev_bandit_env.support.errors import InputError

FIRST_YEAR = 1980
LAST_YEAR = 2199
_SERIAL_1970 = 25_569  # a spreadsheet's number for 1 January 1970
_LONGEST_SPAN_SECONDS = 8e9  # about 250 years; a 64-bit count of nanoseconds holds little more
_ORDERS = {"dmy": "day first", "mdy": "month first"}
_YEAR_LAST = re.compile(r"(?<![\d/.-])\d\d?[-/.] ?\d\d?[-/.]")


def seconds(values: pd.Series) -> pd.Series:
    """Seconds as time spans, to the microsecond. Values that are not finite or span centuries are NaT."""
    usable = values.where(values.abs() < _LONGEST_SPAN_SECONDS)
    microseconds = (usable * 1e6).round()
    spans = microseconds.fillna(0).to_numpy(np.int64).astype("timedelta64[us]")
    return pd.Series(spans.astype("timedelta64[ns]"), index=values.index).where(microseconds.notna())


def survey_date_order(tables: list[Table], request: Request) -> None:
    """Record which orders of day and month the files prove, for those among them that prove none."""
    for table in tables:
        for name in table.of_kind("stamp", "date"):
            if any(_YEAR_LAST.search(str(cell)) for cell in table.sample(name)):
                parts = fields(np.array(table.labels(name), dtype=object))
                request.proven_orders.update(_proofs(parts))


def read_stamps(table: Table, names: list[str], request: Request) -> pd.DataFrame:
    """The times in one column, or in a date column and a clock column.

    The result has a row for each of the table's, and these columns:

    - `wall`: the date and time as written, with no zone.
    - `clock`: its seconds from midnight, up to 24:00.
    - `offset`, in seconds east of UTC, and `label`: the zone written with it.
    - `length`: the seconds that a range spans.
    """
    texts = table.texts(names[0])
    parts = fields(texts)
    midnight = _dates(table, names[0], texts, parts, request)
    if not any(map(is_date, table.sample(names[0]))):
        midnight = _numeric_dates(texts, parts)
    if request.date_order == "swapped":
        request.report.note("Day and month are exchanged in dates up to the 12th, as was asked for.")
        midnight = swapped(midnight)
    if len(names) == 2:
        parts = _clocks(table, names[1])
        clock = parts["clock"]
    else:
        clock = parts["clock"].fillna(0)  # Spreadsheets leave 00:00 off a date.
    wall = midnight + seconds(clock)
    _check_readable(table, names, texts, wall, request)
    length = (parts["until"] - clock) % DAY
    labels = _labels(table, names[0], parts["abbreviation"])
    return pd.DataFrame({"wall": wall, "clock": clock, "offset": parts["offset"], "label": labels, "length": length})


def _proofs(parts: pd.DataFrame) -> dict[str, int]:
    """For each order of day and month that some date proves, the position of such a date."""
    left = parts["left"]
    right = parts["right"]
    proves = {
        "dmy": left.between(13, 31) & (right <= 12),
        "mdy": right.between(13, 31) & (left <= 12),
    }
    return {order: int(rows.argmax()) for order, rows in proves.items() if rows.any()}


def _date_order(place: str, texts: np.ndarray, parts: pd.DataFrame, request: Request) -> str:
    """The order that the caller gave, or that the column proves, or that other columns do, or that dots suggest."""
    proofs = {order: texts[row] for order, row in _proofs(parts).items()}
    option = f"{request.option('date_order')} 'dmy' or 'mdy'"
    if request.date_order in _ORDERS:
        if proofs and request.date_order not in proofs:
            raise InputError(
                f"{place} holds {listing(proofs.values())}, which is not {_ORDERS[request.date_order]}. "
                f"Correct {request.option('date_order')}.{request.own_flag_hint('date_order')}"
            )
        return str(request.date_order)
    if len(proofs) > 1:
        raise InputError(
            f"{place} has both day-first and month-first dates: {listing(proofs.values())}. No one order is right "
            "for those up to the 12th, so export it again with one."
        )
    ambiguous = parts["left"].notna() & (parts["left"] != parts["right"])
    if not ambiguous.any():
        return "dmy"

    orders = set(proofs) or request.proven_orders
    reason = "as those past the 12th show"
    if not orders and parts["dotted"][ambiguous].all():
        orders = {"dmy"}
        reason = "as is usual with dots"
    if len(orders) != 1:
        example = quoted(texts[ambiguous.argmax()])
        request.report.ask("date_order", f"In {place}, {example} may be day first or month first. Give {option}.")
        return "dmy"
    (order,) = orders
    request.report.note(f"Dates are {_ORDERS[order]}, {reason}.")
    return order


def _dates(table: Table, name: str, texts: np.ndarray, parts: pd.DataFrame, request: Request) -> pd.Series:
    """The midnights of written dates."""
    order = _date_order(f"{quoted(name)} of {table.source}", texts, parts, request)
    day = parts["day"].fillna(parts["left" if order == "dmy" else "right"])
    month = parts["month"].fillna(parts["right" if order == "dmy" else "left"])
    return calendar_dates(parts["year"], month, day)


def calendar_dates(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """The midnights of these dates; NaT for those that the calendar lacks."""
    in_range = year.between(FIRST_YEAR, LAST_YEAR) & month.between(1, 12) & day.between(1, 31)
    months_since_1970 = ((year - 1970) * 12 + month - 1).where(in_range, 0)
    days_into_month = (day - 1).where(in_range, 0)
    months = months_since_1970.to_numpy(np.int64).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + days_into_month.to_numpy(np.int64)
    stays_in_month = dates.astype("datetime64[M]") == months  # 30 February would spill into March.
    return pd.Series(dates.astype("datetime64[ns]"), index=year.index).where(in_range & stays_in_month)


def swapped(wall: pd.Series) -> pd.Series:
    """The times with day and month exchanged, wherever that gives a date."""
    time_of_day = wall - wall.dt.normalize()
    exchanged = calendar_dates(wall.dt.year, month=wall.dt.day, day=wall.dt.month) + time_of_day
    return exchanged.fillna(wall)


def _numeric_dates(texts: np.ndarray, parts: pd.DataFrame) -> pd.Series:
    """The midnights of spreadsheet days or of Unix times. Their clocks and offsets are written into `parts`."""
    values = plain_numbers(texts)
    since_1970 = ((values - _SERIAL_1970) * DAY).round().where(values.between(*SERIAL_DAYS))
    parts["offset"] = np.where(since_1970.isna(), 0.0, np.nan)  # A Unix time is in UTC, and a spreadsheet's in no zone.
    for scale in EPOCH_SCALES:
        unix_time = values / scale
        since_1970 = since_1970.fillna(unix_time.where(unix_time.between(*EPOCH_SECONDS)))
    parts["clock"] = since_1970 % DAY
    return pd.Timestamp(0) + seconds(since_1970 - parts["clock"])


def _clocks(table: Table, name: str) -> pd.DataFrame:
    """Clock times. Where the column holds numbers, they are fractions of a day or digits such as 930 for 09:30."""
    texts = table.texts(name)
    parts = fields(texts)
    if table.kind(name) == "number":
        values = plain_numbers(texts)
        if values.max() <= 1:
            parts["clock"] = (values * DAY).round().where(values >= 0)
        elif values.max() >= 100:
            hours = values // 100
            minutes = values % 100
            valid = values.between(0, 2400) & (minutes < 60)
            parts["clock"] = (hours * HOUR + minutes * 60).where(valid)
    return parts


def _check_readable(table: Table, names: list[str], texts: np.ndarray, wall: pd.Series, request: Request) -> None:
    """Cells that are no times get a note, or an error if they outnumber those that are."""
    failed = wall.isna().to_numpy()
    if not failed.any():
        return
    written = pd.Series(texts[failed], dtype=object)
    if len(names) == 2:
        written = (written + " " + table.texts(names[1])[failed]).str.strip()
    unreadable = [text for text in written if text.lower() not in MISSING]
    n_readable = len(wall) - failed.sum()
    if len(unreadable) > n_readable:
        raise InputError(
            f"{listing(names)} of {table.source} holds {quoted(unreadable[0])}, which is not a date and time from "
            f"{FIRST_YEAR} to {LAST_YEAR}. Name another column, or write it like '2024-01-31 18:00'."
        )
    if unreadable:
        request.report.note(f"{listing(names)} has cells that are not times, such as {quoted(unreadable[0])}.")


def _labels(table: Table, name: str, written: pd.Series) -> np.ndarray:
    """The zone that each row names: in the stamp, or else in the zone column that goes with it."""
    labels = written.to_numpy(object)
    columns = [
        other for other in saying(table.names, vocabulary.ZONE) if table.kind(other) in ("text", "number", "clock")
    ]
    if not columns:
        return labels
    # A log may have one zone column for its starts and another for its ends.
    ending = f"{vocabulary.END}|{vocabulary.PLUG_OUT}"
    matching = saying(columns, ending) if says(name, ending) else not_saying(columns, ending)
    zone_column = (matching or columns)[0]
    return np.where(labels != "", labels, table.texts(zone_column))
