"""The model written out on the few entries that the two players use."""

from collections.abc import Callable

import numpy as np

from ...._types import Array, Vector
from ....costs.base import Cost
from ....costs.jacobian import Jacobian
from .conjugate_gradients import through
from .model import LowRankModel, Moving, damped

_KEPT = 25  # steps for which an entry stays after it was last used


class Block:
    """It stands in for the model in a proximal step."""

    def __init__(self, model: LowRankModel) -> None:
        self._model, self.ledger, self.unit = model, model.ledger, model.unit
        self._idle = [np.full(size, _KEPT) for size in model.shape]
        self.entries: list[Array] = [np.zeros(0, int)] * 2
        self._matrix, self._terms, self._built = np.zeros((0, 0)), [0, 0], model.compressions
        self._rounded: Array | None = None

    def use(self, points: tuple[Vector, Vector], *, is_new_step: bool = False) -> bool:
        """Note the entries in use. Returns whether the block has them all."""
        has_all = True
        for idle, point, held in zip(self._idle, points, self.entries, strict=True):
            idle += is_new_step
            idle[point != 0] = 0
            has_all &= np.count_nonzero(point[held]) == np.count_nonzero(point)
        return has_all

    def costs(self, whole: list[Cost]) -> list[Cost] | None:
        """Bring the block up to date, and give the costs on it. None if it would not pay."""
        model, wanted = self._model, [np.flatnonzero(idle < _KEPT) for idle in self._idle]
        if not 0 < wanted[0].size * wanted[1].size <= model.rank * sum(model.shape):
            return None
        parts = [cost.part(kept) for cost, kept in zip(whole, wanted, strict=True)]
        if parts[0] is None or parts[1] is None:
            return None
        self._catch_up()
        self._move_to(wanted)
        self._rounded = None
        return [parts[0], parts[1]]

    def _catch_up(self) -> None:
        model = self._model
        if self._built != model.compressions:
            self.entries, self._matrix = [np.zeros(0, int)] * 2, np.zeros((0, 0))
        blocks = [model.blocks(side) for side in (0, 1)]
        left, right = (
            np.vstack([M[seen:, held] for M, seen in zip(own, self._terms, strict=True)])
            for own, held in zip(blocks, self.entries, strict=True)
        )
        self._matrix += np.dot(left.T, right)
        self.ledger.product(self._matrix.size * len(left), len(left) + 1)
        self._terms = [len(M) for M in blocks[0]]
        self._built, self.unit = model.compressions, model.unit

    def _move_to(self, wanted: list[Array]) -> None:
        model, pairs = self._model, list(zip(self.entries, wanted, strict=True))
        if all(np.array_equal(*pair) for pair in pairs):
            return
        places = [np.minimum(np.searchsorted(held, new), held.size - 1) for held, new in pairs]
        if self._matrix.size:
            matrix = self._matrix.take(places[0], axis=0).take(places[1], axis=1)
            fresh = [
                np.flatnonzero(held[at] != new)
                for (held, new), at in zip(pairs, places, strict=True)
            ]
        else:
            matrix = np.empty((wanted[0].size, wanted[1].size))
            fresh = [np.arange(wanted[0].size), np.zeros(0, int)]
        for side, view in enumerate((matrix, matrix.T)):
            if (new := fresh[side]).size:
                view[new] = model.on(side, wanted[side][new]).T @ model.on(
                    1 - side, wanted[1 - side]
                )
                self.ledger.product(new.size * view.shape[1] * model.rank, model.rank)
        self.entries, self._matrix = wanted, matrix

    def times(self, side: int, point: Vector) -> Vector:
        return self.ledger.apply(self._matrix if side else self._matrix.T, point)

    def costs_of_solving(self, few: int, many: int) -> tuple[int, int]:
        return self._matrix.size // 3, few * few * (many + few)

    def coupled(self, Jy: Jacobian, both: float) -> Callable[[Vector], Vector]:
        """As the model's, but in float32, which is enough for a direction."""
        if self._rounded is None:
            self._rounded = self._matrix.astype(np.float32)
        M, weights = self._rounded, both * Jy.diagonal
        correction = (
            np.zeros((0, M.shape[1])) if Jy.correction is None else Jy.correction @ self._matrix
        )
        signed = both * correction.T * Jy.signs

        def product(v: Vector) -> Vector:
            self.ledger.product(2 * M.size, M.size)
            return np.asarray(through(M, weights, v) + signed.dot(correction.dot(v)))

        return product

    def solve(self, moving: Moving, both: float, right: Vector) -> Vector | None:
        (rows, Jy), (columns, Jx) = moving
        coupling = Jy.root(Jx.root(self._matrix.take(rows, axis=0).take(columns, axis=1)).T).T
        if (mix := damped(coupling, both, coupling @ Jx.root(right[columns]), self.ledger)) is None:
            return None
        weighted, roots = np.zeros(len(self._matrix)), np.sqrt(Jy.diagonal)
        image = coupling @ (Jx.root(right[columns]) - both * mix)
        weighted[rows] = roots * Jy.root(image / roots)
        return right - both * self.times(0, weighted)
