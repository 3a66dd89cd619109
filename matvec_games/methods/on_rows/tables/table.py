"""Reads a stored table by rows and by columns, and finds the strategies that are copies."""

import numpy as np
import scipy.sparse as sp

from ...._arrays import dense, pieces
from ...._types import Array, Vector
from ....game import Game


class Table:
    """Side 0 holds the rows, and side 1 the columns."""

    def __init__(self, game: Game) -> None:
        self._game, matrix = game, game.oracle.rows().matrix
        self._lines = matrix, sp.csr_array(matrix.T) if sp.issparse(matrix) else matrix.T
        probes = (game.rng.random(size) for size in game.shape[::-1])
        self.firsts = [self._first_copies(side, probe) for side, probe in enumerate(probes)]
        """For each strategy, the first that has the same payoffs."""
        self._copies = [np.bincount(first, minlength=first.size)[first] for first in self.firsts]

    def _read(self, side: int, which: Array) -> Array:
        self._game.oracle.report_reads(**{"columns" if side else "rows": which.size})
        return np.asarray(dense(self._lines[side][which]), np.float64)

    def block(self, rows: Array, columns: Array) -> Array:
        block = self._lines[0][np.ix_(rows, columns)]
        self._game.oracle.report_reads(rows=rows.size)
        return np.ascontiguousarray(dense(block), np.float64)

    def _first_copies(self, side: int, probe: Vector) -> Array:
        """Copies answer a random probe alike, so only such strategies are compared."""
        answers = self._game.rmatvec(probe) if side else self._game.matvec(probe)
        order, first = np.argsort(answers), np.arange(answers.size)
        is_close = np.diff(answers[order]) <= 1e-13 * self._game.payoffs.largest * probe.size
        suspects = np.union1d(order[1:][is_close], order[:-1][is_close])
        seen: dict[int, int] = {}
        for cut in pieces(suspects.size, probe.size):
            part = suspects[cut]
            for index, line in zip(part.tolist(), self._read(side, part) + 0.0, strict=True):
                first[index] = seen.setdefault(hash(line.tobytes()), index)
        return first

    def shared(self, side: int, strategy: Vector) -> Vector:
        """The same strategy, with equal weights on copies."""
        first = self.firsts[side]
        return np.asarray(np.bincount(first, strategy, first.size)[first] / self._copies[side])
