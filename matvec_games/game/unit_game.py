"""The game with rows of length at most 1, which is how the theory states its methods."""

from functools import partial

import numpy as np

from .._compiled import norm
from .._types import Matrix, Vector
from .game import Game
from .state import Candidate

_LEEWAY = 1.01  # a product may exceed the bound by this much before the method restarts


class RowNormExceeded(Exception):
    """A product showed a row longer than the bound in use. The driver restarts the method."""


class UnitGame:
    """The game divided by its row norm. It watches each product for a row that is longer."""

    def __init__(self, game: Game) -> None:
        self.game, self.unit = game, game.row_norm
        self.shape, self.rows, self.ledger = game.shape, game.row_set, game.ledger

    def matvec(self, x: Vector) -> Vector:
        return self._forward(x, self.game.matvec(x))

    def rmatvec(self, y: Vector) -> Vector:
        return self._adjoint(y, self.game.rmatvec(y))

    def products(self, x: Vector, y: Vector) -> list[Vector]:
        """A @ x and A.T @ y, in one round."""
        scores, gradient = self.game.products(x, y)
        return self.ledger.independently(
            lambda: self._forward(x, scores), lambda: self._adjoint(y, gradient)
        )

    def in_one_round(self, queries: list[tuple[bool, Vector]]) -> list[Vector]:
        """The answers to any vectors, each marked with whether it is for the adjoint."""
        if len(queries) == 1:
            ((adjoint, z),) = queries
            return [self.rmatvec(z) if adjoint else self.matvec(z)]
        sides = ([z for adjoint, z in queries if adjoint == side] for side in (False, True))
        blocks = self.game.products(*(np.array(side).T if side else None for side in sides))
        answers = [iter(() if block is None else np.ascontiguousarray(block.T)) for block in blocks]
        scaled = (self._forward, self._adjoint)
        return self.ledger.independently(
            *(partial(scaled[adjoint], z, next(answers[adjoint])) for adjoint, z in queries)
        )

    def _forward(self, x: Vector, scores: Vector) -> Vector:
        self.ledger.reductions(scores.size, x.size)
        self._watch(float(np.abs(scores).max()), norm(x))
        return self.ledger.multiply(1 / self.unit, scores)

    def _adjoint(self, y: Vector, gradient: Vector) -> Vector:
        self.ledger.reductions(gradient.size, y.size)
        self._watch(norm(gradient), float(np.abs(y).sum()))
        return self.ledger.multiply(1 / self.unit, gradient)

    def matmat(self, X: Matrix) -> Matrix:
        answers = self.game.matmat(X)
        self.ledger.elementwise(answers.size)
        return answers / self.unit

    def candidate(
        self, x: Vector | None, Ax: Vector | None, y: Vector | None, ATy: Vector | None
    ) -> Candidate:
        return self.game.candidate(x, Ax, y, ATy, unit=self.unit)

    def _watch(self, answer: float, query: float) -> None:
        if answer > (_LEEWAY * self.unit + self.game.oracle.noise) * query:
            self.game.sizes.correct_row_norm(max(2 * self.unit, answer / query, self.game.scale))
            raise RowNormExceeded
