"""Triangular solves in numba: SciPy's would wake a second BLAS pool to fight numpy's."""

import numpy as np

from .._compiled import dot, kernel
from .._types import Array, Vector

_SMALL_FACTOR = 80  # rows, below which calling LAPACK takes longer than the arithmetic


@kernel
def forward_substitute(L: Array, b: Vector) -> None:
    """Overwrite b with the solution of L x = b, for the leading block of a lower triangular L."""
    for i in range(b.size):
        b[i] = (b[i] - dot(L[i, :i], b[:i])) / L[i, i]


@kernel
def back_substitute(L: Array, b: Vector) -> None:
    """Overwrite b with the solution of L.T x = b."""
    for i in range(b.size - 1, -1, -1):
        b[i] /= L[i, i]
        row, value = L[i], b[i]
        for j in range(i):
            b[j] -= value * row[j]


@kernel
def _factor_in_place(H: Array) -> bool:
    """Leave Cholesky's factor in the lower triangle. False if a pivot is not positive."""
    for j in range(len(H)):
        row = H[j]
        forward_substitute(H, row[:j])
        pivot = row[j] - dot(row[:j], row[:j])
        if not pivot > 0:
            return False
        row[j] = np.sqrt(pivot)
    return True


def cholesky(H: Array) -> Array | None:
    """A matrix whose lower triangle is H's factor, or None if rounding has left H indefinite.

    H may be overwritten.
    """
    if len(H) <= _SMALL_FACTOR:
        return H if _factor_in_place(H) else None
    try:
        return np.linalg.cholesky(H)
    except np.linalg.LinAlgError:
        return None


def cholesky_solve(L: Array, b: Vector) -> Vector:
    """Solve L @ L.T @ x = b."""
    x = b.copy()
    forward_substitute(L, x)
    back_substitute(L, x)
    return x
