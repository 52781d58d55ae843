"""A demand charge: on each month's peak, perhaps with a ratchet, or on the calendar year's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, finite_number, unknown, whole_number

MAX_DEMAND_CHARGES = 32
USUAL_RATCHET_MONTHS = 11
MAX_RATCHET_MONTHS = 60
PERIODS = ("month", "year")
TERM_KEYS = ("per", "ratchet", "ratchet_months")
_EVERY_MONTH = (1.0,) * 12

CHARGE = np.dtype(
    [
        ("price", float, 12),  # by month
        ("ratchet", float),
        ("ratchet_months", np.int64),
        ("sets_ratchet", np.int8, 12),
        ("is_yearly", bool),
    ],
    align=True,
)


class DemandCharge(NamedTuple):
    """With a ratchet, a month is billed at least that share of the highest peak of the `ratchet_months` before it."""

    price: float  # per kW of the peak
    applies: Array  # bool CALENDAR: when the peak is measured
    is_yearly: bool = False
    ratchet: float = 0.0
    ratchet_months: int = 0
    price_factors: tuple[float, ...] = _EVERY_MONTH  # by month, since a ratchet must see the peaks of all seasons
    sets_ratchet: tuple[float, ...] = _EVERY_MONTH  # by month: whether its peak counts for later ones

    @property
    def links_months(self) -> bool:
        return self.is_yearly or self.ratchet > 0


def check_count(charges: int) -> None:
    if charges > MAX_DEMAND_CHARGES:
        raise InputError(
            f"tariff.demand has {charges:,} charges, over the limit of {MAX_DEMAND_CHARGES}. Merge those with the same "
            "hours."
        )


def with_terms(charge: DemandCharge, name: str, rule: dict[str, Any]) -> DemandCharge:
    """With the rule's `TERM_KEYS`. `name` is what messages call the rule."""
    period = rule.get("per", "month")
    if not isinstance(period, str) or period not in PERIODS:
        raise unknown(f"{name}.per", period, PERIODS)
    if "ratchet" not in rule:
        if "ratchet_months" in rule:
            raise InputError(f"{name} has ratchet_months but no ratchet. Add its share, as in ratchet = 0.75.")
        return charge._replace(is_yearly=period == "year")
    if period == "year":
        raise InputError(f'{name} has both a ratchet and per = "year". A ratchet is for a monthly charge: keep one.')
    months = rule.get("ratchet_months", USUAL_RATCHET_MONTHS)
    return charge._replace(
        ratchet=ratchet_share(f"{name}.ratchet", rule["ratchet"]),
        ratchet_months=whole_number(f"{name}.ratchet_months", months, 1, MAX_RATCHET_MONTHS),
        price_factors=tuple(charge.applies.any(axis=(1, 2)).astype(float)),  # out of season, not even a floor is billed
    )


def ratchet_share(name: str, value: Any) -> float:
    share = finite_number(name, value)
    if not 0 <= share <= 1:
        raise InputError(f"{name} is a share from 0 to 1, such as 0.75 for 75%, not {share:g}.")
    return share


def charge_records(charges: Sequence[DemandCharge]) -> Array:
    """CHARGE [charge]"""
    table = np.zeros(len(charges), CHARGE)
    for row, charge in zip(table, charges, strict=True):
        for name in ("ratchet", "ratchet_months", "sets_ratchet", "is_yearly"):
            row[name] = getattr(charge, name)
        row["price"] = np.multiply(charge.price, charge.price_factors)
    return table
