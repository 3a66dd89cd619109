"""The model's generalised Hessian, from the rows whose weight is strictly within its bounds."""

import copy

import numpy as np

from ...._arrays import PIECE, pieces
from ...._compiled import kernel
from ...._types import Array, Vector
from ....game import Game
from ....linalg.triangular import cholesky
from ....rounding import ILL_CONDITIONED
from ...curvature import Curvature, group_sums
from ..span import Span


@kernel
def _assemble(gram: Array, sums: Array, counts: Array, smoothing: float, metric: Array) -> Array:
    out = np.empty(gram.shape)
    first, last = sums[0], sums[-1]
    for j in range(len(gram)):
        a = first[j] / counts[0] if counts[0] else 0.0
        b = last[j] / counts[-1] if counts.size > 1 and counts[-1] else 0.0
        for m in range(len(gram)):
            out[j, m] = (gram[j, m] - a * first[m] - b * last[m]) / smoothing + metric[j, m]
    return out


class Hessian:
    def __init__(self, game: Game, span: Span, scaling: Vector) -> None:
        self._scaling, self._ones = scaling, np.ones(scaling.size)
        self._rows, self._ledger, self._span = game.row_set, game.ledger, span
        self._curvature = Curvature(span, (scaling.size, span.size), game.row_set.group)

    def copy(self) -> "Hessian":
        other = copy.copy(self)
        other._curvature = self._curvature.copy()
        return other

    def at(self, y: Vector, smoothing: float) -> Array:
        rows, curvature = self._rows, self._curvature
        self._span.update(curvature)
        curvature.follow(self._scaling * ((y > 0) & (y < rows.cap)))
        self._counts = group_sums(self._ones, curvature.weights, rows.group, rows.groups)
        return _assemble(curvature.gram, curvature.sums, self._counts, smoothing, self._span.metric)

    def factor(self, y: Vector, smoothing: float) -> Array:
        """A matrix whose lower triangle L has L @ L.T equal to the Hessian."""
        factor = cholesky(self.at(y, smoothing))
        self._ledger.factorisation(self._span.size)
        least = 0.0 if factor is None else factor.diagonal().min()
        if (
            factor is not None
            and self._curvature.gram.trace() / smoothing < ILL_CONDITIONED * least**2
        ):
            return factor
        return self._factor_by_qr(smoothing)

    def _factor_by_qr(self, smoothing: float) -> Array:
        root, W = np.linalg.cholesky(self._span.metric).T, self._span.products
        is_free = self._curvature.weights > 0
        for member, total in enumerate(self._curvature.sums):
            rows = np.flatnonzero(is_free & (self._rows.group == member))
            for cut in pieces(rows.size, len(W), max(len(W) ** 2, PIECE // 4)):
                part = rows[cut]
                block = W.take(part, axis=1).T - total / self._counts[member]
                stacked = np.vstack([block * np.sqrt(self._scaling[part, None] / smoothing), root])
                root = np.asarray(np.linalg.qr(stacked, mode="r"))
            self._ledger.product(rows.size * len(W) ** 2, rows.size)
        return np.ascontiguousarray(root.T)
