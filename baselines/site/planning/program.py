"""A linear program (LP) that is built from blocks of variables and blocks of rows, and solved by HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ev_bandit_env.support.arrays import Array


class Term(NamedTuple):
    """[term]: add `coefficient` times a variable to a row of its block."""

    row: Array
    variable: Array
    coefficient: Array | float = 1.0


class _Rows:
    """The blocks of one kind of row: those with <=, or those with =."""

    def __init__(self) -> None:
        self._terms: list[Term] = []
        self._sides: list[Array] = []
        self._count = 0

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


class Solution(NamedTuple):
    values: Array  # [variable]
    gains: Array  # [variable]: by how much one more of it would lower the cost, at the optimal dual prices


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

    def at_most(self, limit: Array, *terms: Term) -> slice:
        """Add a row for each `limit`, and return the block's place for `solve`."""
        return self._inequalities.add(terms, limit)

    def equal_to(self, value: Array, *terms: Term) -> None:
        self._equalities.add(terms, value)

    def solve(self, unpriced: slice) -> Solution:
        """The gains leave out the dual prices of the block `unpriced`, as if those rows did not bind."""
        costs = np.concatenate(self._costs)
        inequalities = self._inequalities.matrix(self._count)
        equalities = self._equalities.matrix(self._count)
        solved = linprog(
            costs,
            A_ub=inequalities,
            b_ub=self._inequalities.sides(),
            A_eq=equalities,
            b_eq=self._equalities.sides(),
            bounds=np.concatenate(self._bounds),
            method="highs-ds",
        )
        if not solved.success:
            raise RuntimeError(f"HiGHS could not solve the plan: {solved.message}")
        prices = solved.ineqlin.marginals.copy()
        prices[unpriced] = 0
        return Solution(solved.x, equalities.T @ solved.eqlin.marginals + inequalities.T @ prices - costs)
