"""Solves (I + both M.T Jy M Jx) move = right, which is symmetric in Jx's inner product."""

from collections.abc import Callable

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....costs.jacobian import Jacobian

_TOLERANCE = 0.1


def iterated(
    coupled: Callable[[Vector], Vector], Jx: Jacobian, right: Vector, most: int
) -> Vector | None:
    """`coupled` multiplies by both M.T Jy M. None if so many iterations are not enough."""
    move, residual, search, weighted = 0 * right, right.copy(), right.copy(), Jx.times(right)
    size = first = dot(residual, weighted)
    for _ in range(most):
        if size <= _TOLERANCE**2 * first:
            return move + (residual - Jx.times(residual))  # the rest of it needs no solving
        if not _descend(move, residual, search, weighted, coupled(weighted), size):
            break
        size = _turn(search, weighted, residual, Jx.times(residual), size)
    return None


@kernel
def _descend(
    move: Vector, residual: Vector, search: Vector, weighted: Vector, coupled: Vector, size: float
) -> bool:
    curvature = dot(weighted, search) + dot(weighted, coupled)
    for i in range(move.size):
        move[i] += size / curvature * search[i]
        residual[i] -= size / curvature * (search[i] + coupled[i])
    return curvature > 0


@kernel
def _turn(
    search: Vector, weighted: Vector, residual: Vector, response: Vector, before: float
) -> float:
    size = dot(residual, response)
    for i in range(search.size):
        search[i] = residual[i] + size / before * search[i]
        weighted[i] = response[i] + size / before * weighted[i]
    return size


@kernel
def through(M: Array, weights: Vector, v: Vector) -> Vector:
    """M.T diag(weights) M v, in one pass over a float32 M, and only over its weighted rows."""
    rows, single, out = np.flatnonzero(weights), v.astype(np.float32), np.zeros(v.size, np.float32)
    last = rows.size - 1
    for k in range(0, rows.size, 4):
        i, j, m, n = rows[k], rows[min(k + 1, last)], rows[min(k + 2, last)], rows[min(k + 3, last)]
        p, q, r, s = M[i], M[j], M[m], M[n]
        a = b = c = d = np.float32(0)
        for t in range(v.size):
            a, b = a + p[t] * single[t], b + q[t] * single[t]
            c, d = c + r[t] * single[t], d + s[t] * single[t]
        a, b = np.float32(a * weights[i]), np.float32(b * weights[j] * (k + 1 <= last))
        c = np.float32(c * weights[m] * (k + 2 <= last))
        d = np.float32(d * weights[n] * (k + 3 <= last))
        for t in range(v.size):
            out[t] += a * p[t] + b * q[t] + c * r[t] + d * s[t]
    return out.astype(np.float64)
