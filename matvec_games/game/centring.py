"""Products as methods see them."""

from functools import cached_property
from typing import Any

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
        known = self._known(False, x)
        return self._centred(False, x, self._problem.forward(x) if known is None else known)

    def rmatvec(self, y: Vector) -> Vector:
        known = self._known(True, y)
        return self._centred(True, y, self._problem.adjoint(y) if known is None else known)

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        """Both sides in one round. Each is a vector, a block of columns, or None."""
        Ax, ATy = self._known(False, x), self._known(True, y)
        paid = self._problem.products(x if Ax is None else None, y if ATy is None else None)
        return (
            self._centred(False, x, paid[0] if Ax is None else Ax),
            self._centred(True, y, paid[1] if ATy is None else ATy),
        )

    def _known(self, adjoint: bool, z: Matrix | None) -> Vector | None:
        if z is None or z.ndim > 1:
            return None
        if not (z[0] or z.any()):
            return np.zeros(self._problem.shape[adjoint])
        known = self._problem.known(adjoint, z)
        return None if known is None else known.copy()

    def _centred(self, adjoint: bool, z: Matrix | None, answer: Any) -> Any:
        if self.signs is None or z is None or (z.ndim == 1 and not (z[0] or z.any())):
            return answer
        along, across = (self.signs, self.mean_row) if adjoint else (self.mean_row, self.signs)
        if z.ndim == 1:
            return self._ledger.add(answer, -self._ledger.dot(along, z), across)
        self._ledger.elementwise(across.size * z.shape[1])
        return np.asarray(answer - np.outer(across, self._ledger.apply(z.T, along)))

    def recalled(self, adjoint: bool) -> list[tuple[Vector, Vector]]:
        pairs = self._problem.oracle.recalled(adjoint)
        if self._problem.is_soft_margin:
            return pairs
        return [(v, self._centred(adjoint, v, image)) for v, image in pairs]

    def matmat(self, X: Matrix) -> Matrix:
        return self.products(X, None)[0]

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self.products(None, Y)[1]
