"""A commented site file to start from, for files as they were exported."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import CHARGER, CONNECTOR, ENERGY, NOT_CHARGER, SOLAR, STATION, says
from ev_bandit_env.data.reading.series.carbon import publisher_of
from ev_bandit_env.data.reading.spelling.dates import fields
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.data.reading.tables.sources import load
from ev_bandit_env.site.file.site_file import READERS
from ev_bandit_env.site.file.template import Choices, Draft
from ev_bandit_env.support.errors import InputError, check_keys, warn_caller
from ev_bandit_env.support.files import PathLike, check_writable, write_text

KINDS = (*READERS, "tariff")
_MOST_LENGTHS = 3  # of a meter's intervals: the usual one, and two at the clock changes
_INCLUSIVE_END = pd.Timedelta(minutes=1)  # an hour from 00:00 may be said to end at 00:59
_CARBON = r"(carbon|co ?2|emission).*(intensit|per [km]wh)|\b[ma]oer\b"
_PRICES = r"price|lmp|rrp|preis"


def write_site_file(
    files: Iterable[PathLike] | Mapping[PathLike, str | None],
    path: PathLike = "site.toml",
    *,
    timezone: str | None = None,
    sell_price: float | None = None,
    kw: float | None = None,
    limit_kw: float | None = None,
) -> dict[str, list[Path]]:
    """Write a commented site file for a charging log and any prices, building load, solar, carbon and URDB tariff.

    What is left to fill in is raised as a warning, and named in the file's `source`, which every backtest repeats.

    Args:
        files: The paths. Each one's kind is told by its content, unless a dict maps it to "sessions", "prices",
            "base_load", "solar", "carbon" or "tariff".
        path: Where to write the site file. An existing file is never replaced.
        timezone: The site's zone, by its IANA name. By default the one that the files name.
        sell_price: What a driver pays for a kWh. By default a placeholder.
        kw: Each charger's power. By default it is estimated from the log.
        limit_kw: The grid limit on the whole import. By default there is none.

    Returns:
        The files of each kind.
    """
    target = check_writable(path)
    if target.exists():
        raise InputError(f"{target} exists, and may hold your edits. Move it, or choose another name (-o).")
    if isinstance(files, str | os.PathLike):
        files = [files]
    named = files if isinstance(files, Mapping) else dict.fromkeys(files)
    site_zone(timezone)
    found: dict[str, list[Path]] = {}
    for file, kind in named.items():
        if not Path(file).is_file():
            raise InputError(f"There is no file {file}.")
        found.setdefault(kind or _kind_of(Path(file), timezone), []).append(Path(file))
    check_keys("kind of file", found, [], KINDS)
    if "sessions" not in found or len(found.get("tariff", [])) > 1:
        raise InputError("A site needs a charging log, and at most one tariff. Name the log with --sessions.")
    records = {kind: _read(kind, found[kind], timezone) for kind in READERS if kind in found}
    draft = Draft(target.resolve().parent, found, records)
    write_text(target, draft.text(Choices(target.stem, timezone, sell_price, kw, limit_kw)))
    for warning in draft.warnings:
        warn_caller(warning, DataWarning)
    return found


def _read(kind: str, paths: list[Path], timezone: str | None) -> Any:
    """The records, or the error. Where no zone is given or named, UTC stands in, only so as to look at them."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            return READERS[kind](paths, timezone=timezone)
        except InputError as error:
            return error if timezone else _read(kind, paths, "UTC")


def _kind_of(path: Path, timezone: str | None) -> str:
    with path.open("rb") as file:
        if re.search(rb'"energyratestru(cture|x)"', file.read(2**20), re.IGNORECASE):
            return "tariff"
    log = _read("sessions", [path], timezone)
    if not isinstance(log, InputError) and not _is_regular(log):
        return "sessions"
    if isinstance(log, InputError) and _looks_like_a_log(path):
        return "sessions"
    if _looks_like_carbon(path):
        return "carbon"
    prices = _read("prices", [path], timezone)
    load = _read("base_load", [path], timezone)
    is_load = not isinstance(load, InputError) and not says(path.stem, r"sess|charg|price")
    if not isinstance(prices, InputError) and _are_prices(prices, path, is_load):
        return "prices"
    solar = _read("solar", [path], timezone)
    if not isinstance(solar, InputError) and says(f"{solar.name} {path.stem}", SOLAR):
        return "solar"
    if is_load:
        return "base_load"
    raise InputError(
        f"Cannot tell what {path} holds without more options. Name it with --sessions, --prices, --base-load, --solar, "
        "--carbon or --tariff, and the site file will say which options it needs."
    )


def _looks_like_a_log(path: Path) -> bool:
    """Whether it has chargers and energies, at times that follow no rhythm. It may need options to be read."""
    try:
        table, *_ = load(path, Request("sessions", None))
    except InputError:
        return False
    names_chargers = saying(not_saying(table.names, NOT_CHARGER), f"{STATION}|{CHARGER}|{CONNECTOR}")
    times = table.of_kind("stamp", "clock")
    if not (names_chargers and times and saying(table.of_kind("number"), ENERGY)):
        return False
    seconds_of_day = fields(table.texts(times[0]))["clock"].dropna()
    steps = seconds_of_day.diff().loc[lambda step: step != 0].dropna()
    return bool(len(steps) and steps.value_counts(normalize=True).iloc[0] < 0.5)


def _looks_like_carbon(path: Path) -> bool:
    """A meter's export may have a column of emissions, but no intensity."""
    try:
        table, *_ = load(path, Request("carbon", None))
    except InputError:
        return False
    return publisher_of(table) is not None or bool(saying(table.of_kind("number"), _CARBON))


def _are_prices(prices: pd.Series, path: Path, is_load: bool) -> bool:
    """A meter's export may hold each interval's cost or rate too, but a market's prices are per MWh."""
    if says(str(prices.name), r"^(?!.*\bper\b).*(cost|amount|kosten)") and is_load:
        return False
    if not (prices.attrs["currency"] or says(f"{prices.name} {path.stem}", _PRICES)):
        return False
    if is_load and prices.attrs["unit"] == "kWh" and not says(path.stem, _PRICES):
        raise InputError(f"{path} may hold prices or a load. Name it with --prices or --base-load.")
    return True


def _is_regular(log: pd.DataFrame) -> bool:
    """A meter's intervals have starts, ends and energies too, but they are all of one length, end to end."""
    intervals = log.drop_duplicates(["arrival", "departure"])  # Each meter or register has its own row.
    stays = intervals["departure"] - intervals["arrival"]
    pauses = intervals["arrival"].shift(-1) - intervals["departure"]
    end_to_end = pauses.between(pd.Timedelta(0), _INCLUSIVE_END)
    return bool(len(intervals) > _MOST_LENGTHS >= stays.nunique() and end_to_end.mean() > 0.5)
