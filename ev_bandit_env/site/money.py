"""The terms of a site's profit, from which the reward, `info`, the accounts, hindsight, tables and reports follow.

Each term is a price times something that is measured. The kernel measures those slot by slot, and a backtest's
accounts measure them from a whole schedule. A test holds the two together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array

# What is measured. The last three are what the EVs and the battery add, over the building and solar alone.
DELIVERED_KWH, UNMET_KWH, WEAR, IMPORTED_KWH, ENERGY_BILL, DEMAND_BILL = range(6)
MEASURES = 6

INCOME = 1
COST = -1


class MoneyTerm(NamedTuple):
    name: str  # in `info` and in tables
    label: str  # for people
    sign: int  # INCOME or COST
    measure: int
    price: Callable[[Timeline], Array | float]  # of a unit of that, for all slots or for each
    is_notional: bool = False  # whether it counts in profit, but nobody pays it
    applies: Callable[[Facility], bool] = lambda facility: True  # where it does not, it must be 0


TERMS = (
    MoneyTerm("revenue", "sales", INCOME, DELIVERED_KWH, lambda line: line.site.sell_price),
    MoneyTerm("penalty", "penalty", COST, UNMET_KWH, lambda line: line.site.unmet_penalty, is_notional=True),
    MoneyTerm("energy_cost", "energy cost", COST, ENERGY_BILL, lambda line: 1.0),
    MoneyTerm("demand_charge", "demand charge", COST, DEMAND_BILL, lambda line: 1.0),
    MoneyTerm("wear_cost", "wear", COST, WEAR, lambda line: 1.0, applies=lambda facility: facility.has_storage),
    MoneyTerm(
        "carbon_cost",
        "carbon cost",
        COST,
        IMPORTED_KWH,
        lambda line: line.site.carbon_price * line.carbon,
        is_notional=True,
        applies=lambda facility: facility.has_carbon,
    ),
)
TERM_NAMES = tuple(term.name for term in TERMS)
USUAL_TERMS = 4  # the first so many, which every site has. The kernel skips the others where none applies.
BILLED = tuple(term for term in TERMS if term.measure in (ENERGY_BILL, DEMAND_BILL))


def further_terms(facility: Facility) -> list[str]:
    """The names of those that this site has, past the usual ones."""
    return [term.name for term in TERMS[USUAL_TERMS:] if term.applies(facility)]


def prices_of(term: MoneyTerm, line: Timeline) -> Array:
    """[slot]"""
    return np.broadcast_to(term.price(line), len(line.slots))


def earned_by(measure: int, line: Timeline) -> Array:
    """[slot]: what one more unit of a measure adds to the profit."""
    own = [term.sign * prices_of(term, line) for term in TERMS if term.measure == measure]
    return sum(own, np.zeros(len(line.slots)))


def import_price(line: Timeline) -> Array:
    """[slot]: the bill's, with any other term on each kWh imported."""
    return line.price - earned_by(IMPORTED_KWH, line)


# Below, `sums` has each term by name: one row of a backtest's table, or many.


def profit_of(sums: Any) -> Any:
    return sum(term.sign * sums[term.name] for term in TERMS)


def notional_of(sums: Any) -> Any:
    """The costs that nobody pays."""
    return -sum(term.sign * sums[term.name] for term in TERMS if term.is_notional)


def cash_of(sums: Any) -> Any:
    """The profit without those."""
    return sums["profit"] + notional_of(sums)


def billed_of(sums: Any) -> Any:
    """What the EVs add to the utility's bill, with any cost of the connection."""
    return sum(sums[term.name] for term in BILLED) + sums.get("capacity_cost", 0)
