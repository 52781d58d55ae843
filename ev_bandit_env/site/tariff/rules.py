"""A tariff: energy prices and demand charges by month, day of the week and time of day."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEK_MINUTES
from ev_bandit_env.site.tariff.charges import TERM_KEYS, DemandCharge, check_count, with_terms
from ev_bandit_env.site.tariff.holidays import Holidays, checked_holidays
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative, unknown, whole_number

CALENDAR = (12, 7, DAY_MINUTES)  # [month, day of the week from Monday, minute of the local day]
MAX_ENERGY_RULES = 2016  # one for each month, day of the week and hour
SETTINGS = ("demand_minutes", "export_price", "holidays")  # the keys that go with rules and with urdb alike
TIER_KEYS = ("tier", "energy_tier", "demand_tier")
EXPORT_RULES = ("wholesale", "retail")
WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)} | {day: [at] for at, day in enumerate(WEEK)}
_MONTHS = "January February March April May June July August September October November December"


@dataclass(frozen=True, eq=False, repr=False)
class Tariff:
    energy: Array  # CALENDAR: the price per kWh
    demand: tuple[DemandCharge, ...] = ()
    demand_minutes: int = 15
    export_price: float | str = 0.0  # per kWh, or one of EXPORT_RULES
    notes: tuple[str, ...] = ()
    holidays: Holidays = ()
    sells_all_solar: bool = False  # through a meter of its own

    def __post_init__(self) -> None:
        object.__setattr__(self, "demand_minutes", whole_number("tariff.demand_minutes", self.demand_minutes, 1, 60))
        object.__setattr__(self, "export_price", _checked_export_price(self.export_price))
        object.__setattr__(self, "holidays", checked_holidays(self.holidays))
        if 60 % self.demand_minutes:
            raise InputError(f"tariff.demand_minutes must divide an hour, as 15 or 30 do, not {self.demand_minutes}.")
        check_count(len(self.demand))

    @classmethod
    def from_rules(cls, data: Any) -> "Tariff":
        """From a site file's `[tariff]`."""
        check_keys("[tariff]", data, ["energy"], ["demand", *SETTINGS, "urdb", *TIER_KEYS])
        for key in {"urdb", *TIER_KEYS} & set(data):
            name = "tier" if key == "urdb" else key
            raise InputError(f"tariff.{name} goes with tariff.urdb in a site file, in place of energy and demand.")
        energy = np.full(CALENDAR, np.nan)
        for name, rule in _rules("energy", data["energy"]):
            energy[_when(name, rule)] = finite_number(f"{name}.price", rule["price"])
        _check_covered(energy)
        demand = tuple(
            with_terms(DemandCharge(not_negative(f"{name}.price", rule["price"]), _when(name, rule)), name, rule)
            for name, rule in _rules("demand", data.get("demand", []))
        )
        return cls(energy, demand, **{key: data[key] for key in SETTINGS if key in data})

    @property
    def links_months(self) -> bool:
        """Whether one month's peak can raise another's bill."""
        return any(charge.links_months for charge in self.demand)

    def slot_prices(self, slot_minutes: int) -> Array:
        """[month, slot of the week].

        Where the price changes within a slot, its mean, which is what steady power pays.
        """
        by_minute = self.energy.reshape(12, -1, slot_minutes)
        changes_within = np.ptp(by_minute, axis=2) > 0
        return np.where(changes_within, by_minute.mean(axis=2), by_minute[:, :, 0])

    def windows(self, window_minutes: int) -> Array:
        """bool [month, window of the week, charge]: whether the charge applies in any part of that window."""
        table = np.zeros((12, WEEK_MINUTES // window_minutes, len(self.demand)), bool)
        for at, charge in enumerate(self.demand):
            table[:, :, at] = charge.applies.reshape(12, -1, window_minutes).any(axis=2)
        return table

    def __repr__(self) -> str:
        return f"Tariff({self.energy.min():g} to {self.energy.max():g} per kWh, demand charges: {len(self.demand)})"


def export_prices(rule: float | str, price: Array, wholesale: Array) -> Array:
    """What a kWh fed in earns under a tariff's `export_price`. It is never more than the `price` of one imported."""
    if rule == "retail":
        return price.copy()
    return np.minimum(wholesale if rule == "wholesale" else float(rule), price)


def _checked_export_price(given: Any) -> float | str:
    if not isinstance(given, str):
        return finite_number("tariff.export_price", given)
    if given not in EXPORT_RULES:
        raise InputError(
            f'tariff.export_price must be a number without quotes, "wholesale", or "retail" for net metering, not '
            f"{given!r:.60}."
        )
    return given


def _rules(kind: str, rules: Any) -> list[tuple[str, dict[str, Any]]]:
    if not isinstance(rules, list | tuple):
        raise InputError(f"tariff.{kind} must be a list of rules, as in {kind} = [{{ price = 0.1 }}].")
    if kind == "demand":
        check_count(len(rules))
    elif len(rules) > MAX_ENERGY_RULES:
        raise InputError(
            f"tariff.energy has {len(rules):,} rules, over the limit of {MAX_ENERGY_RULES:,}. Give prices that change "
            "from day to day as a file, under [prices]."
        )
    named = [(f"tariff.{kind}[{at}]", rule) for at, rule in enumerate(rules)]
    for name, rule in named:
        check_keys(name, rule, ["price"], ["months", "days", "hours", *(TERM_KEYS if kind == "demand" else ())])
    return named


def _when(name: str, rule: dict[str, Any]) -> Array:
    """bool CALENDAR. Hours that wrap past midnight go by each minute's own day."""
    months = [whole_number(f"{name}.months", month, 1, 12) - 1 for month in _listed(name, rule, "months", range(1, 13))]
    days = [day for word in _listed(name, rule, "days", ["all"]) for day in _days(name, word)]
    minutes = np.concatenate([_minutes(name, text) for text in _listed(name, rule, "hours", ["00:00-24:00"])])
    applies = np.zeros(CALENDAR, bool)
    applies[np.ix_(np.array(months), np.array(days), minutes)] = True
    return applies


def _listed(name: str, rule: dict[str, Any], key: str, default: Any) -> list[Any]:
    values = rule.get(key, list(default))
    if isinstance(values, list | tuple) and not values:
        raise InputError(f"{name}.{key} is empty, so the rule would never apply. Leave it out to mean all.")
    return list(values) if isinstance(values, list | tuple) else [values]


def _days(name: str, word: Any) -> Any:
    if not isinstance(word, str) or word.lower() not in _DAYS:
        raise unknown(f"{name}.days", word, _DAYS)
    return _DAYS[word.lower()]


def minute_of_day(text: Any) -> int | None:
    """Of "13:00". None if it is no such time."""
    found = re.fullmatch(r"\s*(\d\d?):([0-5]\d)(?::00)?\s*", str(text))
    if not found:
        return None
    minute = 60 * int(found[1]) + int(found[2])
    return minute if minute <= DAY_MINUTES else None


def _minutes(name: str, text: Any) -> Array:
    first, _, last = str(text).replace("\N{EN DASH}", "-").partition("-")
    start = minute_of_day(first)
    end = minute_of_day(last)
    if start is None or end is None or start in (end, DAY_MINUTES):
        raise InputError(f'{name}.hours must be ranges of local time such as "08:00-12:00", not {text!r:.60}.')
    if end < start:  # it wraps past midnight
        end += DAY_MINUTES
    return np.arange(start, end) % DAY_MINUTES


def _check_covered(energy: Array) -> None:
    if np.isnan(energy).any():
        month, day, start = np.argwhere(np.isnan(energy))[0]
        uncovered_from_start = np.isnan(energy[month, day, start:])
        end = start + np.argmin(np.append(uncovered_from_start, False))
        raise InputError(
            f"No rule of tariff.energy covers {start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02} on "
            f"{WEEK[day].title()} in {_MONTHS.split()[month]}. Begin the list with a rule for all times, as in "
            "{ price = 0.1 }: later rules take its place where they apply."
        )
