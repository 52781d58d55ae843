"""How long each interval of a series is, where the resolution may change and rows may be missing."""

import numpy as np
import pandas as pd

_RESOLUTIONS = 60.0 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60])  # in seconds: those that divide an hour
_LONG_RUN = 12  # a coarser step that repeats this often is a change of resolution; a shorter run is missing rows


def interval_lengths(times: pd.Series, stated: pd.Series, ends: bool) -> pd.Series:
    """Each row's length in seconds: the one that the file states, or else the one that the steps between times show.

    `ends` says that the times are the ends of their intervals. The result is NaN if there is only one time and no
    stated length.
    """
    steps = _steps(times, backwards=ends)
    stated = _whole_minutes(stated[stated > 0])
    by_time = stated.groupby(times).min().reindex(steps.index)
    if by_time.isna().all():
        by_time = _resolutions(steps)
    # A time beside a gap takes the length of its neighbour on the other side.
    by_time = by_time.bfill().ffill() if ends else by_time.ffill().bfill()
    return without_overlaps(times, _for_each_row(by_time, times), ends)


def without_overlaps(times: pd.Series, lengths: pd.Series, ends: bool = False) -> pd.Series:
    """Cut short an interval that runs into its neighbour by a whole step, as at a clock change."""
    room = _for_each_row(_steps(times, backwards=ends), times)
    overlaps = (room < lengths) & room.isin(lengths.unique())
    return lengths.mask(overlaps, room)


def _for_each_row(by_time: pd.Series, times: pd.Series) -> pd.Series:
    return pd.Series(by_time.reindex(times).to_numpy(), index=times.index)


def _steps(times: pd.Series, backwards: bool) -> pd.Series:
    """For each different time, the seconds to the next one or from the one before."""
    distinct = np.unique(times.dropna().to_numpy())
    steps = np.diff(distinct) / np.timedelta64(1, "s")
    padded = np.append(np.nan, steps) if backwards else np.append(steps, np.nan)
    return pd.Series(padded[: len(distinct)], index=distinct)


def _whole_minutes(stated: pd.Series) -> pd.Series:
    """An interval that is said to end at 00:59 or 00:59:59 lasts an hour."""
    minutes = np.ceil(stated / 60)
    is_a_minute_short = (minutes % 5 == 4) & (minutes > 4)  # of a multiple of 5, though 4 is a resolution itself
    return 60 * minutes.mask(is_a_minute_short, minutes + 1)


def _resolutions(steps: pd.Series) -> pd.Series:
    """The steps that show a resolution; NaN for those that are gaps.

    A step counts if it repeats. One coarser than the finest must also hold for long, or at either end of the file.
    """
    like_a_neighbour = (steps == steps.shift(1)) | (steps == steps.shift(-1))
    repeated = steps[steps.isin(_RESOLUTIONS) & like_a_neighbour]
    if repeated.empty:
        return pd.Series(_usual_step(steps), index=steps.index)
    run = (repeated != repeated.shift(1)).cumsum()  # numbers the runs of equal steps, from 1
    is_finest = repeated == repeated.min()
    is_long = run.map(run.value_counts()) >= _LONG_RUN
    is_at_edge = run.isin([1, run.iloc[-1]])
    return repeated[is_finest | is_long | is_at_edge].reindex(steps.index)


def _usual_step(steps: pd.Series) -> float:
    """The smallest step if all the others are multiples of it, or else the commonest."""
    steps = steps.dropna()
    if steps.median() >= 60:
        steps = (steps / 60).round() * 60  # A logger's stamps may be some seconds off.
    steps = steps[steps > 0]
    if steps.empty:
        return np.nan
    if (steps % steps.min() == 0).all():
        return float(steps.min())
    return float(steps.mode().iloc[0])
