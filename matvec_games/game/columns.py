"""Each column's own unit and offset, on which separability does not depend."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._arrays import PIECE, pieces
from .._compiled import kernel
from .._types import Array, Matrix, Vector
from ..oracles import MeteredOracle
from ..oracles.views import Lines, RowView, line

_PROBES = 3  # with fewer, one column in thousands would look a thousand times too small
_ROUNDING_SUMS = 16  # the error of a long sum, in roundings of its typical term
_COLUMN_FLOOR = 1e-8  # of a column's spread: a margin below this in it counts as none
_SETTLED = 1e-4  # of a column's spread: rounding beyond this could hide a margin that matters


@dataclass(frozen=True)
class ColumnUnits:
    """The entries of column j lie within about spread[j] of offset[j].

    The offset is 0 unless there is an intercept.
    """

    offset: Vector
    spread: Vector

    @property
    def size(self) -> Vector:
        return np.abs(self.offset) + self.spread

    def unbalanced(self, ATy: Vector, precision: float) -> Array:
        """The columns in which A.T @ y is not 0, or in which rounding hides whether it is."""
        rounding = _ROUNDING_SUMS * precision * self.size
        is_zero = np.abs(ATy) <= _COLUMN_FLOOR * self.spread + rounding
        return np.flatnonzero((self.spread > 0) & ~(is_zero & (rounding <= _SETTLED * self.spread)))


@kernel
def _sparse_range(lines: Lines, sides: Vector, low: Vector, high: Vector) -> None:
    counts = np.zeros(low.size, np.int64)
    for i in range(sides.size):
        indices, values = line(lines, i)
        for k in range(values.size):
            j, value = indices[k], sides[i] * values[k]
            low[j], high[j] = min(low[j], value), max(high[j], value)
            counts[j] += 1
    for j in range(low.size):
        if counts[j] < sides.size:
            low[j], high[j] = min(low[j], 0.0), max(high[j], 0.0)


def column_norms(matrix: Matrix) -> Vector:
    """Of a dense or a CSR matrix."""
    if sp.issparse(matrix):
        squares = np.square(matrix.data, dtype=np.float64)
        return np.sqrt(np.bincount(matrix.indices, squares, matrix.shape[1]))
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", matrix, matrix, dtype=float, casting="unsafe")))


def units_of_rows(view: RowView, signs: Vector | None) -> ColumnUnits:
    """Exact, from one pass. With an intercept, the samples are the rows times `signs`."""
    matrix, (n, d) = view.matrix, view.matrix.shape
    sides = np.ones(n) if signs is None else view.row_signs * signs
    low, high = np.full(d, np.inf), np.full(d, -np.inf)
    if sp.issparse(matrix):
        _sparse_range(view.lines(), sides, low, high)
    elif sides.min() == sides.max():
        low, high = np.sort(sides[0] * np.array([matrix.min(axis=0), matrix.max(axis=0)], float), 0)
    else:
        for rows in pieces(n, d, PIECE // 4):
            piece = sides[rows, None] * matrix[rows]
            low, high = np.minimum(low, piece.min(axis=0)), np.maximum(high, piece.max(axis=0))
    if signs is None:
        return ColumnUnits(np.zeros(d), np.maximum(high, -low))
    return ColumnUnits((high + low) / 2, (high - low) / 2)


def units_by_products(oracle: MeteredOracle, signs: Vector | None, precision: float) -> ColumnUnits:
    """The columns' norms about their means, from a few random products."""
    n, d = oracle.shape
    probes = np.random.default_rng(n).standard_normal((n, _PROBES))
    if signs is not None:
        probes = np.column_stack([probes - np.outer(signs, signs @ probes) / n, signs / n])
    answers = oracle.rmatmat(probes)
    offset = np.zeros(d) if signs is None else answers[:, _PROBES]
    spread = np.abs(answers[:, :_PROBES]).max(axis=1)
    blur = _ROUNDING_SUMS * precision * np.abs(offset) * n**0.5
    # A column that rounding blurs counts as constant, unless it could vary as the others do.
    widest = spread.max(where=spread > blur, initial=0.0) or np.inf
    is_constant = (spread <= blur) & (blur <= _SETTLED * widest)
    return ColumnUnits(offset, np.where(is_constant, 0.0, np.maximum(spread, blur)))
