"""The site file: TOML written by hand, which names a site's other files. docs/site-file.md gives the format."""

import codecs
import glob
import inspect
import re
import tomllib
import warnings
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

from ev_bandit_env.data.reading import DataWarning, read_carbon, read_load, read_prices, read_sessions, read_solar
from ev_bandit_env.site.cars.settings import CAR_KEYS
from ev_bandit_env.site.hardware.chargers import CHARGER_KEYS
from ev_bandit_env.site.tariff.charges import TERM_KEYS
from ev_bandit_env.site.tariff.rules import SETTINGS, TIER_KEYS, Tariff
from ev_bandit_env.site.tariff.urdb import read_urdb
from ev_bandit_env.support.errors import InputError, check_format, check_keys, warn_caller

FORMAT = 3  # each is the one before with more keys, and the same defaults
MAX_BYTES = 2**20
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"[^"\n.]*"|'[^'\n.]*')[ \t]*){64}""")
_MAY_BE_UTC = (
    "The times name no zone, and are read in the site's. Exports in this form often keep UTC. Set timezone under "
    '[sessions], to "UTC" or to the site\'s own.'
)
_REQUIRED = ["format", "timezone", "sell_price", "sessions", "tariff"]
_PLAIN = ["name", "source", "currency", "slot_minutes", "cap_hours", "unmet_penalty", "knows", "sensing"]
_TABLES = {
    "cars": [*CAR_KEYS],
    "chargers": [*CHARGER_KEYS, "kw_by_name", "kinds"],
    "grid": ["limit_kw", "limit_amps", "capacity_price", "storage_export_kw", "circuits"],
}
_WHOLE_TABLES = {"battery": ["kw", "efficiency"], "discharging": ["kw", "efficiency"]}  # with keys like a charger's
SERIES = ("prices", "base_load", "solar", "carbon")
READERS: dict[str, Callable[..., Any]] = {
    "sessions": read_sessions,
    "prices": read_prices,
    "base_load": read_load,
    "solar": read_solar,
    "carbon": read_carbon,
}
_TABLE_READERS = READERS | {"metered": read_load}
_OWN_KEYS = {
    "prices": {"published": "published"},
    "solar": {"kw": "solar_kw"},
    "carbon": {"price": "carbon_price"},
    "metered": {"peaks_kw": "metered"},
}  # to the argument of Site


def read_site_file(path: Path) -> dict[str, Any]:
    """The arguments of `Site`. Every key and path is checked before any large file is read."""
    data = _parsed(path)
    if type(data.get("format")) not in (int, float) or data["format"] < 1:
        raise InputError(f"It names no valid format. Begin it with the line: format = {FORMAT}")
    check_format("site file", data, FORMAT)
    _check_places(data)
    check_keys("site file", data, _REQUIRED, [*_PLAIN, *_TABLES, *_WHOLE_TABLES, *SERIES, "metered"])
    arguments: dict[str, Any] = {"name": path.stem}
    arguments |= {key: data[key] for key in ("timezone", "sell_price", *_PLAIN, *_WHOLE_TABLES) if key in data}
    for table, keys in _TABLES.items():
        check_keys(f"[{table}]", data.get(table, {}), [], keys)
        arguments |= data.get(table, {})
    tables = {kind: data[kind] for kind in _TABLE_READERS if kind in data}
    if isinstance(tables.get("metered"), dict) and "peaks_kw" in tables["metered"]:
        arguments["metered"] = {"peaks_kw": tables["metered"].pop("peaks_kw")}
        if not tables["metered"]:
            del tables["metered"]
    files = {kind: _files(kind, table, path.parent) for kind, table in tables.items()}
    arguments["tariff"], tariff_files = _tariff(data["tariff"], path.parent)
    for kind, paths in files.items():
        zone_keyword = "site_timezone" if kind == "solar" else "timezone"
        options = {zone_keyword: data["timezone"], **data[kind]}
        del options["files"]
        for key, argument in _OWN_KEYS.get(kind, {}).items():
            if key in options:
                arguments[argument] = options.pop(key)
        records = _read(kind, paths, options)
        arguments[kind] = arguments.get(kind, {}) | {"files": records} if kind == "metered" else records
        if records.attrs.get("may_be_utc") and "timezone" not in data[kind] and data["timezone"] != "UTC":
            for told in ("notes", "warnings"):
                records.attrs[told].append(_MAY_BE_UTC)
            warn_caller(f"{kind}: {_MAY_BE_UTC}", DataWarning)
    arguments["paths"] = (path, *tariff_files, *chain.from_iterable(files.values()))
    return arguments


