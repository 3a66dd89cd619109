"""A low-rank model of A that is exact on everything that has been asked, on either side."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...._types import Array, Vector
from ....costs.jacobian import Jacobian
from ....game import Game
from ....ledger import Ledger
from ....linalg.triangular import cholesky, cholesky_solve
from ..span import Span, as_block, sparse_times

_KEPT_SHARE = 4  # when the model is full, each side keeps this fraction of its room

Moving = list[tuple[Array, Jacobian]]
"""For each side, the entries that are free to move, and the Jacobian on them."""


def damped(B: Array, both: float, b: Vector, ledger: Ledger) -> Vector | None:
    """(I + both B.T B)^-1 B.T b, factored on B's shorter side."""
    is_tall = B.shape[0] >= B.shape[1]
    system = B.T @ B if is_tall else B @ B.T
    system *= both
    system.flat[:: len(system) + 1] += 1
    ledger.product(B.size * len(system) // 2, max(B.shape))
    ledger.factorisation(len(system))
    if (factor := cholesky(system)) is None:
        return None
    return cholesky_solve(factor, B.T @ b) if is_tall else B.T @ cholesky_solve(factor, b)


class LowRankModel:
    """(A - offset) / unit, as a sum of terms; each product adds one.

    Side 0 is y's, and side 1 is x's. Each side's span holds the directions that it has asked, and
    as their products what the model had missed about them until then.
    """

    def __init__(self, game: Game, capacity: int) -> None:
        self._game, self.ledger, self.shape = game, game.ledger, game.shape
        self.capacity = capacity
        self.spans = [Span(game, capacity, adjoint=not side) for side in (0, 1)]
        self._recent: list[deque[Vector]] = [deque(maxlen=capacity // _KEPT_SHARE) for _ in (0, 1)]
        self._settled = [0, 0]  # the terms whose products have come
        self.offset, self.unit, self.compressions = 0.0, 1.0, 0

    @property
    def rank(self) -> int:
        return sum(self._settled)

    def costs_of_solving(self, few: int, many: int) -> tuple[int, int]:
        """The multiply-adds of `coupled`, and of `solve` with so many moving entries."""
        side = min(few, self.rank)
        return 2 * self.rank * sum(self.shape), side * many * (side + self.rank) + side**3

    def coupled(self, Jy: Jacobian, both: float) -> Callable[[Vector], Vector]:
        """The product with both M.T Jy M."""
        return lambda v: both * self.times(0, Jy.times(self.times(1, v)))

    def solve(self, moving: Moving, both: float, right: Vector) -> Vector | None:
        """(I + both M.T Jy M Jx) move = right, over the terms or the moving entries."""
        T, S = (J.root(self.on(side, kept)).T for side, (kept, J) in enumerate(moving))
        (columns, Jx), weighted, rank = moving[1], np.zeros(right.size), self.rank
        weighted[columns] = Jx.times(right[columns])
        weights = self.along(1, weighted)
        self.ledger.product(min(len(S), rank) * T.size, len(T))
        if min(len(S), len(T)) > rank:
            weights = np.linalg.solve(np.eye(rank) + both * (S.T @ S) @ (T.T @ T), weights)
            self.ledger.factorisation(rank, times=8)
        elif (mix := damped(T @ S.T, both, T @ weights, self.ledger)) is not None:
            weights = weights - both * (S.T @ mix)
        else:
            return None
        return right - both * self.combined(1, T.T @ (T @ weights))

    def blocks(self, side: int) -> list[Array]:
        """The terms' vectors on this side, as rows: first of y's terms, and then of x's."""
        return [
            (span.directions if own == side else span.products)[: self._settled[own]]
            for own, span in enumerate(self.spans)
        ]

    def along(self, side: int, point: Vector) -> Vector:
        return np.concatenate([sparse_times(M, point, self._game) for M in self.blocks(side)])

    def combined(self, side: int, weights: Vector) -> Vector:
        first, second = self.blocks(side)
        self.ledger.product(first.size + second.size, weights.size)
        return np.asarray(weights[: len(first)] @ first + weights[len(first) :] @ second)

    def on(self, side: int, entries: Array) -> Array:
        return np.vstack([M.take(entries, axis=1) for M in self.blocks(side)])

    def times(self, side: int, point: Vector) -> Vector:
        """The model's product with a point of this side."""
        return self.combined(1 - side, self.along(side, point))

    def restored(self, product: Vector) -> Vector:
        """A point's product, in A's own units."""
        return self.ledger.multiply(self.unit, product) + self.offset

    def learn(self, points: dict[int, list[Vector]]) -> dict[int, list[tuple[Vector, Vector]]]:
        """Make the model exact on each side's points, in one round.

        Returns each side's queries, with their products in the model's units.
        """
        if self.rank + 2 * sum(map(len, points.values())) > self.capacity:
            self._compress()
        new = {side: self.spans[side].add_directions(own) for side, own in points.items()}
        x, y = (as_block(new[side]) if side in new else None for side in (1, 0))
        answers, pairs = self._game.products(x, y)[::-1], {}
        for side, V in new.items():
            rows = np.atleast_2d(answers[side].T) if len(V) else V
            pairs[side] = [
                (v, (answer - self.offset * v.sum()) / self.unit)
                for v, answer in zip(V, rows, strict=True)
            ]
            for k, (v, image) in enumerate(pairs[side], self._settled[side]):
                self.spans[side].products[k] = image - self.times(side, v)
            self._settled[side] = self.spans[side].size
            self._recent[side].append(points[side][0])
        return pairs

    def learnt(self, side: int, point: Vector, count: int) -> Vector:
        """What the newest terms of this side add to a point's product."""
        span = self.spans[side]
        newest = slice(span.size - count, span.size)
        return np.asarray(np.dot(span.directions[newest] @ point, span.products[newest]))

    def add(self, side: int, pairs: list[tuple[Vector, Vector]]) -> None:
        """Take in queries whose products, in the model's units, are known."""
        self.spans[side].absorb(
            [(v, image - self.times(side, v)) for v, image in pairs], fresh=True
        )
        self._settled[side] = self.spans[side].size

    def mirror(self, side: int, pairs: list[tuple[Vector, Vector]]) -> None:
        """In a symmetric game, A.T = -A, so each answer serves the other side too."""
        self.add(1 - side, [(direction, -image) for direction, image in pairs])
        self._recent[1 - side].append(self._recent[side][-1])

    def _compress(self) -> None:
        """Keep only what is known about the latest points."""
        kept: list[list[tuple[Vector, Vector]]] = [[], []]
        for side, points in enumerate(self._recent):
            if points and len(own := self.spans[side].directions):
                basis = np.linalg.qr(own @ np.array(points).T)[0].T @ own
                pairs = zip(self.blocks(side), self.blocks(1 - side), strict=True)
                images = sum(basis @ near.T @ far for near, far in pairs)
                self.ledger.product(4 * len(basis) * self.rank * sum(self.shape), own.shape[1])
                kept[side] = [*zip(basis, np.asarray(images), strict=True)]
        self._settled, self.compressions = [0, 0], self.compressions + 1
        for side, span in enumerate(self.spans):
            span.clear()
            self.add(side, kept[side])
