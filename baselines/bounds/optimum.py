"""The exact optimum of a small lot, by value iteration over which EVs are parked rather than where.

Chargers with the same arrival distribution are one class, and a lot is a multiset of cells for each. A cell is one
charger's (T, B), with 0 for empty. One further cell, "undrawn", marks a charger whose next arrival is still to come,
so that the expectation over arrivals can be taken one charger at a time.
"""

from functools import lru_cache
from itertools import combinations, combinations_with_replacement
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ev_bandit_env.scenario import Scenario, ScenarioLike, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

MAX_CHARGERS = 16
MAX_STATE_ACTIONS = 30_000_000
TOLERANCE = 1e-10  # of the values, relative to the largest
_ROUNDING = 1e-14  # the relative error of one sweep, which the test for the end must allow for


def optimum(scenario: ScenarioLike) -> float:
    """The best expected discounted return from reset that any causal policy has. Small lots only.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
            It may have up to 16 chargers, and 30 million for states x (actions + chargers).
    """
    return solve(Scenario.load(scenario)).value


class Multisets:
    """Numbers the lots of a scenario, up to the symmetry of its chargers."""

    def __init__(self, scenario: Scenario) -> None:
        self.demands = scenario.max_demand + 1
        self.undrawn = 1 + scenario.max_lead_time * self.demands  # the last cell, after those of real states
        self.charger_class = charger_classes(scenario)
        classes = range(self.charger_class.max() + 1)
        self.groups = [np.flatnonzero(self.charger_class == kind) for kind in classes]  # each class's chargers
        self.sizes = [comb(self.undrawn + len(group), len(group)) for group in self.groups]  # each class's multisets

        # A multiset's number is the sum, over its cells in rising order, of C(cell + place, place + 1).
        cells = range(self.undrawn + 1)
        places = range(len(self.groups[0]))  # the first class is the largest
        self._choose = np.array([[comb(cell + place, place + 1) for cell in cells] for place in places], np.int64)

    def cell(self, lead_time: Array, demand: Array) -> Array:
        return np.where(lead_time > 0, 1 + (lead_time - 1) * self.demands + demand, 0)

    def sorted_order(self, cells: Array) -> Array:
        """[lot, place]: the charger that takes each place when the chargers of each class are sorted by cell."""
        order = np.empty(cells.shape, np.int64)
        for group in self.groups:
            order[:, group] = group[np.argsort(cells[:, group], axis=1, kind="stable")]
        return order

    def number(self, cells: Array) -> Array:
        """[lot, charger] -> [lot], by the combinatorial number system."""
        number = np.zeros(len(cells), np.int64)
        for group, size in zip(self.groups, self.sizes, strict=True):
            rising = np.sort(cells[:, group], axis=1)
            within_class = self._choose[np.arange(len(group)), rising].sum(axis=1)
            number = number * size + within_class
        return number

    def all(self) -> Array:
        """[number, charger]: every lot, sorted within each class."""
        lots = np.empty((prod(self.sizes), len(self.charger_class)), np.int64)
        picks = np.indices(self.sizes).reshape(len(self.sizes), -1)  # [class, lot]: which of its multisets
        for group, pick in zip(self.groups, picks, strict=True):
            multisets = list(combinations_with_replacement(range(self.undrawn + 1), len(group)))
            lots[:, group] = np.array(multisets)[pick]
        return lots[np.argsort(self.number(lots))]


class ExactSolution(NamedTuple):
    value: float
    multisets: Multisets
    actions: Array  # int8 [action, place]
    best: Array  # [period, lot number, price state]: the action to take


def _check_size(scenario: Scenario) -> None:
    n = scenario.n_chargers
    advice = "Use fewer chargers, shorter stays or fewer price states, or use a bound."
    if n > MAX_CHARGERS:
        raise InputError(f"The exact optimum takes at most {MAX_CHARGERS} chargers, and this lot has {n:,}. {advice}")
    cells = 1 + scenario.max_lead_time * (scenario.max_demand + 1)
    class_sizes = np.bincount(charger_classes(scenario)).tolist()
    lots = prod(comb(cells + size, size) for size in class_sizes)
    states = lots * scenario.cost.size
    actions = sum(comb(n, load) for load in range(scenario.max_active + 1))
    if states * (actions + n) > MAX_STATE_ACTIONS:
        raise InputError(
            f"This lot is too large for the exact optimum: it has {states:,} states and {actions:,} actions, and the "
            f"limit is {MAX_STATE_ACTIONS:,} for states x (actions + chargers). {advice}"
        )


class _Move(NamedTuple):
    """What one action does to the drawn lots."""

    allowed: Array  # the drawn lots in which it switches on only EVs with demand
    after: Array  # [allowed]: the number of the lot that it leads to, before arrivals
    penalty: Array  # [allowed, 1]


class _Draw(NamedTuple):
    """The next arrival at one undrawn charger, for all lots that have some number of such chargers."""

    lots: Array  # their numbers
    charger_class: Array  # [lot]: of the charger that draws
    outcomes: Array  # [lot, cell]: the number of the lot after it has drawn that cell


