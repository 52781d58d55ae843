"""The settings of each charger, from a site file's `[chargers]`."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ev_bandit_env.data.reading.common.notes import Report, listing
from ev_bandit_env.site.hardware.lines import parse_lines
from ev_bandit_env.site.hardware.patterns import matching
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative

VOLTS = (90, 1000)  # low-voltage supplies lie within these, so anything else is in another unit
LEAST_EFFICIENCY = 0.25  # anything less is surely the share that is lost
ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class Charger:
    """Powers are for a car that uses all of its phases."""

    kw: float = math.nan  # until it is given or estimated
    min_kw: float = 0.0
    step_kw: float = 0.0
    pauses: bool = True
    volts: float | None = None
    lines: tuple[str, ...] = ()  # the connection of each phase
    efficiency: float = 1.0  # kWh at the plug for each kWh from the site

    @property
    def phases(self) -> int:
        """One that names no lines counts as having one phase, so that every car may take its full power."""
        return max(len(self.lines), 1)

    @property
    def top_kw(self) -> float:
        """The highest offer: `kw`, or the last whole step below it."""
        if not self.step_kw:
            return self.kw
        steps = math.floor((self.kw - self.min_kw + ROUNDING_KW) / self.step_kw)
        return min(self.min_kw + steps * self.step_kw, self.kw)

    def estimated_at(self, kw: float) -> "Charger":
        """With a power that the log shows, raised to a whole step so that it can be offered."""
        if self.step_kw and kw > self.min_kw:
            steps = math.ceil((kw - self.min_kw - ROUNDING_KW) / self.step_kw)
            kw = self.min_kw + steps * self.step_kw
        return replace(self, kw=kw)


def true_or_false(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, without quotes, not {value!r:.60}.")
    return value


def efficiency_of(key: str, value: Any) -> float:
    efficiency = finite_number(key, value)
    if not LEAST_EFFICIENCY <= efficiency <= 1:
        raise InputError(f"{key} is {efficiency:g}. Give the share that is not lost, up to 1, such as 0.9.")
    return efficiency


def _volts(key: str, value: Any) -> float:
    volts = finite_number(key, value)
    if not VOLTS[0] <= volts <= VOLTS[1]:
        raise InputError(f"{key} is {volts:g}. Give the volts across one of a charger's phases, such as 230 or 208.")
    return volts


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "kw": partial(finite_number, positive=True),
    "min_kw": not_negative,
    "step_kw": not_negative,
    "pauses": true_or_false,
    "volts": _volts,
    "lines": parse_lines,
    "efficiency": efficiency_of,
}
CHARGER_KEYS = tuple(_CHECKS)


def chargers_of(names: Collection[str], for_all: Mapping[str, Any], kw_by_name: Any, kinds: Any) -> dict[str, Charger]:
    """Each charger's settings. `for_all` comes first, then `kw_by_name`, then `kinds`, and the last match counts."""
    given = {key: value for key, value in for_all.items() if value is not None}
    chargers = dict.fromkeys(names, Charger(**_checked("chargers", given)))
    for chosen, settings in [*_by_name(kw_by_name, names), *_kinds(kinds, names)]:
        for name in chosen:
            chargers[name] = replace(chargers[name], **settings)
    return chargers


def _checked(table: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _CHECKS[key](f"{table}.{key}", value) for key, value in settings.items()}


def _by_name(kw_by_name: Any, names: Collection[str]) -> list[tuple[set[str], dict[str, Any]]]:
    if not isinstance(kw_by_name, Mapping):
        raise InputError('chargers.kw_by_name must be a table of names, as in kw_by_name = { "fast-*" = 40 }.')
    found = []
    for pattern, power in kw_by_name.items():
        kw = finite_number(f"chargers.kw_by_name[{pattern!r}]", power, positive=True)
        found.append((matching("chargers.kw_by_name", pattern, names), {"kw": kw}))
    return found


def _kinds(kinds: Any, names: Collection[str]) -> list[tuple[set[str], dict[str, Any]]]:
    if not isinstance(kinds, list | tuple):
        raise InputError('chargers.kinds must be a list, as in kinds = [{ chargers = ["fast-*"], kw = 40 }].')
    found = []
    for at, kind in enumerate(kinds):
        table = f"chargers.kinds[{at}]"
        check_keys(table, kind, ["chargers"], CHARGER_KEYS)
        settings = {key: value for key, value in kind.items() if key != "chargers"}
        found.append((matching(table, kind["chargers"], names), _checked(table, settings)))
    return found


def check_chargers(chargers: Mapping[str, Charger], report: Report) -> None:
    """Refuse settings that contradict each other, once every charger has its power."""
    for name, charger in sorted(chargers.items(), key=lambda item: item[1].kw):
        for key, kw in (("min_kw", charger.min_kw), ("step_kw", charger.step_kw)):
            if kw > charger.kw:
                raise InputError(
                    f"chargers.{key} is {kw:g}, but the charger {name!r} gives at most {charger.kw:g} kW. "
                    f"Lower {key}, give that charger its own in chargers.kinds, or raise chargers.kw."
                )
    never_pausing = [charger for charger in chargers.values() if not charger.pauses]
    if never_pausing and not any(charger.min_kw for charger in never_pausing):
        raise InputError("chargers.pauses is false, which keeps an EV at min_kw or more. Set chargers.min_kw as well.")
    _report_unreachable_power(chargers, report)


def _report_unreachable_power(chargers: Mapping[str, Charger], report: Report) -> None:
    names = [name for name, charger in chargers.items() if charger.top_kw < charger.kw - ROUNDING_KW]
    if names:
        first = chargers[names[0]]
        report.warn(
            f"chargers.kw is not min_kw and whole steps of step_kw at {listing(names, 4)}. So the first offers "
            f"{first.top_kw:g} kW at most, not {first.kw:g}. If that is not meant, change one of the three."
        )
