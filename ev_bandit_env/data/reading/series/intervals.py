"""The interval that each row of a series covers."""

import datetime as dt

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.utc_times import instants, own_zone
from ev_bandit_env.data.reading.columns.wall_times import read_stamps, seconds
from ev_bandit_env.data.reading.common.notes import listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.series.carbon import publisher_of
from ev_bandit_env.data.reading.series.numbered_hours import counted_starts, is_counted
from ev_bandit_env.data.reading.series.resolution import interval_lengths, without_overlaps
from ev_bandit_env.data.reading.series.series_columns import end_column, side, without_totals
from ev_bandit_env.data.reading.spelling.dates import DAY, HOUR
from ev_bandit_env.data.reading.spelling.zones import standard_time
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_MOST_BACKWARD_STEPS = 0.2  # rows still run forward if no larger share of their steps goes back in time
_REVERSED_RATIO = 2  # rows run backward if their steps back outnumber those forward by more than this factor


def read_intervals(
    table: Table, names: list[str], values: np.ndarray, marks: str | None, request: Request
) -> tuple[pd.DataFrame, dt.tzinfo | None]:
    """Each row's `start` (UTC), `length` (seconds) and `value`, and the zone that the table names.

    `closing` says that a meter's reading in the row is taken at the interval's end. `marks` is the caller's word on
    whether stamps are starts or ends.
    """
    table = without_totals(table, names)
    if is_counted(table, names):
        stamps = counted_starts(table, names, values, marks, request)
        are_ends = False
        counts_from_zero = "0" in table.labels(names[1])
    else:
        stamps = _late_midnights(read_stamps(table, names, request))
        are_ends = _are_ends(table, names, stamps, marks, request)
        counts_from_zero = False
        if not are_ends and stamps["length"].isna().all():
            stamps["length"] = _lengths_to_end_column(table, names, stamps, request)

    # A row that says when its interval ends has the meter's reading at that end. Hours from 0 name only the start.
    states_length = stamps["length"].notna().any()
    closing = are_ends or (states_length and not counts_from_zero)

    stamps["value"] = values
    stamps["length"] = interval_lengths(_nominal(stamps), stamps["length"], are_ends)
    if stamps["length"].isna().all() and stamps["wall"].notna().any():
        fix = f"If the time of day is in another column, name the date and it with {request.option('time_column')}"
        raise InputError(f"{table.source} has only one time, so its interval is unknown. {fix}; or else export more.")
    starts = _starts_from_ends(table, names, stamps, request) if are_ends else _locate(table, names, stamps, request)
    _refuse_skipped_hour(table, stamps, starts, request)
    if request.subject == "load":
        _check_repeated_hour(table, stamps, starts, request)
    lengths = without_overlaps(starts, stamps["length"])
    rows = pd.DataFrame({"start": starts, "length": lengths, "value": values, "closing": closing})
    return rows, own_zone(table, stamps)


def _late_midnights(stamps: pd.DataFrame) -> pd.DataFrame:
    """Where every 00:00 follows the last hour of its own date, in rows that otherwise run forward, it means 24:00."""
    midnight = stamps["clock"] == 0
    step = stamps["wall"].diff().dt.total_seconds()
    follows_last_hour = step[midnight].between(-DAY + 1, -DAY + HOUR)
    runs_backward = (step < 0).mean() > _MOST_BACKWARD_STEPS
    if not midnight.any() or not follows_last_hour.all() or runs_backward:
        return stamps
    return stamps.assign(
        wall=stamps["wall"].mask(midnight, stamps["wall"] + pd.Timedelta(days=1)),
        clock=stamps["clock"].mask(midnight, DAY),
    )


def _nominal(stamps: pd.DataFrame) -> pd.Series:
    """Times on one steady clock if every stamp has an offset, and otherwise as written."""
    has_offsets = stamps["offset"][stamps["wall"].notna()].notna().all()
    return stamps["wall"] - seconds(stamps["offset"]) if has_offsets else stamps["wall"]


def _lengths_to_end_column(table: Table, names: list[str], starts: pd.DataFrame, request: Request) -> pd.Series | float:
    """The seconds from each start to the end that another column states, or NaN if there is no such column."""
    end_names = end_column(table, names)
    if not end_names:
        return np.nan
    ends = read_stamps(table, end_names, request)
    lengths = (_nominal(ends) - _nominal(starts)).dt.total_seconds()
    shares_date = len(end_names) == 2
    return lengths % DAY if shares_date else lengths


def _are_ends(table: Table, names: list[str], stamps: pd.DataFrame, marks: str | None, request: Request) -> bool:
    """Whether the stamps mark the ends of their intervals. A note gives the reason."""
    in_header = side(names[-1])
    publisher = publisher_of(table) if request.subject == "carbon" else None
    if stamps["length"].notna().any():
        marks = "start"
        reason = "they open ranges"
    elif marks:
        reason = "that was asked for"
        if in_header not in (None, marks):
            request.report.warn(f"{quoted(names[-1])} is taken for each interval's {marks}, despite its header.")
    elif publisher and publisher.stamps:
        marks = publisher.stamps
        reason = "the file's publisher says so"
    elif in_header:
        marks = in_header
        reason = "the header says so"
    else:
        marks, reason = _side_by_content(table, names, stamps, request)
    request.report.note(f"Times come from {listing(names)} and mark each interval's {marks}, because {reason}.")
    return marks == "end"


