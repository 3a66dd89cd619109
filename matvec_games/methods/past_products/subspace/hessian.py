"""The model's Hessian, from the rows that are strictly inside their bounds."""

import copy

import numpy as np

from ...._compiled import kernel
from ...._types import Array, Vector
from ....game import Game
from ....linalg.triangular import cholesky
from ...curvature import Curvature, group_sums
from ..span import GATHER, Span

_ILL_CONDITIONED = 1e11  # beyond this, forming the Hessian would lose its small eigenvalues


@kernel
def _on_free(y: Vector, cap: float, ease: Vector) -> Vector:
    out = np.empty(y.size)
    for i in range(y.size):
        out[i] = ease[i] if (y[i] > 0) & (y[i] < cap) else 0.0
    return out


@kernel
def _assemble(gram: Array, sums: Array, counts: Array, temperature: float, metric: Array) -> Array:
    out = np.empty(gram.shape)
    first, last = sums[0], sums[-1]
    for j in range(len(gram)):
        a = first[j] / counts[0] if counts[0] else 0.0
        b = last[j] / counts[-1] if counts.size > 1 and counts[-1] else 0.0
        for m in range(len(gram)):
            out[j, m] = (gram[j, m] - a * first[m] - b * last[m]) / temperature + metric[j, m]
    return out


@kernel
def _is_sound(factor: Array, gram: Array, temperature: float) -> bool:
    trace, least = 0.0, np.inf
    for j in range(len(gram)):
        trace, least = trace + gram[j, j], min(least, factor[j, j])
    return trace < _ILL_CONDITIONED * temperature * least**2


class Hessian:
    def __init__(self, game: Game, span: Span, ease: Vector) -> None:
        self._ease, self._ones = ease, np.ones(ease.size)
        self._rows, self._ledger, self._span = game.rows, game.ledger, span
        self._curvature = Curvature(span, (ease.size, span.size), game.rows.group)

    def copy(self) -> "Hessian":
        other = copy.copy(self)
        other._curvature = self._curvature.copy()
        return other

    def at(self, y: Vector, temperature: float) -> Array:
        rows, curvature = self._rows, self._curvature
        self._span.update(curvature)
        curvature.follow(_on_free(y, rows.cap, self._ease))
        self._counts = group_sums(self._ones, curvature.weights, rows.group, rows.groups)
        return _assemble(
            curvature.gram, curvature.sums, self._counts, temperature, self._span.metric
        )

    def factor(self, y: Vector, temperature: float) -> Array:
        """A matrix whose lower triangle L has L @ L.T equal to the Hessian."""
        factor = cholesky(self.at(y, temperature))
        self._ledger.factorisation(self._span.size)
        if factor is not None and _is_sound(factor, self._curvature.gram, temperature):
            return factor
        return self._factor_by_qr(temperature)

    def _factor_by_qr(self, temperature: float) -> Array:
        root, W = np.linalg.cholesky(self._span.metric).T, self._span.products
        step, is_free = max(len(W), GATHER // len(W)), self._curvature.weights > 0
        for member, total in enumerate(self._curvature.sums):
            rows = np.flatnonzero(is_free & (self._rows.group == member))
            for start in range(0, rows.size, step):
                part = rows[start : start + step]
                block = W.take(part, axis=1).T - total / self._counts[member]
                stacked = np.vstack([block * np.sqrt(self._ease[part, None] / temperature), root])
                root = np.asarray(np.linalg.qr(stacked, mode="r"))
            self._ledger.product(rows.size * len(W) ** 2, rows.size)
        return np.ascontiguousarray(root.T)
