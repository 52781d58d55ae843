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
from ev_bandit_env.data.reading.spelling.dates import DAY, HOUR
from ev_bandit_env.data.reading.tables.header import FEWEST_HOURS
from ev_bandit_env.data.reading.tables.table import Table, plain_numbers
from ev_bandit_env.support.errors import InputError

_MOST_HOURS = 25  # in a day, when the clocks go back
_PARTS_OF_AN_HOUR = (2, 4, 12)  # periods of 30, 15 or 5 minutes
_RARE_PARTS_OF_AN_HOUR = (3, 6, 60)  # of 20, 10 or 1


def is_counted(table: Table, names: list[str]) -> bool:
    """Whether the second time column counts hours or periods, and holds no fractions of a day or digits like 930."""
    if len(names) < 2 or table.kind(names[1]) != "number":
        return False
    counts = _counts(table, names[1]).dropna()
    are_whole = (counts % 1 == 0).all()
    return are_whole and (counts.max() < 100 or says(names[1], vocabulary.PERIOD))


def periods_per_hour(last_count: float) -> int | None:
    """How many periods make an hour, if a day's count reaches this far. Rare ones must show a whole day."""
    for per_hour in (1, *_PARTS_OF_AN_HOUR):
        if FEWEST_HOURS * per_hour <= last_count <= _MOST_HOURS * per_hour:
            return per_hour
    for per_hour in _RARE_PARTS_OF_AN_HOUR:
        if last_count in (24 * per_hour - 1, 24 * per_hour, _MOST_HOURS * per_hour):
            return per_hour
    return None


def counted_starts(
    table: Table, names: list[str], values: np.ndarray, marks: str | None, request: Request
) -> pd.DataFrame:
    """The stamps of the intervals' starts, as `read_stamps` gives them.

    On the day of a clock change, counts either follow the clock or run on from midnight. Which of them have
    `values` tells.
    """
    date_name, count_name = names
    days = read_stamps(table, [date_name], request)
    days["wall"] = days["wall"].dt.normalize()
    counts = _counts(table, count_name)
    period_length = _period_length(table, count_name, counts, request)
    first_count = _first_count(table, count_name, counts, marks, period_length, request)

    # All lengths and times of day are in seconds.
    counts_hours = period_length == HOUR
    into_hour: pd.Series | float = 0.0
    length: float = period_length
    if counts_hours:
        counts = _place_25th_hour(counts)
        into_hour, length = _within_hour(table, count_name)
    since_midnight = (counts - first_count) * period_length
    since_midnight = since_midnight.where(since_midnight.between(0, _MOST_HOURS * HOUR - 1))

    midnight_offset, day_length = _clock_of_day(table, names, days, request)
    last_end = since_midnight.where(~np.isnan(values)).groupby(days["wall"]).transform("max") + period_length
    runs_on = last_end == day_length
    if not counts_hours:  # Periods run on in part of a day too.
        runs_on |= (last_end < day_length) & (last_end != DAY)

    # A short day may be padded with zeros at its end, and then has values in the hour that the clock skips.
    is_filled = pd.Series(np.nan_to_num(values) != 0)
    on_the_clock, _ = instants(table, names, days.assign(wall=days["wall"] + seconds(since_midnight)), request)
    fills_skipped_hour = (is_filled & on_the_clock.isna()).groupby(days["wall"]).transform("sum") > 0
    overflows = (is_filled & (since_midnight >= day_length)).groupby(days["wall"]).transform("sum") > 0
    runs_on |= fills_skipped_hour & ~overflows & (last_end > day_length)
    runs_on &= day_length != DAY
    if runs_on.any():
        request.report.note(f"On days with a clock change, {quoted(count_name)} counts on from midnight.")

    # Counts that run on keep midnight's offset all day.
    within_day = since_midnight < day_length.where(runs_on, DAY)
    wall = (days["wall"] + seconds(since_midnight + into_hour)).where(within_day)
    too_long = days["wall"][is_filled & (since_midnight >= DAY) & ~within_day].dropna()
    if len(too_long):
        request.report.warn(
            f"{quoted(count_name)} counts past the end of {too_long.iloc[0]:%Y-%m-%d}, and those values are dropped. "
            f"If the clocks went back on that day, give {request.own_option('timezone')} the zone in which they did."
        )
    return days.assign(wall=wall, offset=days["offset"].mask(runs_on, midnight_offset), length=float(length))


