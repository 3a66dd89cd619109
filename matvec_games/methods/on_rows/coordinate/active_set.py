"""Constraint generation around Wolfe's method: exact solves on a growing working set of rows.

It holds up to 4,500 rows and their Gram matrix, which is at most about 500 MB.
"""

from collections.abc import Generator

import numpy as np
import scipy.sparse as sp

from ...._arrays import MOST_COPIED, dense
from ...._compiled import SLICE_WORK, norm
from ...._types import Array, Matrix, Vector
from ....game import Candidate, Game
from ....ledger import tree_depth
from ....oracles.views import RowView
from . import wolfe

MOST_SUPPORT = 2000
LEAST_NEW_ROWS = 128


class ActiveSet:
    """Solves the game on a few rows exactly, then adds the rows that a full product shows violated.

    It takes the simplex and the intercept, but no cap.
    """

    def __init__(self, game: Game, view: RowView) -> None:
        self._game, self._view, self._group = game, view, game.row_set.group
        self._rows = np.zeros(0, np.int64)
        self._block: Matrix = None  # those rows, without their signs
        self._gram: Array = np.zeros((0, 0))
        self._origin: Vector | None = None
        n, d = game.shape
        self._room = min(n, d + game.row_set.groups, MOST_SUPPORT)
        self._densify = view.is_sparse and min(n, 3 * self._room) * d <= MOST_COPIED and d < 4096
        self._size = 0

    def iterate(self, start: Vector | None) -> Generator[Candidate, None, None]:
        """Start from the heaviest rows of `start`. Ends where it can get no further."""
        game = self._game
        self._extend(np.zeros(0, np.int64), self._first_rows(start))
        ridge = float(self._gram.diagonal().mean()) or 1.0
        corral = self._corral = wolfe.empty_corral(self._room, game.row_set.groups, ridge)
        group = self._group[self._rows]
        for member in range(game.row_set.groups):
            row = int(np.argmax(group == member))
            self._size = wolfe.admit(self._gram, group, corral, self._size, row, True)
        corral.weights[: self._size] = game.row_set.mass
        shortest, gap, setbacks = np.inf, np.inf, 0
        while setbacks < 3:
            final = game.target() / -game.lower / 2 if -np.inf < game.lower < 0 else 0.0
            rtol = 0.0 if self._rows.size == game.shape[0] else min(final + 0.1 * gap, 0.03)
            state = yield from self._minimise(max(rtol, 1e-14))
            y, length, x = self._pair()
            yield Candidate(y=y, lower=-length)
            if state == wolfe.FULL or not length > 0:
                return
            scores = game.oracle.matvec(x)
            candidate = game.candidate(x, scores)
            yield candidate
            gap = min(1 + candidate.upper / length, 1.0)
            setbacks += not length < shortest
            shortest = min(shortest, length)
            if not self._renew(y, scores) and rtol < 1e-14:
                return

    def _first_rows(self, start: Vector | None) -> Array:
        game, n = self._game, self._game.shape[0]
        if n <= 4 * LEAST_NEW_ROWS:
            return np.arange(n)
        count = LEAST_NEW_ROWS
        if start is not None:
            count = min(max(count, int(np.count_nonzero(start))), self._room + count)
        priority = game.rng.random(n) if start is None else start
        rows = np.arange(n)
        leaders = [rows[members][priority[members].argmax()] for members in game.row_set.members]
        return np.union1d(_largest(priority, count), leaders)

    def _minimise(self, rtol: float) -> Generator[Candidate, None, int]:
        group, ledger = self._group[self._rows], self._game.ledger
        while True:
            state, self._size, work, cycles = wolfe.minimise(
                self._gram, group, self._corral, self._size, rtol, SLICE_WORK
            )
            ledger.charge(work, cycles * tree_depth(group.size) ** 2)
            if state != wolfe.PAUSED:
                return state
            y, length, _ = self._pair()
            yield Candidate(y=y, lower=-length)

    def _pair(self) -> tuple[Vector, float, Vector]:
        """The present y, |A.T @ y|, and the x that goes with it.

        A small margin magnifies the Gram matrix's rounding in x = -A.T @ y, so both are refined
        against the rows themselves, and x is corrected on its own.
        """
        game, ledger, members = self._game, self._game.ledger, self._corral.members[: self._size]
        rows, weights = self._rows[members], self._corral.weights[: self._size]
        block, signs = self._block, self._view.row_signs[rows]

        def combine(coefficients: Vector) -> Vector:
            spread = np.zeros(self._rows.size)
            spread[members] = signs * coefficients
            return ledger.apply(block.T, spread)

        x = combine(weights)
        for _ in range(2):
            change = wolfe.correction(self._corral, signs * ledger.apply(block, x)[members])
            ledger.charge(self._size**2, 2 * tree_depth(self._size))
            weights, x = np.maximum(weights + change, 0), x + combine(change)
        y = np.zeros(game.shape[0])
        y[rows] = weights
        y = game.row_set.feasible(y)
        return y, norm(combine(y[rows])), x / -(norm(x) or 1.0)

    def _renew(self, y: Vector, scores: Vector) -> bool:
        """Keep the support and the rows nearest to it, and add the most violated. False if none."""
        rows, members = self._game.row_set, self._corral.members[: self._size]
        violation = rows.excess(y, scores)
        nearness = violation[self._rows]
        nearness[members] = np.inf
        violation[self._rows] = -np.inf
        if not violation.max() > 0:
            return False
        count = min(max(LEAST_NEW_ROWS, 3 * self._size // 4), violation.size - self._rows.size)
        kept = _largest(nearness, self._size + max(LEAST_NEW_ROWS, self._size // 2))
        members[:] = np.searchsorted(kept, members)
        self._extend(kept, _largest(violation, count))
        return True

    def _extend(self, kept: Array, rows: Array) -> None:
        """Keep these positions of the working set, and read these rows into it."""
        everything = rows.size == self._game.shape[0]
        new = self._view.take(slice(None) if everything else rows)
        self._game.oracle.report_reads(rows=rows.size)
        new = new.toarray() if self._densify else new
        if self._game.row_set.groups > 1 and not sp.issparse(new):
            # Any shift of all samples leaves the game alone; this one keeps the Gram's digits.
            sides = self._view.row_signs[rows] * self._game.row_set.signs[rows]  # type: ignore[index]
            if self._origin is None:
                self._origin = sides @ new / rows.size
            new = new - np.outer(sides, self._origin)
        old, signs = kept.size, self._view.row_signs[rows]
        gram = np.empty((old + rows.size,) * 2)
        gram[old:, old:] = _inner_products(new, new, signs, signs)
        if old:
            before, old_signs = self._block[kept], self._view.row_signs[self._rows[kept]]
            gram[:old, :old] = self._gram[kept][:, kept]
            gram[old:, :old] = _inner_products(new, before, signs, old_signs)
            gram[:old, old:] = gram[old:, :old].T
        self._game.ledger.product(new.size * (old + rows.size // 2), new.shape[1])
        if old:
            new = sp.vstack([before, new], "csr") if sp.issparse(new) else np.vstack([before, new])
        self._block, self._gram, self._rows = new, gram, np.append(self._rows[kept], rows)


def _inner_products(left: Matrix, right: Matrix, left_signs: Vector, right_signs: Vector) -> Array:
    products = dense(left @ right.T)
    if min(left_signs.min(), right_signs.min()) < 0:
        products *= left_signs[:, None]
        products *= right_signs
    return products


def _largest(values: Vector, count: int) -> Array:
    """The positions of the largest values, in increasing order of position."""
    if count >= values.size:
        return np.arange(values.size)
    return np.sort(np.argpartition(values, -count)[-count:])
