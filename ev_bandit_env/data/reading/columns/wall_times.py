"""From the cells of a time column to wall-clock times."""

import re

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling.dates import DAY, fields, is_date
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import EPOCH_SECONDS, SERIAL_DAYS, Table, plain_numbers
from ev_bandit_env.support.errors import InputError

YEARS = (1980, 2199)
_SERIAL_1970 = 25_569
_ORDERS = {"dmy": "day first", "mdy": "month first"}


def seconds(values: pd.Series) -> pd.Series:
    """Seconds as time spans, to the microsecond. Values that are not finite or span centuries are NaT."""
    micro = (values.where(values.abs() < 8e9) * 1e6).round()
    spans = micro.fillna(0).to_numpy(np.int64).astype("m8[us]").astype("m8[ns]")
    return pd.Series(spans, index=values.index).where(micro.notna())


def survey_date_order(tables: list[Table], request: Request) -> None:
    """Record which orders of day and month the files prove, for those among them that prove none."""
    for table in tables:
        for name in table.of_kind("stamp", "date"):
            if any(re.search(r"(?<![\d/.-])\d\d?[-/.] ?\d\d?[-/.]", str(cell)) for cell in table.sample(name)):
                request.orders |= set(_proofs(fields(np.array(table.labels(name), dtype=object))))


