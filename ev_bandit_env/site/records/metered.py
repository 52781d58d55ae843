"""What the utility saw of the whole site, with its chargers. Only the check of a backtest reads this."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ev_bandit_env.data.fitting.inputs import as_series
from ev_bandit_env.data.reading import read_load
from ev_bandit_env.site.records.units import as_kw
from ev_bandit_env.support.errors import InputError, check_keys, finite_number


class Metered(NamedTuple):
    peaks_kw: dict[str, float]  # by month, as "2025-03"
    files: pd.Series | None  # the import in kW


def metered_of(given: Any, zone: dt.tzinfo) -> Metered | None:
    """From a dict like the site file's `[metered]`, or from the meter's export alone."""
    if given is None or isinstance(given, Metered):
        return given
    table = given if isinstance(given, Mapping) else {"files": given}
    check_keys("[metered]", table, [], Metered._fields)
    series = as_series(table.get("files"), read_load, zone)
    peaks_kw = table.get("peaks_kw", {})
    is_by_month = isinstance(peaks_kw, Mapping) and all(
        re.fullmatch(r"\d{4}-(0[1-9]|1[012])", str(key)) for key in peaks_kw
    )
    if not is_by_month or (series is None and not peaks_kw):
        raise InputError('[metered] needs files, or peaks by month, as in peaks_kw = { "2025-03" = 244 }.')
    return Metered(
        {
            str(month): finite_number(f"metered.peaks_kw of {month}", kw, positive=True)
            for month, kw in peaks_kw.items()
        },
        None if series is None else as_kw("metered", series),
    )
