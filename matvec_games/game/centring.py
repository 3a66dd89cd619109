"""Products as methods see them."""

from functools import cached_property

import numpy as np

from .._types import Matrix, Vector
from .problem import Problem


class CentredProducts:
    """With an intercept, moving every sample by the mean leaves the game as it is, and easier.

    Without `signs` these are the problem's own products. A repeat is never paid for twice.
    """

    def __init__(self, problem: Problem, signs: Vector | None) -> None:
        self._problem, self._signs, self._ledger = problem, signs, problem.oracle.ledger

    @cached_property
    def mean_row(self) -> Vector:
        assert self._signs is not None
        with self._ledger.stage("setup"):
            return self._problem.adjoint(self._signs / self._signs.size)

    def matvec(self, x: Vector) -> Vector:
        if not (x[0] or x.any()):
            return np.zeros(self._problem.rows.size)
        known = self._problem.known(False, x)
        scores = self._problem.forward(x) if known is None else known.copy()
        if self._signs is None:
            return scores
        return self._ledger.add(scores, -self._ledger.dot(self.mean_row, x), self._signs)

    def rmatvec(self, y: Vector) -> Vector:
        known = self._problem.known(True, y)
        gradient = self._problem.adjoint(y) if known is None else known.copy()
        if self._signs is None:
            return gradient
        return self._ledger.add(gradient, -self._ledger.dot(self._signs, y), self.mean_row)

    def matmat(self, X: Matrix) -> Matrix:
        answers = self._problem.oracle.matmat(X)
        if self._signs is None:
            return answers
        self._ledger.elementwise(self._signs.size * X.shape[1])
        return np.asarray(answers - np.outer(self._signs, self._ledger.apply(X.T, self.mean_row)))

    def rmatmat(self, Y: Matrix) -> Matrix:
        answers = self._problem.oracle.rmatmat(Y)
        if self._signs is None:
            return answers
        self._ledger.elementwise(self.mean_row.size * Y.shape[1])
        return np.asarray(answers - np.outer(self.mean_row, self._ledger.apply(Y.T, self._signs)))
