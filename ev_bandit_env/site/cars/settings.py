"""A site file's `[cars]`, checked."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.hardware.chargers import true_or_false
from ev_bandit_env.site.hardware.lines import MOST_PHASES
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative, whole_number

CAR_KEYS = ("from_log", "mix", "mix_by_row", "taper_from", "battery_kwh")
SHARES_APART = 0.011  # from 1, so that three thirds may be written as 0.33
MOST_BATTERY_KWH = 2000  # more is in Wh


class CarKind(NamedTuple):
    share: float
    max_kw: float  # or infinity
    phases: int


@dataclass(frozen=True)
class CarSettings:
    from_log: bool = False
    mix: tuple[CarKind, ...] = ()
    taper_from: float | None = None
    battery_kwh: float | None = None
    mix_by_row: bool = False

    @property
    def are_ideal(self) -> bool:
        """Whether every car takes any power that its charger offers."""
        return not self.from_log and not self.mix and self.taper_from is None


def car_settings(site: Any, report: Report) -> CarSettings:
    """`site` is a `Site` under construction."""
    taper_from = site.taper_from
    battery_kwh = site.battery_kwh
    if taper_from is not None and not 0 <= finite_number("cars.taper_from", taper_from) < 1:
        raise InputError(
            f"cars.taper_from is {taper_from:g}, but must be a state of charge from 0 to below 1. For 80%, write 0.8."
        )
    if battery_kwh is not None:
        if finite_number("cars.battery_kwh", battery_kwh, positive=True) > MOST_BATTERY_KWH:
            raise InputError(f"cars.battery_kwh is {battery_kwh:g}. Give it in kWh, such as 60.")
        if taper_from is None:
            report.warn("cars.battery_kwh counts only for taper, and there is none. Set cars.taper_from, as to 0.8.")
    from_log = true_or_false("cars.from_log", site.from_log)
    by_row = true_or_false("cars.mix_by_row", site.mix_by_row)
    return CarSettings(from_log, _mix(site.mix), taper_from, battery_kwh, by_row)


def _mix(mix: Any) -> tuple[CarKind, ...]:
    if not isinstance(mix, list | tuple):
        raise InputError(
            "cars.mix must be a list, as in mix = [{ share = 0.3, max_kw = 3.7 }, { share = 0.7, max_kw = 11 }]."
        )
    kinds = tuple(_kind(f"cars.mix[{at}]", table) for at, table in enumerate(mix))
    total = sum(kind.share for kind in kinds)
    if kinds and abs(total - 1) > SHARES_APART:
        raise InputError(f"The shares of cars.mix sum to {total:g}. Make them sum to 1, as 0.3 and 0.7 do.")
    return tuple(kind for kind in kinds if kind.share > 0)


def _kind(key: str, table: Any) -> CarKind:
    check_keys(key, table, ["share"], ["max_kw", "phases"])
    max_kw = finite_number(f"{key}.max_kw", table["max_kw"], positive=True) if "max_kw" in table else math.inf
    phases = whole_number(f"{key}.phases", table.get("phases", MOST_PHASES), 1, MOST_PHASES)
    return CarKind(not_negative(f"{key}.share", table["share"]), max_kw, phases)
