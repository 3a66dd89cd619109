"""A low-rank model of A that is exact on everything that has been asked, on either side."""

from collections import deque

import numpy as np

from ...._compiled import norm
from ...._types import Array, Vector
from ....game import Game

_FIRST_ROOM = 64
_EXHAUSTED = 1e-13  # of a point: a smaller new part is rounding
_KEPT_SHARE = 4  # when the model is full, each side keeps this fraction of its room


class LowRankModel:
    """(A - offset) / unit is about terms[0].T @ terms[1]; each product adds one term.

    Side 0 is y's, and side 1 is x's. A term holds a new unit direction on the side that was asked,
    and what the model had missed about it on the other.
    """

    def __init__(self, game: Game, capacity: int) -> None:
        self._game, self._ledger, self.capacity = game, game.ledger, capacity
        self._terms = [np.empty((min(capacity, _FIRST_ROOM), size)) for size in game.shape]
        self._asked = np.zeros(capacity, np.int8)
        self._recent: list[deque[Vector]] = [deque(maxlen=capacity // _KEPT_SHARE) for _ in (0, 1)]
        self.rank, self.offset, self.unit = 0, 0.0, 1.0

    def terms(self, side: int) -> Array:
        return self._terms[side][: self.rank]

    def times(self, side: int, point: Vector) -> Vector:
        """The model's product with a point of this side."""
        if not self.rank:
            return np.zeros(self._game.shape[1 - side])
        return self._ledger.apply(
            self.terms(1 - side).T, self._ledger.apply(self.terms(side), point)
        )

    def restored(self, product: Vector) -> Vector:
        """A strategy's product, in A's own units."""
        return self._ledger.multiply(self.unit, product) + self.offset

    def _new_part(self, side: int, point: Vector, others: list[Vector]) -> Vector | None:
        rest, terms, is_own = point, self.terms(side), self._asked[: self.rank] == side
        for _ in range(2):  # once is not enough after cancellation
            if self.rank:
                rest = rest - self._ledger.apply(terms.T, self._ledger.apply(terms, rest) * is_own)
            for other in others:
                rest = self._ledger.add(rest, -self._ledger.dot(other, rest), other)
        length = norm(rest)
        return rest / length if length > _EXHAUSTED * norm(point) else None

    def learn(self, side: int, points: list[Vector]) -> list[tuple[Vector, Vector]]:
        """Make the model exact on these points, in one call. Returns the queries and answers."""
        if self.rank + 2 * len(points) > self.capacity:
            self._compress()
        directions: list[Vector] = []
        for point in points:
            if (direction := self._new_part(side, point, directions)) is not None:
                directions.append(direction)
        game, answers = self._game, []
        if len(directions) == 1:
            answers = [(game.matvec if side else game.rmatvec)(directions[0])]
        elif directions:
            answers = list((game.matmat if side else game.rmatmat)(np.array(directions).T).T)
        pairs = [
            (v, (answer - self.offset * v.sum()) / self.unit)
            for v, answer in zip(directions, answers, strict=True)
        ]
        for pair in pairs:
            self.add(side, *pair)
        self._recent[side].append(sum(points[1:], points[0]))
        return pairs

    def add(self, side: int, direction: Vector, image: Vector) -> None:
        missed = image - self.times(side, direction)
        if self.rank == len(self._terms[0]):
            more = min(self.capacity, 2 * self.rank) - self.rank
            self._terms = [
                np.concatenate([held, np.empty((more, held.shape[1]))]) for held in self._terms
            ]
        self._terms[side][self.rank], self._terms[1 - side][self.rank] = direction, missed
        self._asked[self.rank] = side
        self.rank += 1

    def mirror(self, side: int, pairs: list[tuple[Vector, Vector]]) -> None:
        """In a symmetric game, A.T = -A, so each answer serves the other side too."""
        for direction, image in pairs:
            self.add(1 - side, direction, -image)
        self._recent[1 - side].append(self._recent[side][-1])

    def _compress(self) -> None:
        """Keep only what is known about the latest points."""
        kept = []
        for side, points in enumerate(self._recent):
            if points:
                own = self.terms(side)[self._asked[: self.rank] == side]
                basis = np.linalg.qr(own @ np.array(points).T)[0].T @ own
                images = basis @ self.terms(side).T @ self.terms(1 - side)
                self._ledger.product(
                    4 * len(basis) * self.rank * sum(self._game.shape), own.shape[1]
                )
                kept += [(side, *pair) for pair in zip(basis, images, strict=True)]
        self.rank = 0
        for term in kept:
            self.add(*term)
