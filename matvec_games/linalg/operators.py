"""Operators built from other operators."""

import numpy as np

from .._types import LinearMap, Matrix, Vector
from ..ledger import Ledger
from ..oracles import MatvecOracle
from .triangular import forward_substitute

_IN_SPAN = 1e-11
_DISTINCT = 1e-3  # a smaller difference of two answered queries would magnify their errors


class LeftProduct:
    """L @ A for a sparse L, or diag(L) @ A for a vector L (Lemma 5.14). A product is one of A's."""

    def __init__(self, left: Matrix, A: MatvecOracle, ledger: Ledger) -> None:
        self._left, self._transposed, self._A, self._ledger = left, left.T, A, ledger
        self.shape = (left.shape[0], A.shape[1])

    def _times(self, left: Matrix, v: Vector) -> Vector:
        return self._ledger.multiply(left, v) if left.ndim == 1 else self._ledger.apply(left, v)

    def matvec(self, x: Vector) -> Vector:
        return self._times(self._left, self._A.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        return self._A.rmatvec(self._times(self._transposed, y))


class _Window:
    """A few queries and their answers, in the echelon form of Gaussian elimination with pivoting.

    A query's weights are read off at the pivots. So splitting it takes one pass over the window,
    where an orthogonal basis would take four.
    """

    def __init__(self, room: int, inputs: int, outputs: int, ledger: Ledger) -> None:
        self._queries, self._answers = np.empty((room, inputs)), np.empty((room, outputs))
        self._pivots: list[int] = []
        self._ledger = ledger

    def clear(self) -> None:
        self._pivots = []

    def answer(self, query: Vector, product: LinearMap) -> Vector:
        """Only the part of the query outside the window is sent to `product`."""
        size = len(self._pivots)
        known, rest, pivot = self._split(query, _IN_SPAN)
        if pivot is None:
            return np.zeros(self._answers.shape[1]) if known is None else known
        answer = image = product(rest)
        if size < len(self._pivots) < len(self._queries):  # by a solve in lockstep with this one
            overlap, rest, pivot = self._split(rest, _DISTINCT)
            image = answer if overlap is None else self._ledger.add(answer, -1, overlap)
        if pivot is not None and (place := len(self._pivots)) < len(self._queries):
            self._queries[place], self._answers[place] = rest, image
            self._pivots.append(pivot)
        return answer if known is None else self._ledger.add(known, 1, answer)

    def _split(self, query: Vector, least: float) -> tuple[Vector | None, Vector, int | None]:
        """The answer to the part inside the window, the rest, and its pivot unless it is tiny."""
        ledger, size = self._ledger, len(self._pivots)
        known, rest, largest_term = None, query, 0.0
        if size:
            at_pivots, weights = self._queries[:size, self._pivots].T.copy(), query[self._pivots]
            forward_substitute(at_pivots, weights)
            ledger.charge(size * (size + 1) // 2, size)
            rest = ledger.add(query, -1, ledger.apply(self._queries[:size].T, weights))
            rest[self._pivots] = 0
            largest_term = np.abs(weights * at_pivots.diagonal()).max()
            known = ledger.apply(self._answers[:size].T, weights)
        ledger.reduction(rest.size)
        pivot = int(np.abs(rest).argmax())
        return known, rest, None if abs(rest[pivot]) <= least * largest_term else pivot


class Recalling:
    """A, with a short memory: a combination of recent queries is answered without a product.

    Nested solvers ask for many such combinations. The memory is emptied at every centre.
    """

    def __init__(self, A: MatvecOracle, ledger: Ledger, room: int = 16) -> None:
        self._A, self.shape = A, A.shape
        n, d = A.shape
        self._forward, self._adjoint = _Window(room, d, n, ledger), _Window(room, n, d, ledger)

    def reset(self, x: Vector, Ax: Vector) -> None:
        """Forget everything but this one product."""
        self._forward.clear()
        self._adjoint.clear()
        self._forward.answer(x, lambda _: Ax)

    def matvec(self, x: Vector) -> Vector:
        return self._forward.answer(x, self._A.matvec)

    def rmatvec(self, y: Vector) -> Vector:
        return self._adjoint.answer(y, self._A.rmatvec)
