"""The text of a site file to start from, with a comment on each key."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from ev_bandit_env.site.cars.logged import shows_cars
from ev_bandit_env.site.file.site_file import FORMAT
from ev_bandit_env.site.records.charger_power import estimated_power
from ev_bandit_env.site.records.plausibility import has_short_stays
from ev_bandit_env.support.errors import InputError, finite_number, not_negative
from ev_bandit_env.support.text import printable

PLACEHOLDER_PRICE = 0.35
_COMMENT_COLUMN = 28


class Choices(NamedTuple):
    """What the caller of `write_site_file` gave."""

    name: str
    timezone: str | None
    sell_price: float | None
    kw: float | None
    limit_kw: float | None


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _commented(line: str, comment: str) -> str:
    return f"{line:<{_COMMENT_COLUMN}}  # {comment}"


def _setting(key: str, value: object, example: object, comment: str) -> str:
    """A line that sets a key to `value`, or where that is None shows how to."""
    if value is None:
        return _commented(f"# {key} = {_toml(example)}", comment)
    return _commented(f"{key} = {_toml(value)}", comment)


_STORAGE = [
    "",
    _commented("# [battery]", "optional; backtest --batteries tells whether one would pay"),
    _commented("# kwh = 100", "usable"),
    _commented("# kw = 50", "at the meter, each way"),
    _commented("# efficiency = 0.9", "of the round trip"),
    _commented("# wear_price = 0.02", "per kWh that it gives"),
    "",
    _commented("# [discharging]", "optional: cars that give power back; chargers = [...] names where"),
    _commented("# share = 0.3", "of the sessions"),
    _commented("# kw = 7", "for each car; by default its charger's"),
    _commented("# lend_kwh = 10", "how far below its charge on arrival a car may go"),
]


class Draft:
    """`records` has what each kind of file was read as, or the error. `warnings` collects what is left to fill in."""

    def __init__(self, folder: Path, files: dict[str, list[Path]], records: dict[str, Any]) -> None:
        self._folder = folder
        self._files = files
        self._records = records
        self._log = None if isinstance(records["sessions"], InputError) else records["sessions"]
        self.warnings: list[str] = []

    def text(self, choices: Choices) -> str:
        power = {} if self._log is None else estimated_power(self._log)
        a_charger = _toml(printable(next(iter(power), "east-*")))
        lines = [
            "# A site for `ev-bandit backtest`. Paths are relative to this file. Remove a # to set a key.",
            f"format = {FORMAT}",
            f"name = {_toml(choices.name)}",
            *self._placeholders(choices),
            *self._terms(choices),
            *self._table("sessions", "the charging log; a key here is an option of read_sessions"),
            *self._cars(),
            *self._chargers(choices.kw, power, a_charger),
            *self._grid(choices.limit_kw, a_charger),
            *self._tariff(),
            *self._table("prices", "wholesale prices, added to the tariff's"),
            _setting("published", None, "13:00", "when the next day's become known; by default each as it begins"),
            *self._table("base_load", "the rest of the building, in kW or kWh"),
            *self._table("solar", "solar output"),
            _setting("kw", None, 30, "scales the series to this peak"),
            *self._table("carbon", "the grid's carbon intensity"),
            _setting("price", None, 0.2, "per kg; it counts in profit, though nobody pays it"),
            *_STORAGE,
            "",
            _commented("# [metered]", "optional: the whole site as the utility saw it, to check the model by"),
            _commented('# peaks_kw = { "2025-03" = 244 }', 'from the bills; or files = ["meter.csv"]'),
        ]
        return "\n".join(lines) + "\n"

    def _placeholders(self, choices: Choices) -> list[str]:
        guessed = []
        if choices.sell_price is None:
            guessed.append("sell_price")
        if "tariff" not in self._files:
            guessed.append("the tariff")
        if not guessed:
            return []
        source = f"Placeholders stand for {' and '.join(guessed)}. Put in the site's own, and delete the line 'source'."
        self.warnings.append(source)
        return [f"source = {_toml(source)}"]

    def _terms(self, choices: Choices) -> list[str]:
        timezone = choices.timezone or self._zone()
        currency = getattr(self._records.get("prices"), "attrs", {}).get("currency")
        if "tariff" in self._files:  # the Utility Rate Database is in dollars
            currency = "USD"
        price = PLACEHOLDER_PRICE if choices.sell_price is None else not_negative("sell_price", choices.sell_price)
        slot_minutes = 5 if self._log is not None and has_short_stays(self._log, 15) else 15
        return [
            _setting("timezone", timezone, "Europe/Berlin", "needed: days, months and tariff hours follow it"),
            _setting("currency", currency, "EUR", "a label for money"),
            _setting("sell_price", price, None, "per kWh delivered"),
            _setting("unmet_penalty", None, 0.2, "per kWh that a policy fails to deliver; by default sell_price"),
            _setting("slot_minutes", slot_minutes, None, "5, 10, 15, 30 or 60"),
            _setting("cap_hours", None, 24, "longer stays are cut to this"),
            _setting("knows", None, "nothing", "truth, stated or nothing; by default stated if the log has statements"),
            _setting("sensing", "real", None, "policies see what meters show; ideal shows each slot's load in advance"),
        ]

    def _zone(self) -> str | None:
        for kind, data in self._records.items():
            if isinstance(data, InputError):
                continue
            zone = str(data["arrival"].dt.tz if kind == "sessions" else data.index.tz)
            if "/" in zone:  # a place, rather than an offset
                return zone
        self.warnings.append("The files name no local time zone. Set timezone in the site file.")
        return None

    def _paths(self, kind: str) -> list[str]:
        try:
            return [Path(os.path.relpath(path.resolve(), self._folder)).as_posix() for path in self._files[kind]]
        except ValueError:  # on another drive
            return [path.resolve().as_posix() for path in self._files[kind]]

    def _table(self, kind: str, comment: str) -> list[str]:
        if kind not in self._files:
            return ["", _commented(f"# [{kind}]", f"optional: {comment}"), f'# files = ["{kind}.csv"]']
        lines = ["", _commented(f"[{kind}]", comment), f"files = {_toml(self._paths(kind))}"]
        error = self._records[kind]
        if isinstance(error, InputError):
            self.warnings.append(f"[{kind}] needs more keys: {error}")
            lines += [f"# To do: {line}" for line in printable(error).splitlines()]
        return lines

    def _cars(self) -> list[str]:
        from_log = True if self._log is not None and shows_cars(self._log) else None
        return [
            "",
            _commented("[cars]", "by default each takes its charger's full power"),
            _setting("from_log", from_log, True, "each car's power, phases and battery, as far as the log shows them"),
            "# mix = [{ share = 0.3, max_kw = 3.7, phases = 1 }, { share = 0.7, max_kw = 11 }]  # where it does not",
            _setting("taper_from", None, 0.8, "the state of charge above which a car's power falls"),
            _setting("battery_kwh", None, 100, "for taper, where the log has none"),
        ]

    def _chargers(self, kw: float | None, power: dict[str, float], a_charger: str) -> list[str]:
        if kw is not None:
            kw = finite_number("kw", kw, positive=True)
        seen = f", which gives {min(power.values()):g} to {max(power.values()):g}" if power else ""
        return [
            "",
            "[chargers]",
            _setting("kw", kw, 11, f"by default estimated from the log{seen}"),
            _setting("min_kw", None, 1.4, "a charger is off, or at this at least"),
            _setting("step_kw", None, 0.2, "an offer is min_kw and whole steps; by default any"),
            _setting("pauses", None, False, "false: an EV that takes more always gets min_kw"),
            _setting("volts", None, 230, "across each phase; needed for a limit in amps"),
            _setting("lines", None, "L1 L2 L3", 'on its phases, in order; or "L2"; or "L1-L2", between two lines'),
            _setting("efficiency", None, 0.93, "kWh at the plug for each kWh from the site; by default 1"),
            f"# kinds = [{{ chargers = [{a_charger}], kw = 22 }}]  # any key above for some chargers; names may hold *",
        ]

    def _grid(self, limit_kw: float | None, a_charger: str) -> list[str]:
        if limit_kw is not None:
            limit_kw = not_negative("limit_kw", limit_kw)
        return [
            "",
            "[grid]",
            _setting("limit_kw", limit_kw, 70, "on the whole import; by default none"),
            _setting("limit_amps", None, 100, "the same on each line"),
            _setting("capacity_price", None, 4, "per kW of the limit, each month"),
            _setting("storage_export_kw", None, 15, "how far storage may push the site into export; by default 0"),
            f'# circuits = [{{ name = "east", limit_kw = 22, chargers = [{a_charger}] }}]  # nested or apart',
            _commented("", "add built_in = true where plugs share a cabinet, so it binds with no control too"),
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
            '  # { price = 10, ratchet = 0.75, ratchet_months = 11 }, { price = 90, per = "year" },',
            "]",
        ]
        if "tariff" in self._files:
            rules = [f"urdb = {_toml(self._paths('tariff')[0])}"]
        return [
            "",
            "[tariff]",
            *rules,
            _setting("demand_minutes", None, 15, "a peak is the mean over a clock window of this length"),
            _setting("export_price", None, 0.03, 'per kWh fed in, or "wholesale", or "retail"; by default 0'),
            _setting("holidays", None, "DE-BY", 'billed as Sundays: a country or region, "NERC", or a list of dates'),
        ]
