"""The span for a game that is known through K = A A^T. One product does the work of two."""

import numpy as np

from ...._compiled import dot, norm
from ...._types import Array, Vector
from ....game import Game
from .span import Gradient, Span, bordered

_ROUNDING = 16 * np.finfo(np.float64).eps


class GramSpan(Span):
    """Directions are held as coefficients. Those of A.T @ y are y itself, with the rows' signs.

    Its part in the span is known from the products, so only the rest is sent to the oracle. The
    answer gives that rest's length, and so the lower bound, and also the new direction's scores.
    """

    def __init__(self, game: Game, capacity: int, unit: float) -> None:
        super().__init__(game, capacity, unit, np.float64)
        signs = game.problem.gram_signs
        assert signs is not None
        self._signs, self._longest = signs, float(game.sizes.rows.max())

    def start(self, direction: Vector) -> None:
        scores = self._game.matvec(direction)
        length = self._game.problem.x_length(direction, scores) or 1.0
        self._first, self._products[0] = direction / length, scores / (length * self.unit)
        self.size, self.metric = 1, np.ones((1, 1))

    def take_gradient(self, y: Vector, inner: Vector, z: Vector) -> Gradient:
        known: Array = np.linalg.solve(self.metric, inner)
        self._ledger.factorisation(self.size, times=2)
        rest = self._signs * y / self.unit - self.point(known)
        scores = self._game.matvec(rest)
        square, overlap = (
            dot(self._signs * rest, scores),
            self._ledger.apply(self.products, self._signs * rest) * self.unit,
        )
        self._ledger.reduction(y.size, 3)
        length = max(self.length(known) ** 2 + 2 * dot(known, overlap) + square, 0.0) ** 0.5
        new = max(square, 0.0) ** 0.5
        is_new = square > _ROUNDING * (self._longest * norm(rest)) ** 2 and self.is_new(
            new / (length or 1), overlap / (length or 1)
        )
        x = self.point(z)
        if not is_new or self.size == self.capacity:
            return Gradient(x, known, length, new, None)

        def extend(_: Array | None) -> None:
            k = self._make_room()
            self._rest[k - 1], self._scales[k] = rest, 1 / new
            self._products[k] = scores / (new * self.unit)
            self.size, self.metric = k + 1, bordered(self.metric, overlap / new, 1.0)

        return Gradient(x, known, length, new, extend)
