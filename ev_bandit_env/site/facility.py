"""What a site is, whatever happened there: its clock, its hardware, its tariff and its terms with the drivers."""

import datetime as dt
import math
from dataclasses import dataclass

from ev_bandit_env.site.cars.settings import CarSettings
from ev_bandit_env.site.hardware.storage import Storage
from ev_bandit_env.site.hardware.wiring import GRID, Hardware, Wiring, most_kw
from ev_bandit_env.site.tariff.rules import Tariff
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

KNOWS = {
    "truth": "each EV's true departure and energy",
    "stated": "the departure and energy that each driver stated",
    "nothing": "nothing of an EV's departure or energy",
}
SENSING = {
    "ideal": "each slot's load and solar in advance, and all that past drivers wanted",
    "real": "only what meters show",
}
NO_PROFIT = "sell_price and unmet_penalty are both 0, so it pays best to charge nobody. Set unmet_penalty."
FREE_WORTH = 5  # times the usual cost of a kWh
USUAL_HOURS = 100  # a month, for which a kW of peak is used


@dataclass(frozen=True, eq=False)
class Facility:
    """It holds no session and no series. `Site` describes the fields that have the names of its arguments."""

    zone: dt.tzinfo
    slot_minutes: int
    hardware: Hardware
    wiring: Wiring
    storage: Storage
    shared_plugs: list[Array]  # the connectors of each charger that has several, but only one plug
    has_solar: bool
    carbon_price: float | None  # None without a series of intensities
    cars: CarSettings
    tariff: Tariff
    mean_price: float  # of a kWh, with the wholesale price
    published: str | None
    sell_price: float
    unmet_penalty: float
    knows: str
    sensing: str

    @property
    def most_kw(self) -> float:
        """Of all EVs together: what a total of 1 asks for."""
        return most_kw(self.wiring, self.has_solar or self.has_storage)

    @property
    def has_battery(self) -> bool:
        return self.storage.battery.kwh > 0

    @property
    def has_discharging(self) -> bool:
        return bool(self.storage.discharging.kw.any())

    @property
    def has_storage(self) -> bool:
        return self.has_battery or self.has_discharging

    @property
    def has_losses(self) -> bool:
        return bool((self.wiring.offers["gross"] > 1).any())

    @property
    def has_carbon(self) -> bool:
        return self.carbon_price is not None

    @property
    def kw_scale(self) -> float:
        """Of the powers in an observation: the grid limit, or else all connectors' power."""
        limit_kw = float(self.wiring.limit_kw[GRID])
        return limit_kw if 0 < limit_kw < math.inf else float(self.wiring.kw.sum())

    @property
    def window_minutes(self) -> int:
        """Of a demand window, which cannot be shorter than a slot."""
        return max(self.tariff.demand_minutes, self.slot_minutes)

    @property
    def usual_cost(self) -> float:
        """Of a kWh, with its part of the demand charges."""
        monthly = sum(charge.price / (12 if charge.is_yearly else 1) for charge in self.tariff.demand)
        return float(abs(self.mean_price) + monthly / USUAL_HOURS) or 1.0

    @property
    def worth(self) -> float:
        return float(self.sell_price + self.unmet_penalty) or FREE_WORTH * self.usual_cost

    @property
    def is_free(self) -> bool:
        return self.sell_price == 0 and self.unmet_penalty == 0

    def check_has_profit(self) -> None:
        if self.is_free:
            raise InputError(f"{NO_PROFIT} For the lowest bill that serves everyone, use backtest with --limits.")

    @property
    def is_ideal(self) -> bool:
        """Whether cars take any power from `min_kw` up, under limits in kW alone, with no losses or storage."""
        offers = self.wiring.offers
        has_plain_offers = offers["pauses"].all() and not offers["step_kw"].any() and (offers["phases"] == 1).all()
        has_more = self.wiring.has_amp_limits or self.has_storage or self.has_losses
        return bool(has_plain_offers) and self.cars.are_ideal and not has_more
