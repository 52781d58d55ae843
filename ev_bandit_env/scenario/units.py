"""`scenario.site`: the clock, the units and the price scale that tie a scenario to a real place."""

from dataclasses import asdict, dataclass, fields
from datetime import tzinfo
from typing import Any, ClassVar
from zoneinfo import ZoneInfo

from ev_bandit_env.support.arrays import number_array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, unknown, whole_number
from ev_bandit_env.support.offsets import fixed_offset

_MINUTES_PER_DAY = 1440
_ROUNDING = 1e-9  # in chargers, so that a limit of exactly M chargers' power allows M


@dataclass(frozen=True)
class SiteUnits:
    """A recorded price p becomes the cost (1 - solar share) * (price_offset + price_scale * p)."""

    slot_minutes: int = 60
    timezone: str = "UTC"
    price_scale: float | None = None  # None if no price file was fitted
    price_offset: float = 0.0
    price_unit: str | None = None  # "MWh" or "kWh": what p is a price of, where known
    charger_kw: float | None = None
    sell_price: float | None = None  # money per kWh
    currency: str | None = None
    weekdays: bool = False
    solar_share: tuple[float, ...] | None = None  # [period]: the typical share of the power limit that solar covers
    solar_scale: float | None = None  # the share that one unit of the solar series covers

    _FIRST_FIELDS: ClassVar = (  # for the digest; a new field does not go here
        "slot_minutes",
        "timezone",
        "price_scale",
        "price_offset",
        "price_unit",
        "charger_kw",
        "sell_price",
        "currency",
        "weekdays",
        "solar_share",
        "solar_scale",
    )

    def __post_init__(self) -> None:
        slot_minutes = whole_number("site.slot_minutes", self.slot_minutes, 1, _MINUTES_PER_DAY)
        object.__setattr__(self, "slot_minutes", slot_minutes)
        finite_number("site.price_offset", self.price_offset)
        for name in ("price_scale", "charger_kw", "sell_price", "solar_scale"):
            if getattr(self, name) is not None:
                finite_number(f"site.{name}", getattr(self, name), positive=True)
        if self.price_unit not in (None, "MWh", "kWh"):
            raise unknown("site.price_unit", self.price_unit, ["MWh", "kWh"])
        if not isinstance(self.currency, str | None) or not isinstance(self.weekdays, bool):
            raise InputError("site.currency must be text, and site.weekdays true or false.")
        if self.solar_share is not None:
            share = number_array("site.solar_share", self.solar_share, "period")
            if len(share) * self.slot_minutes != _MINUTES_PER_DAY or ((share < 0) | (share > 1)).any():
                raise InputError("site.solar_share must hold a share from 0 to 1 for each slot of the day.")
            object.__setattr__(self, "solar_share", tuple(share.tolist()))
        _ = self.zone  # refuses an unknown time zone now, and not at its first use

    @classmethod
    def from_dict(cls, data: Any) -> "SiteUnits":
        check_keys("site", data, [], [field.name for field in fields(cls)])
        return cls(**data)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def zone(self) -> tzinfo:
        try:
            return fixed_offset(self.timezone, most_hours=24) or ZoneInfo(self.timezone)
        except (KeyError, OSError, TypeError, ValueError):
            raise InputError(
                f"Unknown time zone {self.timezone!r}. Give a name such as Europe/Berlin or an offset such as +10:00."
            ) from None

    @property
    def kwh_per_slot(self) -> float | None:
        """The energy in one unit of demand."""
        return None if self.charger_kw is None else self.charger_kw * self.slot_minutes / 60

    @property
    def money_per_reward(self) -> float | None:
        """The money in one unit of reward: what one slot of charge sells for."""
        if self.sell_price is None or self.kwh_per_slot is None:
            return None
        return self.sell_price * self.kwh_per_slot


def chargers_within(limit_kw: float, site: SiteUnits | None, n_chargers: int) -> int:
    """The M that a power limit allows."""
    if site is None or site.charger_kw is None:
        raise InputError("This scenario has no charger power, so give its limit in chargers, with --max-active.")
    checked_kw = finite_number("power_limit_kw", limit_kw, positive=True)
    allowed = int(checked_kw / site.charger_kw + _ROUNDING)
    if allowed == 0:
        raise InputError(f"A limit of {limit_kw:g} kW is less than one charger's {site.charger_kw:g} kW. Raise it.")
    return min(allowed, n_chargers)
