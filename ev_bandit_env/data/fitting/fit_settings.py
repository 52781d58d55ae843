"""The settings of a fit."""

from dataclasses import dataclass
from typing import Any

from ev_bandit_env.data.clock import MINUTES_PER_DAY
from ev_bandit_env.scenario import MAX_CHARGERS
from ev_bandit_env.scenario.distributions import MAX_PRICE_STATES
from ev_bandit_env.support.errors import InputError, finite_number, whole_number

SLOT_MINUTES = (60, 30, 15)
_MAX_CAP_HOURS = 240


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The settings of `fit_scenario`. Each is also a flag of `ev-bandit fit`. Money is in the price file's currency.

    Attributes:
        name: The scenario's name.
        source: Credit for the data, which the scenario keeps.
        timezone: The site's zone, as an IANA name or an offset such as "+10:00". By default the one that the files
            name, or else UTC, with a warning.
        start: The first local date to use: a year, a month or a day, as 2016, "2016-05" or "2016-05-31". By default
            the first in the files.
        end: The last local date to use, in the same forms. It is included.
        weekdays: Whether to fit arrivals on Monday to Friday alone. Prices still use all days, and replays of the
            scenario skip weekends.
        slot_minutes: The length of a slot, in minutes: 60, 30 or 15.
        charger_kw: The one power at which EVs charge, in kW. By default 6.6, wherever a power is needed.
        n_chargers: The number of chargers. By default those that the log names, or its most EVs parked at once if
            that is more. With no log it is 10.
        power_limit_kw: The limit on all charging together, in kW. This over `charger_kw`, rounded down, is how many
            chargers may be on at once. By default half of them may.
        sell_price: What drivers pay, in money per kWh. Without it, costs are scaled to `mean_cost`.
        adder: What the site pays on top of the wholesale price, in money per kWh. With no prices, it is the whole
            flat price. It needs `sell_price`.
        penalty_per_kwh: The a in the penalty a x + b x² for an EV that leaves x kWh short, in money per kWh. It
            needs `sell_price`.
        penalty_per_kwh2: The b in that penalty, in money per kWh². Given one of a and b, the other is 0. With
            neither, the penalty is the paper's: 0.2 hours' sales for each squared hour of charge left.
        currency: A label for the money, such as "EUR". By default the price file's. Nothing is converted.
        mean_cost: The mean cost of power as a share of the selling price, in place of `sell_price`. By default 0.8
            with prices, and 0.5 without.
        price_states: The number of price levels for each slot of the day.
        solar_kw: The solar plant's peak output, in kW. It goes with a solar series.
        cap_hours: The longest stay, in hours, from 1 to 240. Longer stays are cut to it.
        discount: The discount factor for one slot. By default that which comes to 0.999 over an hour.
    """

    name: str = "site"
    source: str = ""
    timezone: str | None = None
    start: Any = None
    end: Any = None
    weekdays: bool = False
    slot_minutes: int = 60
    charger_kw: float | None = None
    n_chargers: int | None = None
    power_limit_kw: float | None = None
    sell_price: float | None = None
    adder: float | None = None
    penalty_per_kwh: float | None = None
    penalty_per_kwh2: float | None = None
    currency: str | None = None
    mean_cost: float | None = None
    price_states: int = 8
    solar_kw: float | None = None
    cap_hours: float = 24
    discount: float | None = None

    def __post_init__(self) -> None:
        self._make_whole("slot_minutes", most=MINUTES_PER_DAY)
        self._make_whole("price_states", most=MAX_PRICE_STATES)
        if self.n_chargers is not None:
            self._make_whole("n_chargers", most=MAX_CHARGERS)
        if self.slot_minutes not in SLOT_MINUTES:
            raise InputError(f"slot_minutes (--slot-minutes) must be 60, 30 or 15, not {self.slot_minutes}.")
        for name in ("charger_kw", "power_limit_kw", "sell_price", "mean_cost", "solar_kw"):
            if getattr(self, name) is not None:
                finite_number(_named(name), getattr(self, name), positive=True)
        if not 1 <= finite_number("cap_hours", self.cap_hours) <= _MAX_CAP_HOURS:
            raise InputError(f"{_named('cap_hours')} must lie between 1 and {_MAX_CAP_HOURS}, not {self.cap_hours:g}.")
        self._check_money("adder", may_be_negative=True)
        self._check_money("penalty_per_kwh")
        self._check_money("penalty_per_kwh2")
        if self.sell_price is not None and self.mean_cost is not None:
            raise InputError("Give --sell-price or --mean-cost, not both: each sets the scale of the costs.")

    def _make_whole(self, name: str, most: int) -> None:
        """Check that a field is a whole number from 1 to `most`, and store it as an int."""
        object.__setattr__(self, name, whole_number(_named(name), getattr(self, name), 1, most))

    def _check_money(self, name: str, *, may_be_negative: bool = False) -> None:
        if getattr(self, name) is None:
            return
        amount = finite_number(_named(name), getattr(self, name))
        if amount < 0 and not may_be_negative:
            raise InputError(f"{_named(name)} cannot be negative.")
        if self.sell_price is None:
            raise InputError(f"{_named(name)} is in money, so it needs {_named('sell_price')}, in money per kWh.")

    @property
    def slot_hours(self) -> float:
        """The length of a slot, in hours."""
        return self.slot_minutes / 60


def _named(name: str) -> str:
    """A setting as Python and the command line spell it."""
    return f"{name} (--{name.replace('_', '-')})"
