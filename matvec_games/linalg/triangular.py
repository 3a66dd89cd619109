"""Triangular solves in numba: SciPy's would wake a second BLAS pool to fight numpy's."""

import numpy as np

from .._compiled import dot, kernel
from .._types import Array, Vector
from ..ledger import Ledger
from ..rounding import UNIT

_SMALL_FACTOR = 700  # rows, up to which our loops beat LAPACK and numpy's two copies for it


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
def _substitute_four(H: Array, first: int) -> None:
    """Forward substitution in four rows from `first`, two columns at a time, to reuse each load."""
    p, q, r, s = H[first], H[first + 1], H[first + 2], H[first + 3]
    for j in range(0, first, 2):
        u, v = H[j], H[j + 1]
        a = b = c = d = e = f = g = h = 0.0
        for t in range(j):
            a, b, c, d = a + p[t] * u[t], b + q[t] * u[t], c + r[t] * u[t], d + s[t] * u[t]
            e, f, g, h = e + p[t] * v[t], f + q[t] * v[t], g + r[t] * v[t], h + s[t] * v[t]
        a, b, c, d = (p[j] - a) / u[j], (q[j] - b) / u[j], (r[j] - c) / u[j], (s[j] - d) / u[j]
        p[j], q[j], r[j], s[j] = a, b, c, d
        link, pivot, k = v[j], v[j + 1], j + 1
        p[k], q[k] = (p[k] - e - a * link) / pivot, (q[k] - f - b * link) / pivot
        r[k], s[k] = (r[k] - g - c * link) / pivot, (s[k] - h - d * link) / pivot


@kernel
def _factor_in_place(H: Array) -> bool:
    """Leave Cholesky's factor in the lower triangle. False if a pivot is not positive."""
    in_fours = len(H) - len(H) % 4
    for k in range(len(H)):
        done = k - k % 4 if k < in_fours else 0  # columns that `_substitute_four` takes
        if 0 < done == k:
            _substitute_four(H, k)
        row = H[k]
        for j in range(done, k):
            row[j] = (row[j] - dot(row[:j], H[j, :j])) / H[j, j]
        pivot = row[k] - dot(row[:k], row[:k])
        if not pivot > 0:
            return False
        row[k] = np.sqrt(pivot)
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


def regularised_cholesky(H: Array, ridge: Vector, ledger: Ledger) -> Array | None:
    """The factor of H + diag(ridge), with the ridge raised until that is definite.

    None if eight tries are not enough, as after an overflow.
    """
    for _ in range(8):
        ledger.factorisation(len(H))
        np.fill_diagonal(shifted := H.copy(), H.diagonal() + ridge)
        if (factor := cholesky(shifted)) is not None:
            return factor
        ridge = 100 * ridge + UNIT * ridge.max()
    return None


def cholesky_solve(L: Array, b: Vector) -> Vector:
    """Solve L @ L.T @ x = b."""
    x = b.copy()
    forward_substitute(L, x)
    back_substitute(L, x)
    return x
