"""The Jacobian of a proximal step, which is symmetric, and between 0 and the identity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._compiled import dot, kernel, norm
from .._types import Array, Matrix, Vector

_NUDGE = 1e-7  # of the point's length
_LOW_RANK = 4  # beyond which BLAS is the quicker
_DIAGONAL = 1e-4  # of a response: a smaller misfit is rounding


@kernel
def _apply_in_one_pass(
    M: Array, diagonal: Vector, correction: Array, signs: Vector, reads: Array
) -> Array:
    """M @ (diag(diagonal) + reads.T @ diag(signs) @ correction), in one pass over M."""
    out = np.empty(M.shape)
    for k in range(len(M)):
        row, new = M[k], out[k]
        for i in range(row.size):
            new[i] = row[i] * diagonal[i]
        for j in range(len(correction)):
            weight, term = signs[j % signs.size] * dot(reads[j], row), correction[j]
            for i in range(row.size):
                new[i] += weight * term[i]
    return out


@dataclass(frozen=True)
class Jacobian:
    """Diagonal plus low rank: diag(diagonal) + correction.T @ diag(signs) @ correction."""

    diagonal: Vector
    correction: Matrix = None
    signs: Vector | float = -1.0

    def complement(self) -> "Jacobian":
        """The identity less this, which is the Jacobian of the conjugate's step."""
        return Jacobian(1 - self.diagonal, self.correction, -self.signs)

    def flipped(self, signs: Vector | float) -> "Jacobian":
        """diag(signs) @ J @ diag(signs), for signs of -1 and +1."""
        if self.correction is None or not np.ndim(signs):
            return self
        return Jacobian(self.diagonal, self.correction * signs, self.signs)

    def beyond_diagonal(self, M: Array) -> Array | float:
        """M @ (J - diag(diagonal)) @ M.T."""
        if self.correction is None:
            return 0.0
        along = (self.correction @ M.T).T
        return np.asarray(along * self.signs @ along.T)

    def times(self, M: Array) -> Array:
        """M @ J, for a vector or for rows."""
        if self.correction is None:
            return np.asarray(M * self.diagonal)
        return _apply(M, self.diagonal, self.correction, self.signs, self.correction)

    def root(self, M: Array) -> Array:
        """A matrix B with B @ B.T = M @ J @ M.T. The correction's rows must not overlap."""
        roots = np.sqrt(self.diagonal)
        if self.correction is None:
            return np.asarray(M * roots)
        if not roots.all():
            return _root_of(M * self.diagonal @ M.T + self.beyond_diagonal(M))
        scaled = self.correction * (1 / roots)
        squares = np.maximum((scaled * scaled).sum(axis=1), 1e-300)
        factors = (np.sqrt(np.maximum(1 + self.signs * squares, 0)) - 1) / squares
        return _apply(M, roots, scaled, factors, self.correction)

    def moving(self) -> tuple[Array, "Jacobian"]:
        """The entries that respond at all, and the Jacobian on those."""
        if self.correction is None or np.all(np.less(self.signs, 0)):
            kept = np.flatnonzero(self.diagonal)
        else:
            kept = np.flatnonzero(self.diagonal + abs(self.correction).sum(axis=0))
        correction = None if self.correction is None else self.correction[:, kept]
        return kept, Jacobian(self.diagonal[kept], correction, self.signs)


def _apply(
    M: Array, diagonal: Vector, correction: Matrix, signs: Vector | float, reads: Matrix
) -> Array:
    if not (isinstance(correction, np.ndarray) and len(correction) <= _LOW_RANK and M.size):
        return np.asarray(M * diagonal + (reads @ M.T).T * signs @ correction)
    packed = np.ascontiguousarray
    rows = packed(M).reshape(-1, diagonal.size)
    return _apply_in_one_pass(
        rows, packed(diagonal), packed(correction), packed(signs), packed(reads)
    ).reshape(M.shape)


class Differences(Jacobian):
    """A Jacobian that is known only by trying the step nearby."""

    def __init__(self, response: Callable[[Vector], Vector], size: int) -> None:
        vars(self).update(diagonal=np.zeros(size), _response=response)

    def complement(self) -> Jacobian:
        return Differences(lambda move: move - self.times(move), self.diagonal.size)

    def beyond_diagonal(self, M: Array) -> Array:
        return np.asarray((root := self.root(M)) @ root.T)

    def root(self, M: Array) -> Array:
        return _root_of(self.times(M) @ M.T)

    def times(self, M: Array) -> Array:
        response = vars(self)["_response"]
        return response(M) if M.ndim == 1 else np.reshape([response(row) for row in M], M.shape)

    def moving(self) -> tuple[Array, Jacobian]:
        return np.arange(self.diagonal.size), self


def _root_of(form: Array) -> Array:
    values, vectors = np.linalg.eigh(form + form.T)  # a kink can leave it indefinite
    return np.asarray(vectors[:, values > 0] * np.sqrt(values[values > 0] / 2))


def by_differences(prox: Callable[[Vector, float], Vector], v: Vector, step: float) -> Jacobian:
    """Two trials show whether it is diagonal. If it is not, each use tries the step again."""
    base = prox(v, step)
    nudge = _NUDGE * (norm(v) + norm(base) or 1.0)

    def response(move: Vector) -> Vector:
        size = nudge / (norm(move) or 1.0)
        return (prox(v + size * move, step) - base) / size

    first, second = 1 + np.sin(np.arange(2 * v.size) ** 2.0).reshape(2, -1) / 2
    diagonal = response(first) / first
    if np.abs(response(second) - diagonal * second).max() <= _DIAGONAL:
        return Jacobian(np.where(diagonal > 1 - _NUDGE**0.75, 1.0, np.maximum(diagonal, 0)))
    return Differences(response, v.size)
