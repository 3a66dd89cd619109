"""Dense and sparse matrices, and passes over them that copy only a piece at a time."""

import numpy as np
import scipy.sparse as sp

from ._types import Array, Matrix

PIECE = 1 << 20
"""The entries that a pass copies at a time."""
MOST_COPIED = 1 << 23
"""The entries of the largest submatrix that a solver copies whole."""
MOST_REWRITTEN = 1 << 27
"""The entries of the largest matrix that is copied to move or rescale its columns."""


def pieces(count: int, entries: float, most: int = PIECE) -> list[slice]:
    """Cut so many rows, of so many entries each, into slices of about `most` entries."""
    step = max(1, int(most / max(entries, 1)))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


def stays_sparse(matrix: Matrix) -> bool:
    """Whether sparse products beat BLAS on a dense copy, as they do below 5% of the entries."""
    return bool(sp.issparse(matrix) and 20 * matrix.nnz < matrix.shape[0] * matrix.shape[1])
