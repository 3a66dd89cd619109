"""The span for an oracle with workers: a pipeline, in which a step takes one round and not two."""

from typing import Any

import numpy as np

from ..._compiled import norm
from ..._types import Array, Vector
from ...game import Game
from .span import EXHAUSTED, LEAST_NEW, Gradient, Span, as_block


def can_lag(game: Game) -> bool:
    return game.oracle.traits.is_concurrent and game.problem.space.has_coordinates


class LaggedSpan(Span):
    """A gradient's new direction waits, and is multiplied in the round of the next gradient.

    So the model is one step behind, as in a pipelined Krylov method. The directions are exactly
    orthonormal, and those that wait come next in a gradient's coordinates.
    """

    def __init__(self, game: Game, capacity: int, **options: Any) -> None:
        options["dtype"] = np.float64
        super().__init__(game, capacity, **options)
        self._waiting: Array = np.zeros((0, self.dimension))

    @property
    def extent(self) -> int:
        return self.size + len(self._waiting)

    @property
    def block(self) -> int:
        """Half of the workers, since as many directions will wait for the next round."""
        traits = self._game.oracle.traits
        workers, busy = traits.workers or 1, -(-len(self._waiting) // traits.per_call)
        calls = min((workers + 1) // 2, workers - busy)
        return max(min(calls * traits.per_call, self.capacity // 8), 1)

    def length(self, z: Vector) -> float:
        return self.ledger.norm(z)

    def catch_up(self) -> None:
        self._exchange(np.zeros((0, self.width)))

    def _exchange(self, queries: Array) -> Array:
        """Send the waiting directions with the other side's queries. Returns their answers."""
        V, k, is_asked = self._waiting, self.size, queries.any(axis=1)
        blocks = [as_block(V), as_block(queries[is_asked])]
        order = -1 if self.adjoint else 1
        products, asked = self._source.products(*blocks[::order])[::order]
        if len(V):
            self._directions[k : self.extent] = V
            self._products[k : self.extent] = products.T / self.unit
            self.size, self.metric, self._waiting = self.extent, np.eye(self.extent), V[:0]
        answers = np.zeros((len(queries), self.dimension))
        if is_asked.any():
            answers[is_asked] = asked.T
        return answers

    def take_gradient(
        self, y: Vector, inner: Vector, z: Vector, shift: Any = 0.0, others: Array | None = None
    ) -> Gradient:
        if self.size == self.dimension:
            return super().take_gradient(y, inner, z, shift)
        G = self._exchange(y[None] if others is None else np.vstack([y, others]))
        product, V = G[0].copy(), self.directions
        G[0] += shift
        G /= self.unit
        lengths, coordinates = np.linalg.norm(G, axis=1), np.zeros(self.size)
        for _ in range(2):  # once is not enough after cancellation
            along = G @ V.T
            G, coordinates = G - along @ V, coordinates + along[0]
        self.ledger.product(4 * G.size * (self.size + len(G)), self.dimension)
        rest = norm(G[0])
        is_new = rest > EXHAUSTED * lengths[0] and self.size < self.capacity
        kept = [G[0] / rest] if is_new else []
        for g, length in zip(G[1:], lengths[1:], strict=True):
            for other in kept * 2:
                g -= (other @ g) * other
            if norm(g) > LEAST_NEW * length and self.size + len(kept) < self.capacity:
                kept.append(g / norm(g))
        self._waiting = np.reshape(kept, (-1, self.dimension))
        extend = (lambda: None) if is_new else None  # the next round does that
        return Gradient(self.point(z), coordinates, lengths[0], rest, extend, lambda: product)

    def restart(self, points: list[Vector], hessian: Array) -> list[Vector]:
        """The waiting directions stay, with the points' coordinates along them."""
        k = self.size
        heads = super().restart([z[:k] for z in points], hessian)
        return [np.concatenate([head, z[k:]]) for head, z in zip(heads, points, strict=True)]

    def _renew(self, first: Vector) -> None:
        """In float64 that is not worth a round."""
