"""Operators built from other operators."""

import numpy as np

from .._types import Array, Matrix, Vector
from ..ledger import Ledger
from ..oracles import MatvecOracle

_IN_SPAN = 1e-11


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
    """A few orthonormal queries, and their answers."""

    def __init__(self, room: int, inputs: int, outputs: int, ledger: Ledger) -> None:
        self.queries, self.answers = np.empty((room, inputs)), np.empty((room, outputs))
        self.size, self._ledger = 0, ledger

    def split(self, query: Vector) -> tuple[Vector, Vector]:
        """Return the answer to the part of the query inside the window, and the other part."""
        if not self.size:
            return np.zeros(self.answers.shape[1]), query
        ledger, Q = self._ledger, self.queries[: self.size]
        weights = ledger.apply(Q, query)
        rest = ledger.add(query, -1, ledger.apply(Q.T, weights))
        again = ledger.apply(Q, rest)  # once is not enough after cancellation
        rest = ledger.add(rest, -1, ledger.apply(Q.T, again))
        return ledger.apply(self.answers[: self.size].T, ledger.add(weights, 1, again)), rest

    def keep(self, unit_query: Vector, answer: Array) -> None:
        if self.size < len(self.queries):
            self.queries[self.size], self.answers[self.size] = unit_query, answer
            self.size += 1


class Recalling:
    """A, with a short memory: a combination of recent queries is answered without a product.

    Nested solvers ask for many such combinations. The memory is emptied at every centre.
    """

    def __init__(self, A: MatvecOracle, ledger: Ledger, room: int = 16) -> None:
        self._A, self._ledger, self.shape = A, ledger, A.shape
        n, d = A.shape
        self._forward, self._adjoint = _Window(room, d, n, ledger), _Window(room, n, d, ledger)

    def reset(self, x: Vector, Ax: Vector) -> None:
        """Forget everything but this one product."""
        self._forward.size = self._adjoint.size = 0
        if (length := self._ledger.norm(x)) > 0:
            self._forward.keep(*(self._ledger.multiply(1 / length, v) for v in (x, Ax)))

    def matvec(self, x: Vector) -> Vector:
        return self._product(self._forward, x, adjoint=False)

    def rmatvec(self, y: Vector) -> Vector:
        return self._product(self._adjoint, y, adjoint=True)

    def _product(self, window: _Window, query: Vector, adjoint: bool) -> Vector:
        ledger = self._ledger
        known, rest = window.split(query)
        length = ledger.norm(rest)
        if length <= _IN_SPAN * ledger.norm(query):
            return known
        rest = ledger.multiply(1 / length, rest)
        answer = self._A.rmatvec(rest) if adjoint else self._A.matvec(rest)
        window.keep(rest, answer)
        return ledger.add(known, length, answer)