def _read(kind: str, paths: list[Path], options: dict[str, Any]) -> Any:
    """A reader's messages name keywords and the flags of `fit`, so each says where an option goes here."""
    where = f"In a site file, such options are keys under [{kind}], not flags."
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            records = _TABLE_READERS[kind](paths, **options)
        except InputError as error:
            raise InputError(f"[{kind}]: {error} {where}") from None
    for warning in caught:
        message = f"{kind}: {warning.message}"
        names_an_option = "=" in message
        warn_caller(f"{message} {where}" if names_an_option else message, warning.category)
    return records


def _parsed(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. `ev-bandit init` writes a site file.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            "It is over the limit of 1 MiB for a site file. `ev-bandit init FILES...` writes one for a log."
        )
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = content.decode(encoding)
        if _ENDLESS_KEY.search(text):  # parsing it would take memory by the square of its parts
            raise RecursionError("a key has dozens of parts")
        return tomllib.loads(text)
    except UnicodeDecodeError:
        raise InputError("It is not Unicode text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"It is not valid TOML: {error}. Put each key under its [table], text in straight quotes, and write "
            "decimals with a point and paths with /. `ev-bandit init FILES...` writes a site file to start from."
        ) from None
    except ValueError:  # Python refuses to read an integer of thousands of digits
        raise InputError("It holds a number that is far too long. Look for a line of thousands of digits.") from None


def _check_places(data: dict[str, Any]) -> None:
    """In TOML a key belongs to the last [table] above it, so a right key is easily put in the wrong place."""
    homes = _TABLES | {"tariff": [*SETTINGS, *TIER_KEYS]}
    for table, keys in homes.items():
        for key in set(keys) & set(data):
            raise InputError(f"{key} belongs under [{table}]. Move it there.")
    if "carbon_price" in data:
        raise InputError("carbon_price belongs under [carbon], as price. Move it there.")
    for table, content in data.items():
        if not isinstance(content, dict):
            continue
        for key in {"sell_price", *_PLAIN} & set(content):
            raise InputError(f"{key} stands under [{table}], but belongs above the first table. Move it there.")
        own_keys = {*homes.get(table, ()), *_OWN_KEYS.get(table, ()), *_WHOLE_TABLES.get(table, ())}
        for home, keys in homes.items():
            for key in set(keys) & set(content) - own_keys:
                tables = [home, *(other for other, shared in _WHOLE_TABLES.items() if key in shared)]
                where = " or ".join(f"[{name}]" for name in tables)
                raise InputError(f"{key} stands under [{table}], but belongs under {where}. Move it there.")


def _files(kind: str, table: Any, folder: Path) -> list[Path]:
    _paths, *keywords = inspect.signature(_TABLE_READERS[kind]).parameters
    check_keys(f"[{kind}]", table, ["files"], [*_OWN_KEYS.get(kind, {}), *keywords])
    return _existing(f"{kind}.files", table["files"], folder)


def _existing(key: str, patterns: Any, folder: Path) -> list[Path]:
    listed = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(listed, list) or not listed or not all(isinstance(pattern, str) for pattern in listed):
        raise InputError(f'{key} must name files, as in ["log.csv"] or ["logs/*.csv"].')
    found = []
    for pattern in listed:
        exact = (folder / pattern).is_file()
        names = [pattern] if exact else sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
        if not names:
            raise InputError(f"{key}: there is no file {folder / pattern}. Paths are relative to the site file.")
        found += [folder / name for name in names]
    return list(dict.fromkeys(found))


def _tariff(table: Any, folder: Path) -> tuple[Tariff, list[Path]]:
    if not isinstance(table, dict) or "urdb" not in table:
        return Tariff.from_rules(table), []
    if "energy" in table or "demand" in table:
        raise InputError("[tariff] has both urdb and rules of its own. Keep urdb, or energy and demand.")
    for key in table.keys() & TERM_KEYS:
        raise InputError(
            f"{key} belongs to one charge in tariff.demand, which does not go with urdb. Write the tariff as rules, or "
            "set lookbackpercent and lookbackrange in its file."
        )
    check_keys("[tariff]", table, ["urdb"], [*TIER_KEYS, *SETTINGS])
    paths = _existing("tariff.urdb", table["urdb"], folder)
    if len(paths) > 1:
        raise InputError(f"tariff.urdb matches {len(paths)} files. Name one.")
    return read_urdb(paths[0], **{key: value for key, value in table.items() if key != "urdb"}), paths
