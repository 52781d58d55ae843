"""From a row for each day, with a column for each of its intervals, to a row for each interval."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import saying
from ev_bandit_env.data.reading.common import limits, vocabulary
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says, words
from ev_bandit_env.data.reading.series.numbered_hours import periods_per_hour
from ev_bandit_env.data.reading.series.series_columns import side
from ev_bandit_env.data.reading.spelling.dates import DAY, fields
from ev_bandit_env.data.reading.spelling.interval_labels import interval_label
from ev_bandit_env.data.reading.spelling.zones import zone_in
from ev_bandit_env.data.reading.tables.header import FEWEST_HOURS
from ev_bandit_env.data.reading.tables.table import Table, is_unnamed, unique_names
from ev_bandit_env.support.errors import InputError

Run: TypeAlias = dict[str, str]  # the columns of one series, in order: each one's header, and the time in it

_FEWEST_CLOCKS = 4  # columns with a clock time in their headers; fewer are not a day's intervals
_MOST_OF_A_DAY = 0.9  # the share of its numbers that must have a column; with fewer, they number something else
_LAST_HOUR_AS_DIGITS = 2300
_MINUTES_IN_DAY = DAY // 60
_LAST_MINUTE = DAY - 60  # seconds from midnight
_WITHIN_DAY = rf"{vocabulary.HOUR}|{vocabulary.PERIOD}|\bmin(ute)?s?\b"
_TIMING = rf"{_WITHIN_DAY}|{vocabulary.START}|{vocabulary.END}|^(hh|qh|half|int|[pqt])$"
_AMOUNT = rf"{vocabulary.ENERGY}|{vocabulary.PRICE}|{vocabulary.LOAD}|{vocabulary.GENERATION}|value|read|^v$"


def intervals_as_rows(table: Table, column: str | None, request: Request) -> Table:
    """The table with a row for each interval, or as it is if it has no day to a row. `column` is the caller's."""
    runs = _runs(table)
    in_runs = {name for run in runs.values() for name in run}
    others = [name for name in table.names if name not in in_runs]
    dates = [name for name in others if table.kind(name) == "date"]
    series = {stem: run for stem, run in runs.items() if _holds_values(table, stem, run)}
    if not dates or not series:
        return table
    stem = max(series, key=lambda stem: len(series[stem]))
    longest = series[stem]
    times = _times(table, longest)
    rows_per_day = int(pd.Series(table.texts(dates[0])).value_counts().max())
    if times[0].isdigit():
        times = _counts(table, longest, times)
        is_one_chosen = str(column).casefold() in map(str.casefold, longest)
        if not times or is_one_chosen or _has_time_of_day(table, others, rows_per_day):
            return table
    first, *_, last = longest
    alike = {stem: run for stem, run in series.items() if list(run.values()) == list(longest.values())}
    _check_nothing_is_left(table, longest, series)
    is_clear = not times[0].isdigit() or not _amount_words(stem) or bool(saying(list(alike), _AMOUNT))
    request.report.tell(
        f"Each row is taken for a day, with its intervals in the columns {quoted(first)} to {quoted(last)}.",
        warn=not is_clear,
    )
    are_spare = _are_spare(times)
    if request.subject == "load":
        _check_whole_day(table, np.array(times, object)[~are_spare], request)

    kept = [name for name in others if _names_rows(table, name, rows_per_day)] + sorted(table.hidden)
    if len(table) * len(times) * len(kept) > limits.MAX_CELLS:
        raise limits.too_large(table.source, f"{limits.MAX_CELLS:,} cells")
    names = [*kept, _time_header(stem, times), *(f"value {_amount_words(stem)}" for stem in alike)]
    columns = [table.frame[name].to_numpy().repeat(len(times)) for name in kept]
    columns.append(np.tile(np.array(times, object), len(table)))
    values = [table.frame[list(run)].to_numpy().ravel() for run in alike.values()]
    frame = pd.DataFrame(dict(zip(unique_names(names), [*columns, *values], strict=True)), dtype=object)
    is_unused = np.tile(are_spare, len(table)) & (np.array(values) == "").all(axis=0)
    return replace(table, frame=frame).rows(~is_unused)


def _runs(table: Table) -> dict[str, Run]:
    """The groups of many columns whose headers differ only in a time or a number, by the words that they share."""
    runs: dict[str, Run] = defaultdict(dict)
    for name in table.names:
        label = interval_label(name)
        if label and not (is_unnamed(name) and table.kind(name) != "number"):
            runs[words(label.stem)][name] = label.time
    are_numbered = {stem: all(map(str.isdigit, run.values())) for stem, run in runs.items()}
    fewest = {stem: FEWEST_HOURS if is_numbered else _FEWEST_CLOCKS for stem, is_numbered in are_numbered.items()}
    return {stem: run for stem, run in runs.items() if len(run) >= fewest[stem]}


def _holds_values(table: Table, stem: str, run: Run) -> bool:
    """Each interval may also have a column with a flag of its quality."""
    kinds = [table.kind(name) for name in run]
    return kinds.count("number") > kinds.count("text") and not says(stem, vocabulary.QUALITY)


