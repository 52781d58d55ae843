"""The settings of a fit."""

from dataclasses import dataclass
from typing import Any

from ev_bandit_env.scenario import MAX_CHARGERS
from ev_bandit_env.scenario.distributions import MAX_PRICE_STATES
from ev_bandit_env.support.errors import InputError, finite_number, whole_number

SLOT_MINUTES = (60, 30, 15)


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """Each field is also a flag of `ev-bandit fit`. Money is in the price file's currency."""

    name: str = "site"
    source: str = ""  # credit for the data
    timezone: str | None = None  # the site's; by default the one that the files name
    start: Any = None  # the first local date used: a year, a month or a day
    end: Any = None  # the last, included
    weekdays: bool = False  # fit arrivals on Monday to Friday alone; replays then skip weekends
    slot_minutes: int = 60
    charger_kw: float | None = None  # 6.6 wherever a power is needed
    n_chargers: int | None = None  # by default the log's, or 10 with no log
    power_limit_kw: float | None = None  # by default half the chargers
    sell_price: float | None = None  # money per kWh; without it, costs are scaled to `mean_cost`
    adder: float | None = None  # money per kWh on top of the wholesale price; with no prices, the flat price
    penalty_per_kwh: float | None = None  # money for each kWh that an EV leaves without
    penalty_per_kwh2: float | None = None  # and for that shortfall squared; with neither, the paper's penalty
    currency: str | None = None  # a label; by default the price file's
    mean_cost: float | None = None  # 0.8 with prices, and 0.5 without
    price_states: int = 8
    solar_kw: float | None = None  # the plant's peak output
    cap_hours: float = 24  # longer stays are cut to this
    discount: float | None = None  # per slot; by default 0.999 an hour

    def __post_init__(self) -> None:
        for name, most in (("slot_minutes", 1440), ("price_states", MAX_PRICE_STATES), ("n_chargers", MAX_CHARGERS)):
            if name != "n_chargers" or self.n_chargers is not None:
                object.__setattr__(self, name, whole_number(_named(name), getattr(self, name), 1, most))
        if self.slot_minutes not in SLOT_MINUTES:
            raise InputError(f"slot_minutes (--slot-minutes) must be 60, 30 or 15, not {self.slot_minutes}.")
        for name in ("charger_kw", "power_limit_kw", "sell_price", "mean_cost", "solar_kw"):
            if getattr(self, name) is not None:
                finite_number(_named(name), getattr(self, name), positive=True)
        if not 1 <= finite_number("cap_hours", self.cap_hours) <= 240:
            raise InputError(f"{_named('cap_hours')} must lie between 1 and 240, not {self.cap_hours:g}.")
        for name in ("adder", "penalty_per_kwh", "penalty_per_kwh2"):
            self._check_money(name)
        if self.sell_price is not None and self.mean_cost is not None:
            raise InputError("Give --sell-price or --mean-cost, not both: each sets the scale of the costs.")

    def _check_money(self, name: str) -> None:
        if getattr(self, name) is None:
            return
        if finite_number(_named(name), getattr(self, name)) < 0 and name != "adder":
            raise InputError(f"{_named(name)} cannot be negative.")
        if self.sell_price is None:
            raise InputError(f"{_named(name)} is in money, so it needs {_named('sell_price')}, in money per kWh.")

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60


def _named(name: str) -> str:
    return f"{name} (--{name.replace('_', '-')})"