def _clock_of_day(table: Table, names: list[str], days: pd.DataFrame, request: Request) -> tuple[pd.Series, pd.Series]:
    """Each day's offset from UTC at midnight, and its length, in seconds."""
    midnight, _ = instants(table, names, days, request)
    next_midnight, _ = instants(table, names, days.assign(wall=days["wall"] + pd.Timedelta(days=1)), request)
    offset = (days["wall"] - midnight).dt.total_seconds()
    length = (next_midnight - midnight).dt.total_seconds()
    return offset, length


def _place_25th_hour(counts: pd.Series) -> pd.Series:
    """An hour 25 that is listed between hours 2 and 3 is hour 2 over again."""
    others = counts.where(counts != 25)
    between_2_and_3 = (others.ffill() == 2) & (others.bfill() == 3)
    return counts.mask((counts == 25) & between_2_and_3, 2)


def _counts(table: Table, name: str) -> pd.Series:
    """A repeated hour may be marked with a star or a letter."""
    return plain_numbers(np.array([text.rstrip("*ABXabx") for text in table.texts(name)], dtype=object))


def _period_length(table: Table, name: str, counts: pd.Series, request: Request) -> int:
    """The seconds in each counted period, from the header or from how many periods a day has."""
    says_hours = says(name, vocabulary.HOUR) and not says(name, "half|quarter")
    if says_hours and counts.max() <= _MOST_HOURS:
        return HOUR
    per_hour = periods_per_hour(counts.max())
    if per_hour:
        request.report.note(f"{quoted(name)} counts periods of {60 // per_hour} minutes.")
        return HOUR // per_hour
    raise InputError(
        f"{quoted(name)} of {table.source} counts up to {counts.max():g}, which does not show how long a period is. "
        f"Export whole days, or name a column of times with {request.option('time_column')}."
    )


def _first_count(table: Table, name: str, counts: pd.Series, marks: str | None, length: int, request: Request) -> int:
    """The count of the day's first interval: 1 if a count names the end of its interval, 0 if it names the start."""
    includes_zero = counts.min() == 0
    reaches_days_end = counts.max() >= DAY // length
    if includes_zero:
        shown = "start"
    elif reaches_days_end or says(name, vocabulary.PERIOD):
        shown = "end"
    else:
        shown = None
    chosen = marks or side(name) or shown
    contradicts_counts = chosen != shown and (includes_zero or reaches_days_end)
    if chosen is None or contradicts_counts:
        request.report.ask(
            "stamps",
            f"{quoted(name)} of {table.source} runs from {counts.min():g} to {counts.max():g}, so 1 may be the day's "
            f"first interval or its second. Give {request.option('stamps')} 'end' for the first or 'start' for the "
            "second. A count that includes 0 takes 'start', and one that reaches the day's end takes 'end'.",
        )
    first_count = 1 if chosen == "end" else 0
    request.report.note(f"In {quoted(name)}, {first_count} is the first interval of the day.")
    return first_count


def _within_hour(table: Table, hour: str) -> tuple[pd.Series | float, float]:
    """The seconds into the hour, from a column of minutes or of numbered parts, and the length of a part.

    Minutes do not state a length, so it is NaN for them.
    """
    numbers = [name for name in table.of_kind("number") if name != hour]
    minutes = saying(numbers, r"^min(ute)?s?$")
    if minutes:
        return 60 * _counts(table, minutes[0]), np.nan
    for name in saying(numbers, vocabulary.PERIOD):
        parts = _counts(table, name)
        per_hour = parts.max()
        if parts.min() == 1 and per_hour in _PARTS_OF_AN_HOUR:
            return (parts - 1) * HOUR / per_hour, HOUR / per_hour
    return 0.0, HOUR