def _side_by_content(table: Table, names: list[str], stamps: pd.DataFrame, request: Request) -> tuple[str, str]:
    """Whether the times themselves look like each interval's "start" or "end", and why."""
    times = pd.DatetimeIndex(np.unique(stamps["wall"].dropna().to_numpy()))
    if (stamps["clock"] == DAY).any() and not (stamps["clock"] == 0).any():
        return "end", "days end at 24:00"
    if len(times) > 1 and table.kind(names[-1]) != "date":
        first_time_of_day = times[0] - times[0].normalize()
        starts_one_step_in = first_time_of_day == times[1] - times[0]
        ends_at_midnight = times[-1] == times[-1].normalize()
        if starts_one_step_in and ends_at_midnight and not end_column(table, names):
            return "end", "they run from one step after midnight to midnight"
        if len(names) == 1 and says(names[0], "settlement"):
            if times[0] == times[0].normalize():
                request.report.ask(
                    "stamps",
                    f"{quoted(names[0])} of {table.source} may mark each interval's start or its end. "
                    f"Give {request.option('stamps')} 'start' or 'end'.",
                )
            return "end", "an interval is settled at its end"
    return "start", f"nothing says otherwise; {request.option('stamps')} changes that"


def _locate(table: Table, names: list[str], stamps: pd.DataFrame, request: Request) -> pd.Series:
    """UTC instants. In the hour that a clock change repeats, the order of the rows tells the two passes apart."""
    earlier, later = instants(table, names, stamps, request)
    repeated = stamps[earlier < later]
    if repeated.empty:
        return earlier
    request.report.note("In the hour that a clock change repeats, the order of the rows tells which pass is which.")
    steps = stamps["wall"].diff().dt.total_seconds()
    if (steps < 0).sum() > _REVERSED_RATIO * (steps > 0).sum():
        repeated = repeated[::-1]

    # Of the rows with one stamp, those whose value differs from the first's are the second pass.
    # If none differs, every second row is.
    by_stamp = repeated.groupby("wall")
    differs = (repeated["value"] != by_stamp["value"].transform("first")) & repeated["value"].notna()
    any_differs = differs.groupby(repeated["wall"]).transform("any")
    every_second = by_stamp.cumcount() % 2 == 1
    second_pass = differs.where(any_differs, every_second)
    return earlier.mask(second_pass.reindex(stamps.index, fill_value=False), later)


def _starts_from_ends(table: Table, names: list[str], stamps: pd.DataFrame, request: Request) -> pd.Series:
    """At a clock change, an end is written on the new clock or on the old one. Take the reading that fits."""
    length = seconds(stamps["length"])
    on_new_clock = _locate(table, names, stamps, request) - length
    on_old_clock = _locate(table, names, stamps.assign(wall=stamps["wall"] - length), request)
    # The reading that does not fit loses an interval, or puts two on one start.
    has_value = stamps["value"].notna()
    return max(on_new_clock, on_old_clock, key=lambda starts: starts[has_value].nunique())


def _check_repeated_hour(table: Table, stamps: pd.DataFrame, starts: pd.Series, request: Request) -> None:
    """Warn where the stamps go on by one interval as the clocks go back, so that an hour is lost."""
    rows = stamps.assign(start=starts).dropna(subset=["start", "value"]).sort_values("start")
    length = seconds(rows["length"])
    loses_an_hour = (rows["wall"].diff() == length) & (rows["start"].diff() == length + pd.Timedelta(hours=1))
    if loses_an_hour.any():
        request.report.warn(
            f"{table.source} has only 24 hours on {rows['wall'][loses_an_hour].iloc[0]:%Y-%m-%d}, when the clocks went "
            f"back, which leaves a gap. If its times ignore summer time, give {request.own_option('timezone')} 'UTC' "
            "or their fixed offset."
        )


def _refuse_skipped_hour(table: Table, stamps: pd.DataFrame, starts: pd.Series, request: Request) -> None:
    """Values in the hour that the clocks skip show that the file keeps another clock, so every summer stamp is off."""
    in_skipped_hour = stamps["wall"].notna() & starts.isna()
    has_value = stamps["value"].notna() & (stamps["value"] != 0)
    skipped = stamps[in_skipped_hour & has_value]
    if not skipped.empty:
        fixed = f", such as '{standard_time(request.zone)}' for standard time" if request.zone else ""
        raise InputError(
            f"{table.source} has a value at {skipped['wall'].iloc[0]}, in an hour that the clock change skips. Its "
            f"times probably ignore summer time: give {request.own_option('timezone')} 'UTC' if they are in UTC, or "
            f"else their fixed offset{fixed}."
        )
