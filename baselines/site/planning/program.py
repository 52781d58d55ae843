"""A linear program (LP) that is built from blocks of variables and blocks of rows, and solved by HiGHS."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import highspy
import numpy as np
import scipy  # whose optimize is slow to import, and loads on first use
from scipy import sparse

from ev_bandit_env.support.arrays import Array

LARGE = 100_000  # variables, from which a solve may take more than a few seconds
_LOOK_SECONDS = 0.2  # between looks for Ctrl-C


class Term(NamedTuple):
    """[term]: add `coefficient` times a variable to a row of its block."""

    row: Array
    variable: Array
    coefficient: Array | float = 1.0


class Cut(NamedTuple):
    """Rows of the form term <= limit."""

    limit: Array
    term: Term


Cuts = Callable[[Array], list[Cut]]


class _Solved(NamedTuple):
    values: Array
    equality_prices: Array
    inequality_prices: Array


class _Rows:
    """The blocks of one kind of row: those with <=, or those with =."""

    def __init__(self) -> None:
        self._terms: list[Term] = []
        self._sides: list[Array] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, terms: tuple[Term, ...], side: Array) -> slice:
        for term in terms:
            coefficient = np.broadcast_to(term.coefficient, term.row.shape)
            self._terms.append(Term(term.row + self._count, term.variable, coefficient))
        self._sides.append(side)
        self._count += len(side)
        return slice(self._count - len(side), self._count)

    def matrix(self, variables: int) -> sparse.coo_array:
        row, variable, coefficient = (np.concatenate(parts) for parts in zip(*self._terms, strict=True))
        return sparse.coo_array((coefficient, (row, variable)), shape=(self._count, variables))

    def sides(self) -> Array:
        return np.concatenate(self._sides)

    def add_to(self, highs: highspy.Highs, variables: int, are_equalities: bool = False) -> None:
        matrix = self.matrix(variables).tocsr()
        upper = self.sides()
        lower = upper if are_equalities else np.full(len(upper), -np.inf)
        highs.addRows(len(upper), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


class Solution(NamedTuple):
    values: Array  # [variable]
    gains: Array  # [variable]: by how much one more of it would lower the cost, at the optimal dual prices
    cost: float


class Program:
    """It minimises the variables' total cost."""

    def __init__(self) -> None:
        self._costs: list[Array] = []
        self._bounds: list[Array] = []
        self._count = 0
        self._inequalities = _Rows()
        self._equalities = _Rows()

    def variables(
        self, count: int, cost: Array | float = 0.0, lower: Array | float = 0.0, upper: Array | float = np.inf
    ) -> Array:
        """Add a block of variables, and return their numbers."""
        self._costs.append(np.broadcast_to(cost, count))
        self._bounds.append(np.column_stack([np.broadcast_to(lower, count), np.broadcast_to(upper, count)]))
        self._count += count
        return np.arange(self._count - count, self._count)

    def add_cost(self, variables: Array, cost: Array) -> None:
        costs = np.concatenate(self._costs)
        costs[variables] += cost
        self._costs = [costs]

    def at_most(self, limit: Array, *terms: Term) -> slice:
        """Add a row for each `limit`, and return the block's place for `solve`."""
        return self._inequalities.add(terms, limit)

    def equal_to(self, value: Array, *terms: Term) -> None:
        self._equalities.add(terms, value)

    def solve(self, unpriced: slice, cuts: Cuts | None = None) -> Solution:
        """The gains leave out the dual prices of the block `unpriced`, as if those rows did not bind.

        `cuts` gives the further rows that a solution breaks. They are added until it gives none.
        """
        costs = np.concatenate(self._costs)
        bounds = np.concatenate(self._bounds)
        if cuts is None and self._count < LARGE:
            solved = self._solve_once(costs, bounds)
        else:
            solved = self._solve_with_cuts(costs, bounds, cuts or (lambda values: []))
        solved.inequality_prices[unpriced] = 0
        from_equalities = self._equalities.matrix(self._count).T @ solved.equality_prices
        from_inequalities = self._inequalities.matrix(self._count).T @ solved.inequality_prices
        return Solution(solved.values, from_equalities + from_inequalities - costs, float(costs @ solved.values))

    def _solve_once(self, costs: Array, bounds: Array) -> _Solved:
        solved = scipy.optimize.linprog(
            costs,
            A_ub=self._inequalities.matrix(self._count),
            b_ub=self._inequalities.sides(),
            A_eq=self._equalities.matrix(self._count),
            b_eq=self._equalities.sides(),
            bounds=bounds,
            method="highs-ds",
        )
        if not solved.success:
            raise RuntimeError(f"HiGHS could not solve the plan: {solved.message}")
        return _Solved(solved.x, solved.eqlin.marginals, solved.ineqlin.marginals)

    def _solve_with_cuts(self, costs: Array, bounds: Array, cuts: Cuts) -> _Solved:
        """Through HiGHS's own interface, since SciPy's cannot go on from the last solution, nor be interrupted."""
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", "simplex")
        lower, upper = bounds.T
        highs.addVars(self._count, lower, upper)
        highs.changeColsCost(self._count, np.arange(self._count, dtype=np.int32), costs)
        self._equalities.add_to(highs, self._count, are_equalities=True)
        self._inequalities.add_to(highs, self._count)
        while True:
            _run(highs, is_large=self._count >= LARGE)
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise RuntimeError(f"HiGHS could not solve the plan: {highs.getModelStatus()}")
            values = np.array(highs.getSolution().col_value)
            broken = cuts(values)
            if not broken:
                equality_prices, inequality_prices = np.split(highs.getSolution().row_dual, [len(self._equalities)])
                return _Solved(values, equality_prices, inequality_prices)
            further = _Rows()
            for cut in broken:
                further.add((cut.term,), cut.limit)
                self.at_most(cut.limit, cut.term)
            further.add_to(highs, self._count)


def _run(highs: highspy.Highs, is_large: bool) -> None:
    """Python sees Ctrl-C only in its main thread and between calls, so a large program is solved in another."""
    if not is_large:
        highs.run()
        return
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as solver:
        try:
            solving = solver.submit(highs.run)
            while not solving.done():
                wait([solving], _LOOK_SECONDS)
        except KeyboardInterrupt:
            highs.cancelSolve()
            raise
    solving.result()