def _times(table: Table, run: Run) -> list[str]:
    """Each column's clock time or number. Digits such as 0030 are a time, and a day may close at 00:00 or 23:59."""
    times = list(run.values())
    if all(map(str.isdigit, times)):
        if max(map(int, times)) < _LAST_HOUR_AS_DIGITS:
            return times
        times = [f"{int(time) // 100}:{int(time) % 100:02}" for time in times]
    times = [f"{time}:00" if time.isdigit() else time for time in times]
    parts = fields(np.array(times, object))
    _check_one_date(table, parts["clock"].drop_duplicates().to_numpy())
    follows_noon = parts["clock"].shift() > DAY / 2
    closes_day = follows_noon & ((parts["clock"] == 0) | (parts["clock"] >= _LAST_MINUTE))
    if parts["until"].notna().any() or parts["clock"][0] == 0:
        return times
    return ["24:00" if closes else time for time, closes in zip(times, closes_day, strict=True)]


def _check_one_date(table: Table, clocks: np.ndarray) -> None:
    """Refuse a day that runs on past midnight, as one from 06:00 does. Only its last column may be midnight itself."""
    (falls,) = np.nonzero(np.diff(clocks) < 0)
    if len(falls) == 1 and clocks[-1] < clocks[0] and clocks[-1] > 0:
        raise InputError(
            f"In {table.source}, each row's columns run on past midnight, and it does not say to which date those "
            "belong. Move them to the row of their own date, so that each row runs from midnight to midnight."
        )


def _check_nothing_is_left(table: Table, chosen: Run, series: dict[str, Run]) -> None:
    """Refuse a day whose times are shared out among headers with different words, such as Day and Night."""
    for run in series.values():
        is_by_clock = not any(map(str.isdigit, [*run.values(), *chosen.values()]))
        if is_by_clock and set(run.values()).isdisjoint(chosen.values()):
            raise InputError(
                f"{table.source} has some of a day's times in columns like {quoted(next(iter(chosen)))}, and others in "
                f"columns like {quoted(next(iter(run)))}. Give them all headers that differ only in the time."
            )


def _counts(table: Table, run: Run, times: list[str]) -> list[str]:
    """The numbers of the columns, if they count through a day. Those with no header are counted from 1."""
    if all(map(is_unnamed, run)):
        if len(run) != 24 * (periods_per_hour(len(run)) or 0):
            raise InputError(
                f"{table.source} has {len(run):,} columns of numbers with no header, which are not just a day's "
                "intervals. Add a first row that names the columns, with each interval's time."
            )
        return [str(count + 1) for count in range(len(run))]
    counts = set(map(int, times))
    fill_a_day = len(counts) >= _MOST_OF_A_DAY * max(counts) and periods_per_hour(max(counts))
    return times if fill_a_day else []


def _has_time_of_day(table: Table, others: list[str], rows_per_day: int) -> bool:
    """Where the rows are intervals, numbered columns are several series, such as 24 meters."""
    names = [name for name in others if table.kind(name) in ("clock", "stamp") or says(name, _WITHIN_DAY)]
    return rows_per_day > 1 and any(len(table.labels(name)) >= min(rows_per_day, FEWEST_HOURS) for name in names)


def _check_whole_day(table: Table, times: np.ndarray, request: Request) -> None:
    """A running total may have one column more, with a reading at each midnight."""
    n_columns = len(times)
    if times[0].isdigit():
        is_whole = _MINUTES_IN_DAY % n_columns == 0 or _MINUTES_IN_DAY % (n_columns - 1) == 0
    else:
        usual_length = fields(times)["clock"].sort_values().diff().median()
        is_whole = n_columns * usual_length >= DAY
    if not is_whole:
        request.report.warn(
            f"{table.source} has columns for {n_columns} intervals, which do not make up a day. If another column "
            "holds one, give it a header like theirs."
        )


def _names_rows(table: Table, name: str, rows_per_day: int) -> bool:
    """Whether a column says which day or series a row is. A day's total, or the time of its peak, would mislead."""
    kind = table.kind(name)
    if kind != "number":
        return kind in ("date", "text", "empty")
    if says(name, _WITHIN_DAY):
        return False
    labels = table.labels(name)
    is_id = 1 < len(labels) <= rows_per_day < len(table) and all(map(str.isdigit, labels))
    return says(name, vocabulary.COUNTER) or (is_id and not says(name, f"{vocabulary.TOTAL}|{_AMOUNT}"))


def _amount_words(stem: str) -> str:
    """The words of a stem that say what its values are, and not when."""
    return " ".join(word for word in stem.split() if not (re.search(_TIMING, word) or zone_in(word)))


def _time_header(stem: str, times: list[str]) -> str:
    """The header for the column of times, with what the stem says of them: 'HE' makes 'hour ending'."""
    header = "time"
    if times[0].isdigit():
        header = "hour" if periods_per_hour(max(map(int, times))) == 1 else "period"
    if side(stem) == "end" and saying(stem.split(), r"^(he|end|ending|ended|to|until|bis)$"):
        header += " ending"
    return " ".join([header, *filter(zone_in, stem.split())])


def _are_spare(times: list[str]) -> np.ndarray:
    """[column]: whether it is only there for the day on which the clocks go back."""
    are_repeated = pd.Series(times).duplicated().to_numpy()
    if not times[0].isdigit():
        return are_repeated
    counts = np.array(times, int)
    per_hour = periods_per_hour(counts.max()) or 1
    return are_repeated | (counts - counts.min() >= 24 * per_hour)
