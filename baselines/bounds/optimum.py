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


def optimum(scenario: ScenarioLike) -> float:
    """The best expected discounted return from reset that any causal policy has. Small lots only."""
    return solve(Scenario.load(scenario)).value


class Multisets:
    """Numbers the lots of a scenario, up to the symmetry of its chargers."""

    def __init__(self, scenario: Scenario) -> None:
        self.demands = scenario.max_demand + 1
        self.undrawn = 1 + scenario.max_lead_time * self.demands
        self.charger_class = charger_classes(scenario)
        self.groups = [np.flatnonzero(self.charger_class == kind) for kind in range(self.charger_class.max() + 1)]
        self.sizes = [comb(self.undrawn + len(group), len(group)) for group in self.groups]
        choose = [[comb(cell + j, j + 1) for cell in range(self.undrawn + 1)] for j in range(len(self.groups[0]))]
        self._choose = np.array(choose, np.int64)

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
            ranks = self._choose[np.arange(len(group)), np.sort(cells[:, group], axis=1)]
            number = number * size + ranks.sum(axis=1)
        return number

    def all(self) -> Array:
        """[number, charger]: every lot, sorted within each class."""
        lots = np.empty((prod(self.sizes), len(self.charger_class)), np.int64)
        picks = np.indices(self.sizes).reshape(len(self.sizes), -1)
        for group, pick in zip(self.groups, picks, strict=True):
            lots[:, group] = np.array(list(combinations_with_replacement(range(self.undrawn + 1), len(group))))[pick]
        return lots[np.argsort(self.number(lots))]


class Solution(NamedTuple):
    value: float
    multisets: Multisets
    actions: Array  # int8 [action, place]
    best: Array  # [period, lot number, price state]: the action to take


def _check_size(scenario: Scenario) -> None:
    n, advice = scenario.n_chargers, "Use fewer chargers, shorter stays or fewer price states, or use a bound."
    if n > MAX_CHARGERS:
        raise InputError(f"The exact optimum takes at most {MAX_CHARGERS} chargers, and this lot has {n:,}. {advice}")
    cells = 1 + scenario.max_lead_time * (scenario.max_demand + 1)
    states = prod(comb(cells + int(k), int(k)) for k in np.bincount(charger_classes(scenario))) * scenario.cost.size
    actions = sum(comb(n, load) for load in range(scenario.max_active + 1))
    if states * (actions + n) > MAX_STATE_ACTIONS:
        raise InputError(
            f"This lot is too large for the exact optimum: it has {states:,} states and {actions:,} actions, and the "
            f"limit is {MAX_STATE_ACTIONS:,} for states x (actions + chargers). {advice}"
        )


class _Bellman:
    """The Bellman equation of the whole lot. Values are [lot number, price state], for one period at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.multisets = scenario, Multisets(scenario)
        lots, n = self.multisets.all(), scenario.n_chargers
        undrawn = (lots == self.multisets.undrawn).sum(axis=1)
        self.count, self.drawn = len(lots), np.flatnonzero(undrawn == 0)
        chosen = [on for load in range(scenario.max_active + 1) for on in combinations(range(n), load)]
        self.actions = np.array([np.isin(np.arange(n), on) for on in chosen], np.int8)
        self._moves = [self._move(lots[self.drawn], action) for action in self.actions]
        table = arrival_table(scenario)
        self._arrivals = np.concatenate([table[:, :, 0, :1], table[:, :, 1:].reshape(*table.shape[:2], -1)], axis=2)
        self._draws = [self._draw(lots, np.flatnonzero(undrawn == level)) for level in range(1, n + 1)]

    def _move(self, lots: Array, action: Array) -> tuple[Array, Array, Array]:
        """Where `action` is allowed among these lots, the lot that it leads to before arrivals, and its penalty."""
        lead_time, demand = np.divmod(lots - 1, self.multisets.demands)
        lead_time, left = lead_time + 1, np.where(lots > 0, demand, 0) - action
        allowed = np.flatnonzero((left >= 0).all(axis=1))
        lead_time, left = lead_time[allowed], left[allowed]
        after = np.where(lead_time > 1, self.multisets.cell(lead_time - 1, left), self.multisets.undrawn)
        penalty = (self.scenario.penalty[left] * (lead_time == 1)).sum(axis=1)
        return allowed, self.multisets.number(after), penalty[:, None]

    def _draw(self, lots: Array, rows: Array) -> tuple[Array, Array, Array]:
        """For these lots, the class of one undrawn charger, and [row, cell] the lot after it draws that cell."""
        partial, each = lots[rows], np.arange(len(rows))
        charger = partial.argmax(axis=1)
        outcomes = np.empty((len(rows), self.multisets.undrawn), np.int64)
        for cell in range(self.multisets.undrawn):
            partial[each, charger] = cell
            outcomes[:, cell] = self.multisets.number(partial)
        return rows, self.multisets.charger_class[charger], outcomes

    def before_arrivals(self, period: int, value: Array) -> Array:
        """Extend the values of the drawn lots to all lots, by the arrival distributions of `period`."""
        extended = np.zeros((self.count, value.shape[1]))
        extended[self.drawn] = value
        for rows, kind, outcomes in self._draws:
            extended[rows] = np.einsum("rc,rck->rk", self._arrivals[kind, period], extended[outcomes])
        return extended

    def backup(self, period: int, following: Array) -> tuple[Array, Array]:
        """The values of the drawn lots in `period` from those in the next, and the best actions."""
        scenario = self.scenario
        later = self.before_arrivals(period, scenario.discount * following @ scenario.transition[period].T)
        value, best = np.full(following.shape, -np.inf), np.zeros(following.shape, np.uint16)
        for number, (allowed, after, penalty) in enumerate(self._moves):
            option = later[after] - penalty + self.actions[number].sum() * (1 - scenario.cost[period])
            so_far = value[allowed]
            best[allowed] = np.where(option > so_far, number, best[allowed])
            value[allowed] = np.maximum(option, so_far)
        return value, best


@lru_cache(maxsize=2)
def solve(scenario: Scenario) -> Solution:
    """Sweep whole days until MacQueen's bounds on the remaining error meet."""
    _check_size(scenario)
    bellman, periods = _Bellman(scenario), scenario.n_periods
    value = np.zeros((len(bellman.drawn), scenario.n_price_states))
    best = np.zeros((periods, bellman.count, scenario.n_price_states), np.uint16)
    tail = scenario.discount**periods / (1 - scenario.discount**periods)
    while True:
        previous = value
        for period in reversed(range(periods)):
            value, best[period, bellman.drawn] = bellman.backup(period, value)
        change = value - previous
        limit = value + tail * (change.max() + change.min()) / 2
        if tail * np.ptp(change) <= (TOLERANCE + 1e-14 * tail) * (1 + np.abs(limit).max()):
            break
    at_reset = bellman.before_arrivals(periods - 1, limit)[-1]  # the last lot has every charger undrawn
    initial = scenario.prices.initial
    return Solution(float(at_reset @ initial / initial.sum()), bellman.multisets, bellman.actions, best)
