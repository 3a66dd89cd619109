"""The compiled loops of a span."""

import numpy as np

from ..._compiled import dot, kernel
from ..._types import Array, Vector

BLOCK = 1024
"""Columns handled at a time, so that a second sweep over them finds them in cache."""


@kernel
def sweep(
    residue: Vector, V: Array, c: Vector, z: Vector, v: Vector, x: Vector, first: int, last: int
) -> Vector:
    """On these columns: v -= c @ V, rounded to V's dtype, and x += z @ V. Returns V @ v.

    `residue` belongs to V's first row.
    """
    overlap, whole, rounded = np.zeros(len(V)), len(V) // 4 * 4, np.empty(BLOCK, V.dtype)
    for start in range(first, last, BLOCK):
        part = slice(start, min(start + BLOCK, last))
        vb, xb, head = v[part], x[part], residue[part]
        for i in range(head.size):
            vb[i] -= c[0] * head[i]
            xb[i] += z[0] * head[i]
        for j in range(0, whole, 4):  # four rows at once keep v and x in registers
            p, q, r, s = V[j][part], V[j + 1][part], V[j + 2][part], V[j + 3][part]
            c0, c1, c2, c3 = c[j], c[j + 1], c[j + 2], c[j + 3]
            z0, z1, z2, z3 = z[j], z[j + 1], z[j + 2], z[j + 3]
            for i in range(vb.size):
                e, f, g, h = p[i], q[i], r[i], s[i]
                vb[i] -= c0 * e + c1 * f + c2 * g + c3 * h
                xb[i] += z0 * e + z1 * f + z2 * g + z3 * h
        for j in range(whole, len(V)):
            p, c0, z0 = V[j][part], c[j], z[j]
            for i in range(vb.size):
                vb[i] -= c0 * p[i]
                xb[i] += z0 * p[i]
        for i in range(vb.size):
            rounded[i] = vb[i]
            vb[i] = rounded[i]
        if head.size:
            overlap[0] += dot(head, vb)
        for j in range(len(V)):
            overlap[j] += dot(V[j][part], vb)
    return overlap


def mix_into(out: Array, mixes: Array, rows: Array) -> None:
    """out = mixes @ rows, rounded once, and with no long copy in between."""
    if len(rows) == 1:
        np.multiply(rows, mixes, out=out, casting="same_kind")
        return
    for start in range(0, rows.shape[1], 4 * BLOCK):
        out[:, start : start + 4 * BLOCK] = mixes @ rows[:, start : start + 4 * BLOCK]


@kernel
def times_sparse(W: Array, rows: Array, y: Vector) -> Vector:
    out, weights = np.empty(len(W)), y[rows]
    for j in range(len(W)):
        total = 0.0
        for i in range(rows.size):
            total += W[j, rows[i]] * weights[i]
        out[j] = total
    return out


@kernel
def add_columns(
    W: Array, rows: Array, weights: Vector, group: Array, gram: Array, sums: Array
) -> None:
    column = np.empty(len(W))
    for k, i in enumerate(rows):
        for j in range(column.size):
            column[j] = W[j, i]
        for j in range(column.size):
            weight, out = weights[k] * column[j], gram[j]
            sums[group[i], j] += weight
            for m in range(column.size):
                out[m] += weight * column[m]


@kernel
def squared_length(metric: Array, z: Vector) -> float:
    total = 0.0
    for j in range(z.size):
        total += z[j] * dot(metric[j], z)
    return max(total, 0.0)


@kernel
def bordered(matrix: Array, border: Vector, corner: float) -> Array:
    """A symmetric matrix with one more row and column."""
    k = len(matrix)
    out = np.empty((k + 1, k + 1))
    for j in range(k):
        for m in range(k):
            out[j, m] = matrix[j, m]
        out[j, k] = out[k, j] = border[j]
    out[k, k] = corner
    return out