def read_stamps(table: Table, names: list[str], request: Request) -> pd.DataFrame:
    """The times in one column, or in a date column and a clock column.

    `wall` is the time as written and `clock` its seconds from midnight, up to 24:00. `offset` (seconds) and `label`
    are the zone written with it, and `length` is the seconds that a range spans.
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
    clock = parts["clock"].fillna(0) if len(names) == 1 else parts["clock"]  # Spreadsheets leave 00:00 off a date.
    wall = midnight + seconds(clock)
    _check_readable(table, names, texts, wall, request)
    length = (parts["until"] - clock) % DAY
    labels = _labels(table, names[0], parts["abbreviation"])
    return pd.DataFrame({"wall": wall, "clock": clock, "offset": parts["offset"], "label": labels, "length": length})


def _proofs(parts: pd.DataFrame) -> dict[str, int]:
    """For each order of day and month that some date proves, the position of such a date."""
    left, right = parts["left"], parts["right"]
    proves = {"dmy": left.between(13, 31) & (right <= 12), "mdy": right.between(13, 31) & (left <= 12)}
    return {order: int(rows.argmax()) for order, rows in proves.items() if rows.any()}


def _date_order(place: str, texts: np.ndarray, parts: pd.DataFrame, request: Request) -> str:
    proofs = {order: texts[row] for order, row in _proofs(parts).items()}
    option = f"{request.option('date_order')} 'dmy' or 'mdy'"
    if request.date_order in _ORDERS:
        if proofs and request.date_order not in proofs:
            raise InputError(
                f"{place} holds {listing(proofs.values())}, which is not {_ORDERS[request.date_order]}. "
                f"Correct {request.option('date_order')}.{request.alone('date_order')}"
            )
        return str(request.date_order)
    if len(proofs) > 1:
        raise InputError(
            f"{place} has both day-first and month-first dates: {listing(proofs.values())}. No one order is right "
            "for those up to the 12th, so export it again with one."
        )
    two_way = parts["left"].notna() & (parts["left"] != parts["right"])
    if not two_way.any():
        return "dmy"
    orders = set(proofs) or request.orders or ({"dmy"} if parts["dotted"][two_way].all() else set())
    if len(orders) != 1:
        doubtful = quoted(texts[two_way.argmax()])
        request.report.ask("date_order", f"In {place}, {doubtful} may be day first or month first. Give {option}.")
        return "dmy"
    (order,) = orders
    reason = "as those past the 12th show" if proofs or request.orders else "as is usual with dots"
    request.report.note(f"Dates are {_ORDERS[order]}, {reason}.")
    return order


def _dates(table: Table, name: str, texts: np.ndarray, parts: pd.DataFrame, request: Request) -> pd.Series:
    order = _date_order(f"{quoted(name)} of {table.source}", texts, parts, request)
    day, month = ("left", "right") if order == "dmy" else ("right", "left")
    return calendar_dates(parts["year"], parts["month"].fillna(parts[month]), parts["day"].fillna(parts[day]))


def calendar_dates(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """The midnights of these dates; NaT for those that the calendar lacks."""
    valid = year.between(*YEARS) & month.between(1, 12) & day.between(1, 31)
    months = ((year - 1970) * 12 + month - 1).where(valid, 0).to_numpy(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).where(valid, 0).to_numpy(np.int64)
    return pd.Series(days.astype("M8[ns]"), index=year.index).where(valid & (days.astype("M8[M]") == months))


def swapped(wall: pd.Series) -> pd.Series:
    """The times with day and month exchanged, wherever that gives a date."""
    exchanged = calendar_dates(wall.dt.year, wall.dt.day, wall.dt.month) + (wall - wall.dt.normalize())
    return exchanged.fillna(wall)


def _numeric_dates(texts: np.ndarray, parts: pd.DataFrame) -> pd.Series:
    """The midnights of spreadsheet days or of Unix times. Their clocks and offsets are written into `parts`."""
    values = plain_numbers(texts)
    elapsed = ((values - _SERIAL_1970) * DAY).round().where(values.between(*SERIAL_DAYS))
    parts["offset"] = np.where(elapsed.isna(), 0.0, np.nan)
    for scale in (1, 1e3, 1e6, 1e9):
        elapsed = elapsed.fillna((values / scale).where((values / scale).between(*EPOCH_SECONDS)))
    parts["clock"] = elapsed % DAY
    return pd.Timestamp(0) + seconds(elapsed - parts["clock"])


def _clocks(table: Table, name: str) -> pd.DataFrame:
    """Clock times. Where the column holds numbers, they are fractions of a day or digits such as 930 for 09:30."""
    texts = table.texts(name)
    parts = fields(texts)
    if table.kind(name) == "number":
        values = plain_numbers(texts)
        if values.max() <= 1:
            parts["clock"] = (values * DAY).round().where(values >= 0)
        elif values.max() >= 100:
            valid = values.between(0, 2400) & (values % 100 < 60)
            parts["clock"] = (values // 100 * 3600 + values % 100 * 60).where(valid)
    return parts


def _check_readable(table: Table, names: list[str], texts: np.ndarray, wall: pd.Series, request: Request) -> None:
    failed = wall.isna().to_numpy()
    if not failed.any():
        return
    written = pd.Series(texts[failed], dtype=object)
    if len(names) == 2:
        written = (written + " " + table.texts(names[1])[failed]).str.strip()
    unreadable = [text for text in written if text.lower() not in MISSING]
    if len(unreadable) > len(wall) - failed.sum():
        raise InputError(
            f"{listing(names)} of {table.source} holds {quoted(unreadable[0])}, which is not a date and time from "
            f"{YEARS[0]} to {YEARS[1]}. Name another column, or write it like '2024-01-31 18:00'."
        )
    if unreadable:
        request.report.note(f"{listing(names)} has cells that are not times, such as {quoted(unreadable[0])}.")


def _labels(table: Table, name: str, written: pd.Series) -> np.ndarray:
    """The zone that each row names: in the stamp, or else in the zone column that goes with it."""
    columns = [
        other for other in saying(table.names, vocabulary.ZONE) if table.kind(other) in ("text", "number", "clock")
    ]
    ending = f"{vocabulary.END}|{vocabulary.PLUG_OUT}"
    matching = saying(columns, ending) if says(name, ending) else not_saying(columns, ending)
    labels = written.to_numpy(object)
    return np.where(labels != "", labels, table.texts((matching or columns)[0])) if columns else labels
