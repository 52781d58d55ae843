"""A snapshot and its answer. The server's schema is made of these, and docs/live.md describes them."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.text import printable

YEARS = range(2000, 2200)  # a clock outside these was never set


def _stamp(text: Any) -> datetime:
    stamp = datetime.fromisoformat(text) if isinstance(text, str) else None
    if stamp is None or stamp.tzinfo is None or stamp.year not in YEARS:
        raise ValueError("it must be a time of this century in ISO 8601 with an offset, as 2025-06-02T08:00+02:00")
    return stamp


Stamp = Annotated[datetime, BeforeValidator(_stamp)]
Amount = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


class LastReading(_Strict):
    """Of an EV that has left since the last snapshot."""

    delivered_kwh: float
    full: bool | None = None


class ConnectorReading(_Strict):
    """Of an occupied connector."""

    arrival: Stamp
    delivered_kwh: float = Field(description="Less what discharging has cost the car.")
    kw: float = Field(description="What it draws, or if negative what it gives.")
    full: bool | None = Field(default=None, description="Whether the car takes no more.")
    max_kw: Amount | None = Field(
        default=None, description="The most that the car takes now. By default its charger's."
    )
    phases: Annotated[int, Field(ge=1, le=3)] | None = None
    departure: Stamp | None = Field(default=None, description="As its driver stated it.")
    wanted_kwh: Amount | None = Field(default=None, description="For the whole stay, as its driver stated it.")
    controllable: bool | None = Field(default=None, description="False if the charger may not obey.")
    can_discharge: bool | None = Field(default=None, description="By default true only if the site's share is 1.")


class Snapshot(_Strict):
    """A car park at one moment."""

    time: Stamp
    base_kw: float | None = Field(default=None, description="The building's load, without the chargers.")
    solar_kw: float | None = None
    site_kw: float | None = Field(
        default=None, description="The whole meter's import, in place of base_kw and solar_kw."
    )
    meter_time: Stamp | None = Field(default=None, description="Of those readings, if they are older.")
    prices: dict[Stamp, float] | None = Field(default=None, description="Wholesale, per kWh, by each interval's start.")
    carbon: dict[Stamp, Amount] | None = Field(default=None, description="In kg per kWh, likewise.")
    battery_kwh: Amount | None = Field(default=None, description="What the battery holds.")
    battery_kw: float | None = Field(default=None, description="What it takes, or if negative what it gives.")
    connectors: dict[str, ConnectorReading]
    left: dict[str, LastReading] = {}
    peaks_kw: list[Amount] | None = Field(
        default=None, description="By demand charge, the peak that is already billed."
    )

    _lost_kw: float = 0.0  # in the chargers, which only the controller can tell

    @property
    def building_kw(self) -> tuple[float, float]:
        """Its load and the solar output. Behind one meter, the first is the difference of the two."""
        if self.site_kw is None:
            return self.base_kw or 0.0, self.solar_kw or 0.0
        solar_kw = self.solar_kw or 0.0
        return self.site_kw - self._devices_kw + solar_kw, solar_kw

    @property
    def import_kw(self) -> float:
        base_kw, solar_kw = self.building_kw
        return base_kw - solar_kw + self._devices_kw

    @property
    def _devices_kw(self) -> float:
        return sum(own.kw for own in self.connectors.values()) + self._lost_kw + (self.battery_kw or 0.0)


class ConnectorLimit(BaseModel):
    kw: float
    amps: float | None = Field(default=None, description="On each phase, where the site file gives volts.")


class Answer(BaseModel):
    """What to set."""

    connectors: dict[str, ConnectorLimit]
    order: list[str] = Field(description="In which to send them. Reductions come first.")
    cap_kw: float | None = Field(description="The policy's own limit on the site's import.")
    battery_kw: float | None = Field(description="What the battery is to take, or if negative to give.")
    battery_cap_kw: float | None = Field(default=None, description="The import that a battery is to hold meanwhile.")
    valid_until: str = Field(description="After this, a charger should go back to its fallback_kw.")
    fallback_kw: dict[str, float] = Field(description="Powers that keep the limits if all draw them at once.")
    warnings: list[str]


def parsed(data: Any) -> Snapshot:
    try:
        return Snapshot.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"])) or "snapshot"
        reason = first["msg"].removeprefix("Value error, ")
        given = "" if first["type"] == "missing" else f" It is {first['input']!r:.60}."
        raise InputError(printable(f"{field:.120}: {reason:.160}.{given}")) from None
