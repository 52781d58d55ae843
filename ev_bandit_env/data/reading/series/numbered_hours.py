"""Times given as a date and a count: the hour of the day, or the settlement period."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import saying
from ev_bandit_env.data.reading.columns.utc_times import instants
from ev_bandit_env.data.reading.columns.wall_times import read_stamps, seconds
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.series.series_columns import side
from ev_bandit_env.data.reading.spelling.dates import DAY
from ev_bandit_env.data.reading.tables.table import Table, plain_numbers
from ev_bandit_env.support.errors import InputError

HOUR = 3600


def is_counted(table: Table, names: list[str]) -> bool:
    """Whether the second time column counts hours or periods, and holds no fractions of a day or digits like 930."""
    if len(names) < 2 or table.kind(names[1]) != "number":
        return False
    counts = _counts(table, names[1]).dropna()
    return (counts % 1 == 0).all() and (counts.max() < 100 or says(names[1], vocabulary.PERIOD))


def counted_starts(table: Table, names: list[str], marks: str | None, request: Request) -> pd.DataFrame:
    """The stamps of the intervals' starts, as `read_stamps` gives them.

    On the day of a clock change, counts either follow the clock or run on from midnight. Periods, and hours that
    reach 25 or end at 23, run on.
    """
    days = read_stamps(table, names[:1], request)
    days["wall"] = days["wall"].dt.normalize()
    counts = _counts(table, names[1])
    length = _period_length(table, names[1], counts, request)
    first = _first_count(table, names[1], counts, marks, length, request)
    counts = _place_25th_hour(counts) if length == HOUR else counts
    elapsed = ((counts - first) * length).where(lambda value: value.between(0, DAY + HOUR - 1))
    within, part = _within_hour(table, names[1]) if length == HOUR else (0.0, length)
    offset, day_length = _clock_of_day(table, names, days, request)
    reach = elapsed.groupby(days["wall"]).transform("max") + length
    runs_on = (day_length != DAY) & day_length.notna() & ((reach == day_length) | (length != HOUR))
    if runs_on.any():
        request.report.note(f"On days with a clock change, {quoted(names[1])} counts on from midnight.")
    wall = (days["wall"] + seconds(elapsed + within)).where(elapsed < day_length.where(runs_on, DAY))
    return days.assign(wall=wall, offset=days["offset"].mask(runs_on, offset), length=float(part))


def _clock_of_day(table: Table, names: list[str], days: pd.DataFrame, request: Request) -> tuple[pd.Series, pd.Series]:
    """Each day's offset from UTC at midnight, and its length, in seconds."""
    midnight, _ = instants(table, names, days, request)
    next_midnight, _ = instants(table, names, days.assign(wall=days["wall"] + pd.Timedelta(days=1)), request)
    return (days["wall"] - midnight).dt.total_seconds(), (next_midnight - midnight).dt.total_seconds()


def _place_25th_hour(counts: pd.Series) -> pd.Series:
    """An hour 25 that is listed between hours 2 and 3 is hour 2 over again."""
    others = counts.where(counts != 25)
    return counts.mask((counts == 25) & (others.ffill() == 2) & (others.bfill() == 3), 2)


def _counts(table: Table, name: str) -> pd.Series:
    """A repeated hour may be marked with a star or a letter."""
    return plain_numbers(np.array([text.rstrip("*ABXabx") for text in table.texts(name)], dtype=object))


def _period_length(table: Table, name: str, counts: pd.Series, request: Request) -> int:
    if says(name, vocabulary.HOUR) and not says(name, "half|quarter") and counts.max() <= 25:
        return HOUR
    for per_hour in (1, 2, 4, 12):
        if 23 * per_hour <= counts.max() <= 25 * per_hour:
            request.report.note(f"{quoted(name)} counts periods of {60 // per_hour} minutes.")
            return HOUR // per_hour
    raise InputError(
        f"{quoted(name)} of {table.source} counts up to {counts.max():g}, which does not show how long a period is. "
        f"Export whole days, or name a column of times with {request.option('time_column')}."
    )


def _first_count(table: Table, name: str, counts: pd.Series, marks: str | None, length: int, request: Request) -> int:
    """1 if the count names the end of its interval, 0 if it names the start."""
    from_zero, to_last = counts.min() == 0, counts.max() >= DAY // length
    shown = "start" if from_zero else "end" if to_last or says(name, vocabulary.PERIOD) else None
    chosen = marks or side(name) or shown
    if chosen is None or (chosen != shown and (from_zero or to_last)):
        request.report.ask(
            "stamps",
            f"{quoted(name)} of {table.source} runs from {counts.min():g} to {counts.max():g}, so 1 may be the day's "
            f"first interval or its second. Give {request.option('stamps')} 'end' for the first or 'start' for the "
            "second. A count that includes 0 takes 'start', and one that reaches the day's end takes 'end'.",
        )
    request.report.note(f"In {quoted(name)}, {int(chosen == 'end')} is the first interval of the day.")
    return int(chosen == "end")


def _within_hour(table: Table, hour: str) -> tuple[pd.Series | float, float]:
    """The seconds into the hour, from a column of minutes or of numbered parts, and the length of a part."""
    numbers = [name for name in table.of_kind("number") if name != hour]
    for name in saying(numbers, r"^min(ute)?s?$"):
        return 60 * _counts(table, name), np.nan
    for name in saying(numbers, vocabulary.PERIOD):
        parts = _counts(table, name)
        if parts.min() == 1 and parts.max() in (2, 4, 12):
            return (parts - 1) * HOUR / parts.max(), HOUR / parts.max()
    return 0.0, HOUR
