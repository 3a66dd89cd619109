"""Reads a black box out, making use of the products that have been paid for already."""

from collections.abc import Generator

import numpy as np

from ..._compiled import norm
from ..._types import Array, Vector
from ...game import Candidate, Game

_LEAST_NEW = 1e-4  # of a query; a smaller new part would magnify its answer's rounding too much
_PIECE = 64  # products between two looks at the limits, where blocks have no declared width


class Notebook:
    """The products on A's short side. Each that is new saves one in reading A out."""

    def __init__(self, game: Game) -> None:
        self._game, (n, d) = game, game.oracle.shape
        self.side, self._is_adjoint = min(n, d), n <= d
        self._unsorted: list[tuple[Vector, Vector]] = []
        self._queries: list[Vector] = []
        self._answers: list[Vector] = []
        self._basis = np.empty((0, self.side))
        # Noise in a kept answer is magnified just as rounding is.
        self._least_new = 0.3 if game.oracle.traits.noise else _LEAST_NEW

    def take_down(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if adjoint == self._is_adjoint:
            self._unsorted.append((query, answer))

    @property
    def missing_at_most(self) -> int:
        """As `missing`, without the arithmetic of sorting out the latest products."""
        return self.side - len(self._queries)

    @property
    def missing(self) -> int:
        """The products that reading out would still take."""
        ledger = self._game.ledger
        if self._unsorted and not len(self._basis):
            self._basis = np.empty((self.side, self.side))
        for query, answer in self._unsorted:
            known, length = self._basis[: len(self._queries)], norm(query)
            if len(known) == self.side or not length:
                continue
            rest = query / length
            for _ in range(2 if len(known) else 0):
                rest = rest - ledger.apply(known.T, ledger.apply(known, rest))
            if (new := norm(rest)) > self._least_new:
                self._basis[len(known)] = rest / new
                self._queries.append(query)
                self._answers.append(answer)
        self._unsorted.clear()
        return self.missing_at_most

    def read_out(self) -> Generator[Candidate, None, Array]:
        """Ask for single lines of A, and solve for those that the known products determine."""
        oracle, ledger, known = self._game.oracle, self._game.ledger, self.side - self.missing
        implied, asked = _pivots(self._basis[:known])
        lines = np.zeros((self.side, max(oracle.shape)))
        width = oracle.traits.block if oracle.traits.block > 1 else _PIECE
        for start in range(0, asked.size, width):
            part = asked[start : start + width]
            units = np.zeros((self.side, part.size))
            units[part, np.arange(part.size)] = 1
            lines[part] = (oracle.rmatmat(units) if self._is_adjoint else oracle.matmat(units)).T
            yield Candidate()
        if known:
            queries = np.array(self._queries)
            rest = np.array(self._answers) - queries @ lines
            lines[implied] = np.linalg.solve(queries[:, implied], rest)
            ledger.product(known * (lines.size + rest.size), self.side)
            ledger.factorisation(known, times=2)
        return lines if self._is_adjoint else np.ascontiguousarray(lines.T)


def _pivots(basis: Array) -> tuple[Array, Array]:
    """The coordinates that the basis determines best, and the others."""
    from scipy.linalg import qr

    if not len(basis):
        return np.zeros(0, int), np.arange(basis.shape[1])
    order = qr(basis, mode="r", pivoting=True, check_finite=False)[1]
    return order[: len(basis)], np.sort(order[len(basis) :])
