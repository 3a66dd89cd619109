"""The span for a game that is known through K = A A^T. One product does the work of two."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._compiled import dot, norm
from ..._types import Array, Vector
from ...game import Game
from ...rounding import UNIT
from .span import Gradient, Span


class GramSpan(Span):
    """Directions are held as coefficients. Those of A.T @ y are y itself, with the rows' signs.

    Its part in the span is known from the products, so only the rest is sent to the oracle. The
    answer gives that rest's length, and so the lower bound, and also the new direction's scores.
    """

    def __init__(self, game: Game, capacity: int, **options: Any) -> None:
        options["dtype"] = np.float64
        super().__init__(game, capacity, **options)
        signs = game.oracle.traits.gram_signs
        assert signs is not None
        self._signs, self._longest = signs, float(game.sizes.rows.max())

    def start(self, direction: Vector, source: Vector | None = None) -> None:
        scores = self.ask(direction)
        length = max(dot(self._signs * direction, scores), 0.0) ** 0.5 or 1.0
        self._begin(direction / length, scores / (length * self.unit))

    def recall(self, pairs: Sequence[tuple[Vector, Vector]]) -> None:
        """Without coordinates, orthogonalising them would square their errors."""

    def take_gradient(
        self, y: Vector, inner: Vector, z: Vector, shift: Any = 0.0, others: Array | None = None
    ) -> Gradient:
        known: Array = np.linalg.solve(self.metric, inner)
        self.ledger.factorisation(self.size, times=2)
        rest = self._signs * y / self.unit - self.point(known)
        scores = self.ask(rest) if rest.any() else rest
        square = dot(self._signs * rest, scores)
        overlap = self.ledger.apply(self.products, self._signs * rest) * self.unit
        self.ledger.reduction(y.size, 3)
        length = max(self.length(known) ** 2 + 2 * dot(known, overlap) + square, 0.0) ** 0.5
        new, size = max(square, 0.0) ** 0.5, length or 1.0
        is_new = square > 32 * UNIT * (self._longest * norm(rest)) ** 2
        is_new &= self.is_new(new / size, overlap / size) and self.size < self.capacity

        def extend() -> None:
            self._store(rest, new, overlap)
            self.products[-1] = scores / (new * self.unit)

        def product() -> Vector:
            return np.asarray(self._signs * self.unit * (self.unit * self.image(known) + scores))

        return Gradient(self.point(z), known, length, new, extend if is_new else None, product)


def span_for(game: Game, capacity: int, **options: Any) -> Span:
    return (Span if game.problem.space.has_coordinates else GramSpan)(game, capacity, **options)
