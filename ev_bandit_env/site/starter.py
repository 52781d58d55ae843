"""A commented site file to start from, for files as they were exported."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ev_bandit_env.data.reading import DataWarning
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.data.reading.common.vocabulary import SOLAR, says
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.site.records.plausibility import has_short_stays
from ev_bandit_env.site.records.wiring import charger_power
from ev_bandit_env.site.site_file import FORMAT, READERS
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative
from ev_bandit_env.support.files import PathLike, check_writable, write_text
from ev_bandit_env.support.text import printable

KINDS = (*READERS, "tariff")


def write_site_file(
    files: Iterable[PathLike] | Mapping[PathLike, str | None],
    path: PathLike = "site.toml",
    *,
    timezone: str | None = None,
    sell_price: float | None = None,
    kw: float | None = None,
    limit_kw: float | None = None,
) -> dict[str, list[Path]]:
    """Write a commented site file for a charging log and any prices, building load, solar and URDB tariff.

    Each file's kind is told by its content, unless `files` maps it to "sessions", "prices", "base_load", "solar" or
    "tariff". The result is the files of each kind. What is left to fill in is raised as a warning, and named in the
    file's `source`, which every backtest repeats.
    """
    target = check_writable(path)
    if target.exists():
        raise InputError(f"{target} exists, and may hold your edits. Move it, or choose another name (-o).")
    named = (
        files
        if isinstance(files, Mapping)
        else dict.fromkeys([files] if isinstance(files, str | os.PathLike) else files)
    )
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
    draft = _Draft(target.resolve().parent, found, records)
    write_text(target, draft.text(target.stem, timezone, sell_price, kw, limit_kw))
    for doubt in draft.warnings:
        warnings.warn(doubt, DataWarning, stacklevel=2)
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
        if re.search(rb'"energyratestructure"', file.read(2**20), re.IGNORECASE):
            return "tariff"
    if not isinstance(log := _read("sessions", [path], timezone), InputError) and not _is_regular(log):
        return "sessions"
    prices = _read("prices", [path], timezone)
    if not isinstance(prices, InputError) and (
        prices.attrs["currency"] or says(f"{prices.name} {path.stem}", r"price|lmp|rrp|preis")
    ):
        return "prices"
    solar = _read("solar", [path], timezone)
    if not isinstance(solar, InputError) and says(f"{solar.name} {path.stem}", SOLAR):
        return "solar"
    if not isinstance(_read("base_load", [path], timezone), InputError) and not says(path.stem, r"sess|charg|price"):
        return "base_load"
    raise InputError(
        f"Cannot tell what {path} holds without more options. Name it with --sessions, --prices, --base-load, --solar "
        "or --tariff, and the site file will say which options it needs."
    )


def _is_regular(log: Any) -> bool:
    """A meter's intervals have starts, ends and energies too, but they are all of one length, end to end."""
    stays = log["departure"] - log["arrival"]
    return bool(len(log) > 3 and stays.nunique() <= 3 and (log["arrival"].diff() == stays).mean() > 0.5)


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _setting(key: str, value: object, example: object, comment: str) -> str:
    """A line that sets a key, or shows how to."""
    line = f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"
    return f"{line:<28}  # {comment}"


