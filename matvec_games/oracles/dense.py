"""Dense arrays as oracles: float64 goes to BLAS, and nothing is ever copied whole."""

from collections.abc import Iterator

import numpy as np

from .._compiled import in_threads, kernel, read_only, threads_for
from .._types import Array, Vector
from .base import flat_vector, require_matrix_shape, require_real_dtype
from .stored import StoredOracle
from .views import RowView

_CHUNK = 1 << 16  # entries converted to float64 at a time: they stay in cache


@kernel
def _row_squares(A: Array, out: Vector) -> None:
    for i in range(A.shape[0]):
        total = 0.0
        for j in range(A.shape[1]):
            total += np.float64(A[i, j]) ** 2
        out[i] = total


@kernel
def _row_products(A: Array, x: Vector, out: Vector) -> None:
    for i in range(A.shape[0]):
        total = 0.0
        for j in range(A.shape[1]):
            total += A[i, j] * x[j]
        out[i] = total


@kernel
def _row_combination(A: Array, y: Vector, out: Vector) -> None:
    for i in range(A.shape[0]):
        weight = y[i]
        if weight != 0:
            for j in range(A.shape[1]):
                out[j] += weight * A[i, j]


def _parts(A: Array) -> list[slice]:
    count = threads_for(A.size // 4)  # a dense entry is about a quarter of a sparse one's time
    return [slice(len(A) * k // count, len(A) * (k + 1) // count) for k in range(count)]


def _chunks(A: Array) -> Iterator[tuple[slice, Array]]:
    step = max(1, _CHUNK // A.shape[1])
    for start in range(0, len(A), step):
        rows = slice(start, start + step)
        yield rows, A[rows].astype(np.float64)


def _is_compiled(A: Array) -> bool:
    return A.flags.c_contiguous and A.flags.aligned and A.dtype in (np.float32, np.float64)


def _suits_blas(A: Array) -> bool:
    return A.dtype == np.float64 and A.strides[1] == 8 and A.strides[0] >= 8 * A.shape[1]


def _times(A: Array, x: Array) -> Array:
    """A @ x, for an A whose rows are its compact side."""
    if _suits_blas(A):
        return A @ x
    out = np.empty((len(A), *x.shape[1:]))
    if x.ndim == 1 and _is_compiled(A):
        parts = _parts(A)
        in_threads(lambda k: _row_products(A[parts[k]], x, out[parts[k]]), len(parts))
    else:
        for rows, chunk in _chunks(A):
            out[rows] = chunk @ x
    return out


def _transposed_times(A: Array, y: Array) -> Array:
    """A.T @ y, for an A whose rows are its compact side."""
    blas = _suits_blas(A)
    if y.ndim == 1 and _is_compiled(A) and (not blas or 2 * np.count_nonzero(y) < y.size):
        parts = [slice(None)] if blas else _parts(A)
        sums = np.zeros((len(parts), A.shape[1]))
        in_threads(lambda k: _row_combination(A[parts[k]], y[parts[k]], sums[k]), len(parts))
        return sums.sum(axis=0)
    if blas:
        return A.T @ y
    out = np.zeros((A.shape[1], *y.shape[1:]))
    for rows, chunk in _chunks(A):
        out += chunk.T @ y[rows]
    return out


def _squares(A: Array) -> Vector:
    if not _is_compiled(A):
        return np.einsum("ij,ij->i", A, A, dtype=np.float64, casting="unsafe")
    out, parts = np.empty(len(A)), _parts(A)
    in_threads(lambda k: _row_squares(A[parts[k]], out[parts[k]]), len(parts))
    return out


class DenseOracle(StoredOracle):
    """An array of any real dtype and layout. Products are accumulated in float64."""

    def __init__(self, array: Array) -> None:
        shape = require_matrix_shape(array.shape)
        require_real_dtype(array.dtype)
        self._array = read_only(array)
        self._by_columns = not array.flags.c_contiguous and (
            abs(array.strides[0]) < abs(array.strides[1])
        )
        self._describe(shape, _squares(self._array), array)

    @property
    def matrix(self) -> Array:
        return self._array

    @property
    def nbytes(self) -> int:
        return int(self._array.nbytes + self.row_norms.nbytes)

    def matvec(self, x: Vector) -> Vector:
        return self.matmat(flat_vector(x, self.shape[1]))

    def rmatvec(self, y: Vector) -> Vector:
        return self.rmatmat(flat_vector(y, self.shape[0]))

    def matmat(self, X: Array) -> Array:
        return _transposed_times(self._array.T, X) if self._by_columns else _times(self._array, X)

    def rmatmat(self, Y: Array) -> Array:
        return _times(self._array.T, Y) if self._by_columns else _transposed_times(self._array, Y)

    def row_view(self) -> RowView:
        return RowView(self._array, self.row_norms, np.ones(self.shape[0]))

    def column_view(self) -> RowView:
        return RowView(self._array.T, np.sqrt(_squares(self._array.T)), np.ones(self.shape[1]))
