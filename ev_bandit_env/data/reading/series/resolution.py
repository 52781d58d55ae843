"""How long each interval of a series is, where the resolution may change and rows may be missing."""

import numpy as np
import pandas as pd

_RESOLUTIONS = 60.0 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60])
_LONG_RUN = 12


def interval_lengths(times: pd.Series, stated: pd.Series, ends: bool) -> pd.Series:
    """Each row's length in seconds: the one that the file states, or else the one that the steps between times show.

    NaN if there is only one time and no stated length.
    """
    steps = _steps(times, ends)
    lengths = _whole_minutes(stated[stated > 0]).groupby(times).min().reindex(steps.index)
    if lengths.isna().all():
        lengths = _resolutions(steps)
    lengths = lengths.bfill().ffill() if ends else lengths.ffill().bfill()
    return without_overlaps(times, pd.Series(lengths.reindex(times).to_numpy(), index=times.index), ends)


def without_overlaps(times: pd.Series, lengths: pd.Series, ends: bool = False) -> pd.Series:
    """Cut short an interval that runs into its neighbour by a whole step, as at a clock change."""
    room = pd.Series(_steps(times, ends).reindex(times).to_numpy(), index=times.index)
    return lengths.mask((room < lengths) & room.isin(lengths.unique()), room)


def _steps(times: pd.Series, backwards: bool) -> pd.Series:
    """For each different time, the seconds to the next one or from the one before."""
    distinct = np.unique(times.dropna().to_numpy())
    steps = np.diff(distinct) / np.timedelta64(1, "s")
    padded = np.append(np.nan, steps) if backwards else np.append(steps, np.nan)
    return pd.Series(padded[: len(distinct)], index=distinct)


def _whole_minutes(stated: pd.Series) -> pd.Series:
    """An interval that is said to end at 00:59 or 00:59:59 lasts an hour."""
    minutes = np.ceil(stated / 60)
    return 60 * minutes.mask((minutes % 5 == 4) & (minutes > 4), minutes + 1)


def _resolutions(steps: pd.Series) -> pd.Series:
    """The steps that show a resolution; NaN for those that are gaps.

    A step counts if it repeats. One coarser than the finest must also hold for long, or at either end of the file.
    """
    repeated = steps[steps.isin(_RESOLUTIONS) & ((steps == steps.shift()) | (steps == steps.shift(-1)))]
    if repeated.empty:
        usual = steps.dropna()
        usual = (usual / 60).round() * 60 if usual.median() >= 60 else usual
        return pd.Series(_usual_step(usual[usual > 0]), index=steps.index)
    run = (repeated != repeated.shift()).cumsum()
    size = run.map(run.value_counts())
    at_edge = run.isin([1, run.iloc[-1]])
    return repeated[(repeated == repeated.min()) | (size >= _LONG_RUN) | at_edge].reindex(steps.index)


def _usual_step(steps: pd.Series) -> float:
    """The smallest step if all the others are multiples of it, or else the commonest."""
    if steps.empty:
        return np.nan
    return float(steps.min() if (steps % steps.min() == 0).all() else steps.mode().iloc[0])