class _Draft:
    def __init__(self, folder: Path, files: dict[str, list[Path]], records: dict[str, Any]) -> None:
        self._folder, self._files, self._records, self.warnings = folder, files, records, list[str]()

    def text(
        self, name: str, timezone: str | None, sell_price: float | None, kw: float | None, limit_kw: float | None
    ) -> str:
        guessed = ["sell_price"] * (sell_price is None) + ["the tariff"] * ("tariff" not in self._files)
        source = f"Placeholders stand for {' and '.join(guessed)}. Put in the site's own, and delete the line 'source'."
        self.warnings += [source] * bool(guessed)
        currency = getattr(self._records.get("prices"), "attrs", {}).get("currency")
        log = self._records["sessions"]
        is_fast = not isinstance(log, InputError) and has_short_stays(log, 15)
        lines = [
            "# A site for `ev-bandit backtest`. Paths are relative to this file. Remove a # to set a key.",
            f"format = {FORMAT}",
            f"name = {_toml(name)}",
            *([f"source = {_toml(source)}"] if guessed else []),
            _setting(
                "timezone", timezone or self._zone(), "Europe/Berlin", "needed: days, months and tariff hours follow it"
            ),
            _setting("currency", "USD" if "tariff" in self._files else currency, "EUR", "a label for money"),
            _setting(
                "sell_price",
                0.35 if sell_price is None else not_negative("sell_price", sell_price),
                0,
                "per kWh delivered",
            ),
            _setting("unmet_penalty", None, 0.2, "per kWh that a policy fails to deliver; by default sell_price"),
            _setting("slot_minutes", 5 if is_fast else 15, 0, "5, 10, 15, 30 or 60"),
            _setting("cap_hours", None, 24, "longer stays are cut to this"),
            _setting("knows", None, "nothing", "truth, stated or nothing; by default stated if the log has statements"),
            *self._table("sessions", "the charging log; a key here is an option of read_sessions"),
            *self._wiring(kw, limit_kw),
            *self._tariff(),
            *self._table("prices", "wholesale prices, added to the tariff's"),
            _setting("published", None, "13:00", "when the next day's become known; by default each as it begins"),
            *self._table("base_load", "the rest of the building, in kW or kWh"),
            *self._table("solar", "solar output"),
            _setting("kw", None, 30, "scales the series to this peak"),
        ]
        return "\n".join(lines) + "\n"

    def _zone(self) -> str | None:
        read = {kind: data for kind, data in self._records.items() if not isinstance(data, InputError)}
        zones = [data["arrival"].dt.tz if kind == "sessions" else data.index.tz for kind, data in read.items()]
        named = next((str(zone) for zone in zones if "/" in str(zone)), None)
        self.warnings += [] if named else ["The files name no local time zone. Set timezone in the site file."]
        return named

    def _paths(self, kind: str) -> list[str]:
        try:
            return [Path(os.path.relpath(path.resolve(), self._folder)).as_posix() for path in self._files[kind]]
        except ValueError:  # on another drive
            return [path.resolve().as_posix() for path in self._files[kind]]

    def _table(self, kind: str, comment: str) -> list[str]:
        if kind not in self._files:
            return ["", f"{f'# [{kind}]':<28}  # optional: {comment}", f'# files = ["{kind}.csv"]']
        lines = ["", f"{f'[{kind}]':<28}  # {comment}", f"files = {_toml(self._paths(kind))}"]
        if isinstance(error := self._records[kind], InputError):
            self.warnings.append(f"[{kind}] needs more keys: {error}")
            lines += [f"# To do: {line}" for line in printable(error).splitlines()]
        return lines

    def _wiring(self, kw: float | None, limit_kw: float | None) -> list[str]:
        log = self._records["sessions"]
        power = {} if isinstance(log, InputError) else charger_power(log, None, {}, Report())
        seen = f", which gives {min(power.values()):g} to {max(power.values()):g}" if power else ""
        first = _toml(printable(next(iter(power), "east-*")))
        return [
            "",
            "[chargers]",
            _setting(
                "kw",
                kw if kw is None else finite_number("kw", kw, positive=True),
                11,
                f"by default estimated from the log{seen}",
            ),
            _setting("min_kw", None, 1.4, "a charger is off, or at this at least"),
            f"# kw_by_name = {{ {first} = 22 }}  # names may hold *",
            "",
            "[grid]",
            _setting(
                "limit_kw",
                limit_kw if limit_kw is None else not_negative("limit_kw", limit_kw),
                70,
                "on the whole import; by default none",
            ),
            f'# circuits = [{{ name = "east", limit_kw = 22, chargers = [{first}] }}]  # nested or apart',
        ]

    def _tariff(self) -> list[str]:
        rules = [
            "energy = [                    # per kWh; the last rule that applies counts",
            "  { price = 0.12 },",
            '  # { price = 0.20, months = [6, 7, 8], days = "weekdays", hours = ["12:00-18:00"] },',
            "]",
            "demand = [                    # per kW of each month's peak; all add up",
            "  # { price = 12 },",
            '  # { price = 6, days = "weekdays", hours = ["16:00-21:00"] },',
            "]",
        ]
        return [
            "",
            "[tariff]",
            *([f"urdb = {_toml(self._paths('tariff')[0])}"] if "tariff" in self._files else rules),
            _setting("demand_minutes", None, 15, "a peak is the mean over a clock window of this length"),
            _setting("export_price", None, 0.03, "per kWh fed into the grid; by default 0"),
        ]
