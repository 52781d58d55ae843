"""Putting time stamps on the model's grid of slots, which follows the site's local clock."""

import numpy as np
import pandas as pd

from ev_bandit_env.arrays import Array


def period_of(stamps: pd.DatetimeIndex, slot_minutes: int) -> Array:
    """Which slot of the local day each stamp falls in."""
    return np.asarray((stamps.hour * 60 + stamps.minute) // slot_minutes, dtype=np.int64)


def floor_to_slot(stamps: pd.DatetimeIndex, slot_minutes: int) -> pd.DatetimeIndex:
    """The start of each stamp's slot. Unlike `stamps.floor`, this is safe in the hour that a clock change repeats."""
    wall = stamps.tz_localize(None)
    return stamps - (wall - wall.floor(f"{slot_minutes}min"))


def slot_means(series: pd.Series, slot_minutes: int) -> pd.Series:
    """The mean of a series in each slot that has a value. An interval longer than a slot fills all that it covers."""
    starts, slot = series.index, np.timedelta64(slot_minutes, "m")
    covered = np.maximum(_interval_lengths(series) // slot, 1)
    within = np.arange(covered.sum()) - np.repeat(np.cumsum(covered) - covered, covered)
    slots = floor_to_slot(starts.repeat(covered) + within * slot, slot_minutes)
    return pd.Series(series.to_numpy().repeat(covered), slots).groupby(level=0).mean()


def _interval_lengths(series: pd.Series) -> Array:
    """How long each value holds: up to the next stamp, but no longer than the spacing around it, so gaps stay gaps."""
    steps = pd.Series((series.index[1:] - series.index[:-1]).total_seconds())
    if steps.empty:
        return np.zeros(len(series), "timedelta64[s]")
    usual = np.maximum(
        steps.rolling(5, min_periods=1).min().shift(1).fillna(0), steps[::-1].rolling(5, min_periods=1).min()
    )
    lengths = np.minimum(steps, usual.sort_index()).to_numpy()
    return np.append(lengths, lengths[-1]).astype("timedelta64[s]")
