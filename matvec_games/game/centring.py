"""Products as methods see them."""

from functools import cached_property

import numpy as np

from .._types import Matrix, Vector
from .problem import Problem


class CentredProducts:
    """With an intercept, moving every sample by the mean leaves the game as it is, and easier.

    Otherwise these are the problem's own products. A repeat is never paid for twice.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._ledger = problem, problem.oracle.ledger
        # Gram coefficients whose classes weigh the same are centred already.
        is_centred = problem.y_cost.is_mixture and problem.space.has_coordinates
        self.signs = problem.y_cost.balance if is_centred else None

    @cached_property
    def mean_row(self) -> Vector:
        assert self.signs is not None
        with self._ledger.stage("setup"):
            return self._problem.adjoint(self.signs / self.signs.size)

    def matvec(self, x: Vector) -> Vector:
        if not (x[0] or x.any()):
            return np.zeros(self._problem.shape[0])
        known = self._problem.known(False, x)
        scores = self._problem.forward(x) if known is None else known.copy()
        if self.signs is None:
            return scores
        return self._ledger.add(scores, -self._ledger.dot(self.mean_row, x), self.signs)

    def rmatvec(self, y: Vector) -> Vector:
        if not (y[0] or y.any()):
            return np.zeros(self._problem.shape[1])
        known = self._problem.known(True, y)
        gradient = self._problem.adjoint(y) if known is None else known.copy()
        if self.signs is None:
            return gradient
        return self._ledger.add(gradient, -self._ledger.dot(self.signs, y), self.mean_row)

    def recalled(self, adjoint: bool) -> list[tuple[Vector, Vector]]:
        problem = self._problem
        pairs = problem.oracle.recalled(adjoint)
        if self.signs is None or problem.flips is not None or not pairs:
            return pairs
        along, across = (self.signs, self.mean_row)[:: 1 if adjoint else -1]
        return [(v, image - self._ledger.dot(along, v) * across) for v, image in pairs]

    def matmat(self, X: Matrix) -> Matrix:
        if self._problem.flips is not None:
            return np.column_stack([self.matvec(x) for x in X.T])
        answers = self._problem.oracle.matmat(X)
        if self.signs is None:
            return answers
        self._ledger.elementwise(self.signs.size * X.shape[1])
        return np.asarray(answers - np.outer(self.signs, self._ledger.apply(X.T, self.mean_row)))

    def rmatmat(self, Y: Matrix) -> Matrix:
        if self._problem.flips is not None:
            return np.column_stack([self.rmatvec(y) for y in Y.T])
        answers = self._problem.oracle.rmatmat(Y)
        if self.signs is None:
            return answers
        self._ledger.elementwise(self.mean_row.size * Y.shape[1])
        return np.asarray(answers - np.outer(self.mean_row, self._ledger.apply(Y.T, self.signs)))
