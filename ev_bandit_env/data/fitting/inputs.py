"""Taking prices, a solar series or a log either as the readers return them or as files still to be read."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading import read_sessions, read_solar
from ev_bandit_env.support.errors import InputError

_MOST_KWH = 1e6  # a table with more in one session goes through the reader, which warns of it


def as_series(source: Any, read: Callable[..., pd.Series], timezone: str | tzinfo | None) -> pd.Series | None:
    """A Series is checked and sorted, and anything else goes through `read`. `timezone` is the site's."""
    if source is None:
        return None
    if isinstance(source, pd.Series):
        return _checked_series(source, read)
    if read is read_solar:
        return read(source, site_timezone=timezone)
    return read(source, timezone=timezone)


def _checked_series(source: pd.Series, read: Callable[..., pd.Series]) -> pd.Series:
    series = source.dropna().sort_index()
    index = series.index
    has_stamps = isinstance(index, pd.DatetimeIndex) and index.tz is not None and index.is_unique
    has_numbers = len(series) > 0 and series.dtype.kind in "iuf" and np.isfinite(series).all()
    if not (has_stamps and has_numbers):
        raise InputError(
            f"A Series must hold finite numbers, by distinct interval starts that have a time zone, as {read.__name__} "
            "returns them."
        )
    return series


def as_sessions(source: Any, timezone: str | tzinfo | None) -> pd.DataFrame | None:
    """A log as `read_sessions` returns it is taken as it is, and anything else is read."""
    if source is None or _is_read_log(source):
        return source
    return read_sessions(source, timezone=timezone)


def _is_read_log(table: Any) -> bool:
    if not isinstance(table, pd.DataFrame) or table.empty:
        return False
    if not {"arrival", "departure", "energy_kwh"} <= set(table):
        return False
    has_stamps = all(isinstance(table[name].dtype, pd.DatetimeTZDtype) for name in ("arrival", "departure"))
    if not has_stamps or table["energy_kwh"].dtype.kind not in "iuf":
        return False
    usable = (table["departure"] > table["arrival"]) & table["energy_kwh"].between(0, _MOST_KWH)
    return bool(usable.all())


def localised(sessions: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    """The log with its arrivals and departures in `zone`, sorted by arrival."""
    local = sessions.assign(
        arrival=sessions["arrival"].dt.tz_convert(zone),
        departure=sessions["departure"].dt.tz_convert(zone),
    )
    return local.sort_values("arrival", kind="stable")