class _Bellman:
    """The Bellman equation of the whole lot. Values are [lot number, price state], for one period at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.multisets = Multisets(scenario)
        n = scenario.n_chargers
        lots = self.multisets.all()
        undrawn_chargers = (lots == self.multisets.undrawn).sum(axis=1)
        self.count = len(lots)
        self.drawn = np.flatnonzero(undrawn_chargers == 0)  # the lots in which an action is taken

        chosen = [on for load in range(scenario.max_active + 1) for on in combinations(range(n), load)]
        self.actions = np.array([np.isin(np.arange(n), on) for on in chosen], np.int8)
        self._moves = [self._move(lots[self.drawn], action) for action in self.actions]

        table = arrival_table(scenario)
        nobody = table[:, :, 0, :1]
        some_ev = table[:, :, 1:].reshape(len(table), scenario.n_periods, -1)
        self._arrivals = np.concatenate([nobody, some_ev], axis=2)  # [class, period, cell]
        self._draws = [self._draw(lots, np.flatnonzero(undrawn_chargers == count)) for count in range(1, n + 1)]

    def _move(self, lots: Array, action: Array) -> _Move:
        slots_after_this, demand = np.divmod(lots - 1, self.multisets.demands)  # the inverse of Multisets.cell
        left = np.where(lots > 0, demand, 0) - action
        allowed = np.flatnonzero((left >= 0).all(axis=1))
        lead_time = slots_after_this[allowed] + 1
        left = left[allowed]
        after = np.where(lead_time > 1, self.multisets.cell(lead_time - 1, left), self.multisets.undrawn)
        penalty = np.where(lead_time == 1, self.scenario.penalty[left], 0.0).sum(axis=1)
        return _Move(allowed, self.multisets.number(after), penalty[:, None])

    def _draw(self, lots: Array, numbers: Array) -> _Draw:
        cells = lots[numbers]
        each = np.arange(len(numbers))
        charger = cells.argmax(axis=1)  # the first undrawn one, since that is the highest cell
        outcomes = np.empty((len(numbers), self.multisets.undrawn), np.int64)
        for cell in range(self.multisets.undrawn):
            cells[each, charger] = cell
            outcomes[:, cell] = self.multisets.number(cells)
        return _Draw(numbers, self.multisets.charger_class[charger], outcomes)

    def before_arrivals(self, period: int, value: Array) -> Array:
        """Extend the values of the drawn lots to all lots, by the arrival distributions of `period`."""
        extended = np.zeros((self.count, value.shape[1]))
        extended[self.drawn] = value
        for draw in self._draws:  # each leads to lots with one undrawn charger fewer, whose values are known by then
            chances = self._arrivals[draw.charger_class, period]
            extended[draw.lots] = np.einsum("rc,rck->rk", chances, extended[draw.outcomes])
        return extended

    def backup(self, period: int, following: Array) -> tuple[Array, Array]:
        """The values of the drawn lots in `period` from those in the next, and the best actions."""
        scenario = self.scenario
        over_prices = scenario.discount * following @ scenario.transition[period].T
        later = self.before_arrivals(period, over_prices)
        value = np.full(following.shape, -np.inf)
        best = np.zeros(following.shape, np.uint16)
        for number, move in enumerate(self._moves):
            margin = self.actions[number].sum() * (1 - scenario.cost[period])
            option = later[move.after] - move.penalty + margin
            so_far = value[move.allowed]
            best[move.allowed] = np.where(option > so_far, number, best[move.allowed])
            value[move.allowed] = np.maximum(option, so_far)
        return value, best


@lru_cache(maxsize=2)
def solve(scenario: Scenario) -> ExactSolution:
    """Sweep whole days until MacQueen's bounds on the remaining error meet.

    If a day's sweep changes every value by between a and b, all later sweeps add between tail * a and tail * b.
    """
    _check_size(scenario)
    bellman = _Bellman(scenario)
    periods = scenario.n_periods
    value = np.zeros((len(bellman.drawn), scenario.n_price_states))
    best = np.zeros((periods, bellman.count, scenario.n_price_states), np.uint16)
    daily_discount = scenario.discount**periods
    tail = daily_discount / (1 - daily_discount)
    tolerance = TOLERANCE + _ROUNDING * tail
    while True:
        previous = value
        for period in reversed(range(periods)):
            value, best[period, bellman.drawn] = bellman.backup(period, value)
        change = value - previous
        limit = value + tail * (change.max() + change.min()) / 2
        if tail * np.ptp(change) <= tolerance * (1 + np.abs(limit).max()):
            break
    at_reset = bellman.before_arrivals(periods - 1, limit)[-1]  # the last lot has every charger undrawn
    initial = scenario.prices.initial
    return ExactSolution(float(at_reset @ initial / initial.sum()), bellman.multisets, bellman.actions, best)
