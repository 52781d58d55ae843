"""Taking prices, a solar series or a log either as the readers return them or as files still to be read."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading import read_sessions, read_solar
from ev_bandit_env.support.errors import InputError


def as_series(source: Any, read: Callable[..., pd.Series], timezone: str | tzinfo | None) -> pd.Series | None:
    if not isinstance(source, pd.Series):
        return (
            None
            if source is None
            else read(source, **{"site_timezone" if read is read_solar else "timezone": timezone})
        )
    series = source.dropna().sort_index()
    stamped = isinstance(series.index, pd.DatetimeIndex) and series.index.tz is not None and series.index.is_unique
    if not (stamped and len(series) and series.dtype.kind in "iuf" and np.isfinite(series).all()):
        raise InputError(
            f"A Series must hold finite numbers, by distinct interval starts that have a time zone, as {read.__name__} "
            "returns them."
        )
    return series


def as_sessions(source: Any, timezone: str | tzinfo | None) -> pd.DataFrame | None:
    if source is None or _is_read_log(source):
        return source
    return read_sessions(source, timezone=timezone)


def _is_read_log(table: Any) -> bool:
    if not isinstance(table, pd.DataFrame) or table.empty or not {"arrival", "departure", "energy_kwh"} <= set(table):
        return False
    stamped = all(isinstance(table[name].dtype, pd.DatetimeTZDtype) for name in ("arrival", "departure"))
    if not stamped or table["energy_kwh"].dtype.kind not in "iuf":
        return False
    return bool(((table["departure"] > table["arrival"]) & table["energy_kwh"].between(0, 1e6)).all())


def localised(sessions: pd.DataFrame, zone: tzinfo) -> pd.DataFrame:
    times = {name: sessions[name].dt.tz_convert(zone) for name in ("arrival", "departure")}
    return sessions.assign(**times).sort_values("arrival", kind="stable")
