"""The flags that name a site's files and settle what is ambiguous in them."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.cli.display.printing import say

# The flags that are about one kind of file, each with the keyword that it gives to that kind's reader.
_KEYWORDS = {
    "prices": {
        "column": "column",
        "where": "where",
        "time_column": "time_column",
        "stamps": "stamps",
        "price_unit": "unit",
        "price_timezone": "timezone",
        "sheet": "sheet",
    },
    "sessions": {
        "arrival_column": "arrival_column",
        "departure_column": "departure_column",
        "energy_column": "energy_column",
        "charger_column": "charger_column",
        "car_park_column": "car_park_column",
        "energy_unit": "energy_unit",
        "max_stay_hours": "max_stay_hours",
        "session_where": "where",
        "session_sheet": "sheet",
        "session_timezone": "timezone",
        "session_date_order": "date_order",
        "session_decimal": "decimal",
        "session_encoding": "encoding",
    },
    "solar": {
        "solar_column": "column",
        "solar_where": "where",
        "solar_time_column": "time_column",
        "solar_stamps": "stamps",
        "solar_timezone": "timezone",
        "solar_sheet": "sheet",
        "solar_cumulative": "cumulative",
        "solar_sum_of": "sum_of",
    },
}


@dataclass
class FileFlags:
    prices: Annotated[
        list[Path] | None, Option(metavar="FILE...", help="Price files: CSV, JSON or xlsx, or gzip or zip.")
    ] = None
    sessions: Annotated[list[Path] | None, Option(metavar="FILE...", help="Charging logs, in the same formats.")] = None
    solar: Annotated[list[Path] | None, Option(metavar="FILE...", help="Solar output over time, in any unit.")] = None
    timezone: Annotated[str | None, Option(help="The site's, as Europe/Berlin or +10:00.")] = None
    start: Annotated[str | None, Option(help="First local date used: 2016, 2016-05 or 2016-05-31.")] = None
    end: Annotated[str | None, Option(help="Last local date used, included.")] = None
    date_order: Annotated[str | None, Option(help="dmy or mdy, for 01/02/2024; swapped repairs a log.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(help="The code page of a file that is not Unicode, as cp1252.")] = None
    column: Annotated[str | None, Option(help="Prices: the column that holds them.")] = None
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Prices: keep only these rows.")] = None
    time_column: Annotated[str | None, Option(help="Prices: the column of stamps, or DATE,HOUR.")] = None
    stamps: Annotated[str | None, Option(help="Prices: whether a stamp is an interval's start or end.")] = None
    price_unit: Annotated[str | None, Option(help="Prices: MWh, kWh, ct/kWh, p/kWh or as EUR/MWh.")] = None
    price_timezone: Annotated[str | None, Option(help="Prices: the zone of their stamps, if not the site's.")] = None
    sheet: Annotated[str | None, Option(help="Prices: the workbook's sheet, or the JSON key.")] = None
    arrival_column: Annotated[str | None, Option(help="Log: the column of arrivals, or DATE,TIME.")] = None
    departure_column: Annotated[str | None, Option(help="Log: the column of departures, or DATE,TIME.")] = None
    energy_column: Annotated[str | None, Option(help="Log: the energy, or meter readings as START,STOP.")] = None
    charger_column: Annotated[str | None, Option(help="Log: the charger, or STATION,CONNECTOR.")] = None
    car_park_column: Annotated[str | None, Option(help="Log: the column of car parks, or '' for none.")] = None
    energy_unit: Annotated[str | None, Option(help="Log: kWh or Wh.")] = None
    session_where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Log: keep only these rows.")] = None
    session_sheet: Annotated[str | None, Option(help="Log: the workbook's sheet, or the JSON key.")] = None
    session_timezone: Annotated[str | None, Option(help="Log: the zone of its stamps, if not the site's.")] = None
    session_date_order: Annotated[str | None, Option(help="Log: in place of --date-order.")] = None
    session_decimal: Annotated[str | None, Option(help="Log: in place of --decimal.")] = None
    session_encoding: Annotated[str | None, Option(help="Log: in place of --encoding.")] = None
    max_stay_hours: Annotated[float, Option(help="Log: longer stays are dropped as faulty.")] = 168
    solar_column: Annotated[str | None, Option(help="Solar: the column of output.")] = None
    solar_where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Solar: keep only these rows.")] = None
    solar_time_column: Annotated[str | None, Option(help="Solar: the column of stamps, or DATE,HOUR.")] = None
    solar_stamps: Annotated[str | None, Option(help="Solar: whether a stamp is an interval's start or end.")] = None
    solar_timezone: Annotated[str | None, Option(help="Solar: the zone of its stamps, often UTC.")] = None
    solar_sheet: Annotated[str | None, Option(help="Solar: the workbook's sheet, or the JSON key.")] = None
    solar_cumulative: Annotated[bool | None, Option(help="Solar: whether it is a meter's running total.")] = None
    solar_sum_of: Annotated[
        list[str] | None, Option(metavar="COLUMN[=VALUE]", help="Solar: a part to add up; give it once for each.")
    ] = None

    @property
    def paths(self) -> list[Path]:
        return [*(self.prices or []), *(self.sessions or []), *(self.solar or [])]

    def is_given(self, name: str) -> bool:
        """Whether this field differs from its default."""
        return getattr(self, name) != getattr(FileFlags, name)

    def read(self, timezone: str | None = None) -> dict[str, Any]:
        """The prices, sessions and solar series that were named, with their notes said. `timezone` is the default."""
        with warnings.catch_warnings(record=True) as caught:
            found = self._read(timezone)
        warned = [str(warning.message) for warning in caught]
        for kind, data in found.items():
            for note in data.attrs["notes"]:
                if note not in warned:
                    say(f"{kind}: {note}")
        for message in warned:
            say(f"Warning: {message}")
        return found

    def _read(self, timezone: str | None) -> dict[str, Any]:
        """Every file is tried, so that one message has all that they need."""
        from ev_bandit_env.data import read_prices, read_sessions, read_solar
        from ev_bandit_env.support.errors import InputError

        readers: dict[str, Any] = {"prices": read_prices, "sessions": read_sessions, "solar": read_solar}
        found = {}
        problems = []
        for kind, read in readers.items():
            try:
                options = self._options(kind, self.timezone or timezone)
                if paths := getattr(self, kind):
                    found[kind] = read(paths, **options)
            except InputError as error:
                problems.append(str(error))
        if problems:
            raise InputError("\n".join(dict.fromkeys(problems)))
        return found

    def _options(self, kind: str, site_timezone: str | None) -> dict[str, Any]:
        """A reader's keywords. A flag for these files outranks the one for all."""
        from ev_bandit_env.support.errors import InputError

        options: dict[str, Any] = {"date_order": self.date_order, "decimal": self.decimal, "encoding": self.encoding}
        zone_keyword = "site_timezone" if kind == "solar" else "timezone"
        options[zone_keyword] = site_timezone
        if kind != "sessions" and self.sessions and self.date_order == "swapped":  # that repair is for the log alone
            options["date_order"] = None
        for name, keyword in _KEYWORDS[kind].items():
            if not self.is_given(name):
                continue
            flag = flag_of(name)
            if not getattr(self, kind):
                raise InputError(
                    f"{flag} is about the files of --{kind}, and none is given. See --help for the others."
                )
            value = getattr(self, name)
            if keyword == "where":
                value = _pairs(flag, value)
            elif keyword == "sum_of":
                value = _parts(flag, value)
            options[keyword] = value
        return options


def flag_of(name: str) -> str:
    """A field's name, as it is typed on the command line."""
    return "--" + name.replace("_", "-")


def _parts(flag: str, texts: list[str]) -> list[str] | dict[str, list[str]] | None:
    """Columns as a list, or each COLUMN=VALUE as a dict from a column to its values."""
    from ev_bandit_env.support.errors import InputError

    if not any("=" in text for text in texts):
        return texts or None
    values: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not column or not equals:
            raise InputError(f"{flag} takes either COLUMN or COLUMN=VALUE each time, not {' '.join(texts)!r}.")
        values.setdefault(column, []).append(value)
    return values


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str] | None:
    """Each COLUMN=VALUE, as a dict by column."""
    from ev_bandit_env.support.errors import InputError

    if not texts:
        return None
    pairs: dict[str, str] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not column or not equals or column in pairs:
            raise InputError(f"{flag} takes COLUMN=VALUE, once for each column, not {' '.join(texts)!r}.")
        pairs[column] = value
    return pairs
