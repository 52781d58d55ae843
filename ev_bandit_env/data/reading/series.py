"""Price series from CSV files with UTC stamps."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd


def read_prices(
    path_or_paths: Any, column: str | None = None, where: Mapping[str, Any] | None = None, timezone: str | None = None
) -> pd.Series:
    """Prices by interval start. The first column holds the stamps."""
    paths = [path_or_paths] if isinstance(path_or_paths, str | os.PathLike) else path_or_paths
    table = pd.concat(map(_read_csv, paths))
    for name, value in (where or {}).items():
        table = table[table[name] == value]
    stamps = pd.DatetimeIndex(pd.to_datetime(table.iloc[:, 0], utc=True))
    prices = pd.Series(table[column].to_numpy(float), stamps, name=column).dropna().sort_index()
    prices = prices[~prices.index.duplicated()]
    interval = prices.index.to_series().diff().min()
    if "ending" in table.columns[0].lower():
        prices.index -= interval
    prices = prices.tz_convert(timezone or "UTC")
    minutes = interval.total_seconds() / 60
    prices.attrs = {"unit": "MWh", "currency": None, "interval_minutes": minutes, "notes": [], "dropped": {}}
    return prices


def _read_csv(path: str | os.PathLike[str]) -> pd.DataFrame:
    with Path(path).open(encoding="utf-8-sig") as file:
        titles = next(number for number, line in enumerate(file) if "," in line)
    return pd.read_csv(path, skiprows=titles)
