"""The flags that name a site's files and settle what is ambiguous in them."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.cli.printing import say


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
    date_order: Annotated[str | None, Option(help="dmy or mdy, for dates such as 01/02/2024.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, Option(help="The code page of a file that is not Unicode, as cp1252.")] = None
    column: Annotated[str | None, Option(help="Prices: the column that holds them.")] = None
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Prices: keep only these rows.")] = None
    time_column: Annotated[str | None, Option(help="Prices: the column of stamps, or DATE,HOUR.")] = None
    stamps: Annotated[str | None, Option(help="Prices: whether a stamp is an interval's start or end.")] = None
    price_unit: Annotated[str | None, Option(help="Prices: per MWh or kWh.")] = None
    price_timezone: Annotated[str | None, Option(help="Prices: the zone of their stamps, if not the site's.")] = None
    sheet: Annotated[str | None, Option(help="Prices: the workbook's sheet.")] = None
    arrival_column: Annotated[str | None, Option(help="Log: the column of arrivals, or DATE,TIME.")] = None
    departure_column: Annotated[str | None, Option(help="Log: the column of departures, or DATE,TIME.")] = None
    energy_column: Annotated[str | None, Option(help="Log: the column of energy delivered.")] = None
    charger_column: Annotated[str | None, Option(help="Log: the column that names the charger.")] = None
    energy_unit: Annotated[str | None, Option(help="Log: kWh or Wh.")] = None
    session_where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Log: keep only these rows.")] = None
    session_sheet: Annotated[str | None, Option(help="Log: the workbook's sheet.")] = None
    max_stay_hours: Annotated[float, Option(help="Log: longer stays are dropped as faulty.")] = 168
    solar_column: Annotated[str | None, Option(help="Solar: the column of output.")] = None
    solar_where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Solar: keep only these rows.")] = None
    solar_time_column: Annotated[str | None, Option(help="Solar: the column of stamps, or DATE,HOUR.")] = None
    solar_stamps: Annotated[str | None, Option(help="Solar: whether a stamp is an interval's start or end.")] = None

    @property
    def paths(self) -> list[Path]:
        return [*(self.prices or []), *(self.sessions or []), *(self.solar or [])]

    def read(self, timezone: str | None = None) -> dict[str, Any]:
        """The prices, sessions and solar series that were named, with their notes said. `timezone` is the default."""
        with warnings.catch_warnings(record=True) as caught:
            found = self._read(timezone)
        doubts = [str(warning.message) for warning in caught]
        for kind, data in found.items():
            say(*(f"{kind}: {note}" for note in data.attrs["notes"] if note not in doubts))
        say(*(f"Warning: {doubt}" for doubt in doubts))
        return found

    def _read(self, timezone: str | None) -> dict[str, Any]:
        from ev_bandit_env.data import read_prices, read_sessions, read_solar

        shared: dict[str, Any] = {name: getattr(self, name) for name in ("date_order", "decimal", "encoding")}
        shared["timezone"], found = self.timezone or timezone, {}
        if self.prices:
            more: dict[str, Any] = {"time_column": self.time_column, "stamps": self.stamps, "sheet": self.sheet}
            where = _pairs("--where", self.where)
            more |= shared | {"unit": self.price_unit, "timezone": self.price_timezone or shared["timezone"]}
            found["prices"] = read_prices(self.prices, self.column, where, **more)
        if self.sessions:
            names = ["arrival_column", "departure_column", "energy_column", "charger_column", "energy_unit"]
            more = {name: getattr(self, name) for name in (*names, "max_stay_hours")}
            where = _pairs("--session-where", self.session_where)
            found["sessions"] = read_sessions(self.sessions, where=where, sheet=self.session_sheet, **more, **shared)
        if self.solar:
            more = {"time_column": self.solar_time_column, "stamps": self.solar_stamps}
            where = _pairs("--solar-where", self.solar_where)
            found["solar"] = read_solar(self.solar, self.solar_column, where, **more, **shared)
        return found


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str] | None:
    from ev_bandit_env.support.errors import InputError

    if not texts:
        return None
    pairs = {column: value for column, equals, value in (text.partition("=") for text in texts) if column and equals}
    if len(pairs) < len(texts):
        raise InputError(f"{flag} takes COLUMN=VALUE, once for each column, not {' '.join(texts)!r}.")
    return pairs
