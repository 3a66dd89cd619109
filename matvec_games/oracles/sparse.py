"""Sparse matrices as oracles, with threaded kernels for both products."""

import numpy as np
import scipy.sparse as sp

from .._compiled import in_threads, kernel, threads_for
from .._types import Matrix, Vector
from .base import flat_vector, require_matrix_shape, require_real_dtype
from .prefetch import prefetch
from .stored import StoredOracle
from .views import Lines, RowView, csr_lines

_AHEAD = np.uint64(256)  # entries; the scattered accesses upset the processor's own prefetching


@kernel
def _gather(lines: Lines, start: int, stop: int, x: Vector, out: Vector) -> None:
    starts, indices, data, _ = lines
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for i in range(start, stop):
        # Four scalar sums hide the adder's latency, and beat the vector gather instruction.
        k, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        a = b = c = d = 0.0
        while k + four <= end:
            prefetch(data, k + _AHEAD)
            prefetch(indices, k + _AHEAD)
            a += data[k] * x[indices[k]]
            b += data[k + one] * x[indices[k + one]]
            c += data[k + two] * x[indices[k + two]]
            d += data[k + three] * x[indices[k + three]]
            k += four
        while k < end:
            a += data[k] * x[indices[k]]
            k += one
        out[i] = (a + b) + (c + d)


@kernel
def _scatter(lines: Lines, start: int, stop: int, y: Vector, width: int) -> Vector:
    starts, indices, data, _ = lines
    out, one, four = np.zeros(width), np.uint64(1), np.uint64(4)
    for i in range(start, stop):
        weight, k, end = y[i], np.uint64(starts[i]), np.uint64(starts[i + 1])
        if weight == 0:
            continue
        while k + four <= end:
            prefetch(data, k + _AHEAD)
            prefetch(indices, k + _AHEAD)
            for _ in range(4):
                out[indices[k]] += weight * data[k]
                k += one
        while k < end:
            out[indices[k]] += weight * data[k]
            k += one
    return out


@kernel
def _squares(lines: Lines, start: int, stop: int, width: int, across: bool, out: Vector) -> bool:
    """Add up squared entries along or across the lines, merging duplicates on the way.

    Returns False at an index out of range, which would crash the products.
    """
    starts, indices, data, _ = lines
    merged = np.zeros(0)
    for i in range(start, stop):
        first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        if first == end:
            continue
        total, disorder = np.float64(data[first]) ** 2, 0
        for k in range(first + np.uint64(1), end):
            total += np.float64(data[k]) ** 2
            disorder += indices[k] <= indices[k - np.uint64(1)]
        if (indices[first:end].max() if disorder else indices[end - np.uint64(1)]) >= width:
            return False
        if not (disorder or across):
            out[i] = total
            continue
        if not merged.size:
            merged = np.zeros(width)
        for k in range(first, end):
            merged[indices[k]] += data[k]
        for k in range(first, end):
            out[np.int64(indices[k]) if across else i] += merged[indices[k]] ** 2
            merged[indices[k]] = 0.0
    return True


class _Compressed:
    """A CSR matrix cut into parts of equal weight, one for each thread."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.lines = csr_lines(matrix)
        self.height, self.width = matrix.shape
        starts = self.lines.starts
        stored = min(self.lines.indices.size, self.lines.data.size)
        if (
            starts.size != self.height + 1
            or starts[-1] > stored
            or (np.diff(starts, 1, 0, 0) < 0).any()
        ):
            raise ValueError("A's index pointers are damaged; build the sparse matrix again")
        self.parts = threads_for(int(starts[-1]))
        inner = np.searchsorted(starts, np.arange(1, self.parts) * (starts[-1] / self.parts))
        self.cuts = [0, *inner.tolist(), self.height]

    def times(self, x: Vector) -> Vector:
        out, cuts = np.empty(self.height), self.cuts
        in_threads(lambda k: _gather(self.lines, cuts[k], cuts[k + 1], x, out), self.parts)
        return out

    def transposed_times(self, y: Vector) -> Vector:
        cuts = self.cuts
        out, *others = in_threads(
            lambda k: _scatter(self.lines, cuts[k], cuts[k + 1], y, self.width), self.parts
        )
        for other in others:
            out += other
        return out

    def squares(self, across: bool = False) -> Vector:
        cuts = [0, self.height] if across else self.cuts
        out = np.zeros(self.width if across else self.height)
        sound = in_threads(
            lambda k: _squares(self.lines, cuts[k], cuts[k + 1], self.width, across, out),
            len(cuts) - 1,
        )
        if not all(sound):
            raise ValueError("A has an index outside its shape; build the sparse matrix again")
        return out


class SparseOracle(StoredOracle):
    """Any SciPy sparse format. CSR and CSC of floats are used in place, tidy or not."""

    def __init__(self, matrix: Matrix) -> None:
        shape = require_matrix_shape(matrix.shape)
        require_real_dtype(matrix.dtype)
        self._by_columns = matrix.format == "csc"
        if matrix.dtype not in (np.float32, np.float64):
            # A copy first: astype would merge duplicates, in the narrow dtype and in place.
            matrix = (
                matrix.copy()
                if matrix.format in ("csr", "csc")
                else sp.coo_array(matrix, copy=True)
            )
            matrix.data = matrix.data.astype(np.float64)
        self._stored = _Compressed(matrix.T if self._by_columns else matrix.tocsr())
        self._transposed: _Compressed | None = None
        entries = self._stored.lines.data[: self._stored.matrix.nnz]
        self._describe(shape, self._stored.squares(across=self._by_columns), entries)

    @property
    def matrix(self) -> Matrix:
        return self._stored.matrix.T if self._by_columns else self._stored.matrix

    @property
    def nbytes(self) -> int:
        forms = filter(None, (self._stored, self._transposed))
        parts = (part for form in forms for part in (*form.lines[:3], form.matrix.indptr))
        return int(sum(part.nbytes for part in parts) + self.row_norms.nbytes)

    def matvec(self, x: Vector) -> Vector:
        x = flat_vector(x, self.shape[1])
        return self._stored.transposed_times(x) if self._by_columns else self._stored.times(x)

    def rmatvec(self, y: Vector) -> Vector:
        y = flat_vector(y, self.shape[0])
        return self._stored.times(y) if self._by_columns else self._stored.transposed_times(y)

    def _compressed(self, by_columns: bool) -> _Compressed:
        if by_columns == self._by_columns:
            return self._stored
        if self._transposed is None:
            self._transposed = _Compressed(self._stored.matrix.T.tocsr())
        return self._transposed

    def row_view(self) -> RowView:
        return RowView(self._compressed(False).matrix, self.row_norms, np.ones(self.shape[0]))

    def column_view(self) -> RowView:
        columns = self._compressed(True)
        return RowView(columns.matrix, np.sqrt(columns.squares()), np.ones(self.shape[1]))
