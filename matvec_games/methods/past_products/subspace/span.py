"""The directions queried so far, and their products."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._compiled import dot, in_threads, kernel, norm, threads_for
from ...._types import Array, Vector
from ....game import Game

_BLOCK = 1024  # columns handled at a time, so that the second sweep over them finds them in cache
_FIRST_ROOM = 128
_SMALL = 30_000  # entries, below which looking for zeros takes longer than multiplying them
_MOST_OVERLAP = 1e-3
_EXHAUSTED = 1e-13
_LEAST_NEW = 1e-4  # of a companion: float32 cannot find a smaller new part


@kernel
def _sweep(
    leading: Vector, V: Array, c: Vector, z: Vector, v: Vector, x: Vector, first: int, last: int
) -> Vector:
    """With U = [leading; V], on these columns: v -= c @ U, rounded to float32, and x += z @ U.

    Returns U @ v.
    """
    overlap, whole = np.zeros(len(V) + 1), len(V) // 4 * 4
    for start in range(first, last, _BLOCK):
        part = slice(start, min(start + _BLOCK, last))
        vb, xb, head = v[part], x[part], leading[part]
        for i in range(vb.size):
            vb[i] -= c[0] * head[i]
            xb[i] += z[0] * head[i]
        for j in range(0, whole, 4):  # four rows at once keep v and x in registers
            p, q, r, s = V[j][part], V[j + 1][part], V[j + 2][part], V[j + 3][part]
            c0, c1, c2, c3 = c[j + 1], c[j + 2], c[j + 3], c[j + 4]
            z0, z1, z2, z3 = z[j + 1], z[j + 2], z[j + 3], z[j + 4]
            for i in range(vb.size):
                e, f, g, h = p[i], q[i], r[i], s[i]
                vb[i] -= c0 * e + c1 * f + c2 * g + c3 * h
                xb[i] += z0 * e + z1 * f + z2 * g + z3 * h
        for j in range(whole, len(V)):
            p, c0, z0 = V[j][part], c[j + 1], z[j + 1]
            for i in range(vb.size):
                vb[i] -= c0 * p[i]
                xb[i] += z0 * p[i]
        for i in range(vb.size):
            vb[i] = np.float32(vb[i])
        overlap[0] += dot(head, vb)
        for j in range(len(V)):
            overlap[j + 1] += dot(V[j][part], vb)
    return overlap


@kernel
def _combine(V: Array, z: Vector, x: Vector) -> None:
    for j in range(len(V)):
        row, zj = V[j], z[j]
        for i in range(x.size):
            x[i] += zj * row[i]


@kernel
def _times_sparse(W: Array, rows: Array, y: Vector) -> Vector:
    out, weights = np.empty(len(W)), y[rows]
    for j in range(len(W)):
        total = 0.0
        for i in range(rows.size):
            total += W[j, rows[i]] * weights[i]
        out[j] = total
    return out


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


class Gradient(NamedTuple):
    """A.T @ y in the span's unit, beside the x that was formed in the same sweep."""

    x: Vector
    coordinates: Vector
    length: float
    rest: float
    """The length of its part outside the span."""
    extend: Callable[[Array | None], None] | None
    """Adds that part to the span, with those of any other rows; None if it is only rounding."""


class Span:
    """Nearly orthonormal directions v_j, with products[j] = A @ v_j / unit.

    Directions are rounded to float32 before they are queried, so the products are exact for what
    is stored, and `metric` holds their exact inner products. The first is kept in float64, since
    after a restart it carries x.
    """

    def __init__(self, game: Game, capacity: int, unit: float, dtype: type = np.float32) -> None:
        self._game, self._ledger = game, game.ledger
        self.capacity, self.unit, self.size = capacity, unit, 0
        n, d = game.shape
        room = min(capacity, _FIRST_ROOM)
        self._first = np.zeros(d)
        self._rest: Array = np.empty((room - 1, d), dtype)
        self._scales = np.ones(capacity)
        self._products = np.empty((room, n))
        self.metric = np.zeros((0, 0))

    @property
    def products(self) -> Array:
        return self._products[: self.size]

    def start(self, direction: Vector) -> None:
        length = self._ledger.norm(direction)
        self._first = direction if abs(length - 1) < 1e-14 else direction / length
        self._products[0] = self._game.matvec(self._first) / self.unit
        self.size, self.metric = 1, np.ones((1, 1))

    def length(self, z: Vector) -> float:
        self._ledger.product(z.size * (z.size + 1), z.size**2)
        return squared_length(self.metric, z) ** 0.5

    def times(self, y: Vector) -> Vector:
        """The inner products of A.T @ y with the directions."""
        W = self.products
        if W.size > _SMALL and 12 * (used := int(np.count_nonzero(y))) <= y.size:
            self._ledger.product(len(W) * used, used)
            return _times_sparse(W, np.flatnonzero(y), y)
        return self._ledger.apply(W, y)

    def point(self, z: Vector) -> Vector:
        x, others = z[0] * self._first, z.size - 1
        _combine(self._rest[:others], z[1:] * self._scales[1 : z.size], x)
        self._ledger.product(z.size * x.size, z.size)
        return x

    def take_gradient(self, y: Vector, inner: Vector, z: Vector) -> Gradient:
        """`inner` is `times(y)`, and z gives x."""
        if self.size == self._game.shape[1]:  # the span holds all of A, so A.T @ y is known
            known: Array = np.linalg.solve(self.metric, inner)
            return Gradient(self.point(z), known, self.length(known), 0.0, None)
        return self.take(self._game.rmatvec(y), inner, z)

    def take(self, g: Vector, inner: Vector, z: Vector) -> Gradient:
        coordinates, v, overlap, x = self.split(g * (1 / self.unit), inner, z)
        length, new = self._ledger.norm(g) / self.unit, self._ledger.norm(v)
        extend = partial(self.extend, v, new, overlap) if self.is_new(new, overlap) else None
        return Gradient(x, coordinates, length, length * new, extend)

    def split(self, g: Vector, inner: Vector, z: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """Split g = point(c) + |g| v, given its inner products with the span, and form point(z).

        Returns c, v, the inner products of v with the span, and point(z).
        """
        size = self._ledger.norm(g) or 1.0  # keeps v within float32's range
        step = (2 * inner - self.metric @ inner) / size
        v, c, x = g * (1 / size), step, np.zeros(g.size)
        overlap = self._sweep(step, z, v, x)
        for _ in range(2):
            if norm(overlap) <= _MOST_OVERLAP * norm(v):
                break
            step = 2 * overlap - self.metric @ overlap
            c, overlap = c + step, self._sweep(step, np.zeros(z.size), v, x)
        return size * c, v, overlap, x

    def _sweep(self, c: Vector, z: Vector, v: Vector, x: Vector) -> Vector:
        scales, V = self._scales[: self.size], self._rest[: self.size - 1]
        c, z, parts = c * scales, z * scales, threads_for(V.size // 8)
        cuts = [v.size * part // parts for part in range(parts + 1)]
        sums = in_threads(lambda k: _sweep(self._first, V, c, z, v, x, cuts[k], cuts[k + 1]), parts)
        overlap = scales * sum(sums[1:], sums[0])
        self._ledger.product(3 * self.size * v.size, self.size * v.size)
        return overlap

    def is_new(self, length: float, overlap: Vector) -> bool:
        return length > _EXHAUSTED and norm(overlap) < 0.1 * length

    def extend(
        self, v: Vector, length: float, overlap: Vector, others: Array | None = None
    ) -> None:
        """Add a direction that `split` returned, and the new parts of `others`, in one call."""
        k = self._make_room()
        self._rest[k - 1], self._scales[k] = v, 1 / length
        self.size, self.metric = k + 1, bordered(self.metric, overlap / length, 1.0)
        if others is None or not self._append(others):
            np.multiply(self._game.matvec(v), 1 / (length * self.unit), out=self._products[k])
            return
        answers = self._game.matmat(self._rest[k - 1 : self.size - 1].T.astype(np.float64))
        self._products[k : self.size] = answers.T * (self._scales[k : self.size, None] / self.unit)

    def _append(self, others: Array) -> int:
        """These only widen the search, so float32 finds them. Their metric is exact."""
        k, lengths = self.size, np.linalg.norm(others, axis=1)
        G = (others[lengths > 0] / lengths[lengths > 0, None]).astype(np.float32)
        first, rest = self._first.astype(np.float32), self._rest[: k - 1]
        squares = np.square(self._scales[1:k]).astype(np.float32)
        for least in (_LEAST_NEW**2, 0.25):  # the second pass finds almost nothing to take away
            G -= (G @ rest.T * squares) @ rest + np.outer(G @ first, first)
            values, mixes = np.linalg.eigh((wide := G.astype(np.float64)) @ wide.T)
            G = (mixes[:, values > least] / np.sqrt(values[values > least])).T.astype(
                np.float32
            ) @ G
        for row in G:
            self._make_room()
            self._rest[self.size - 1], self._scales[self.size] = row, 1.0
            self.size += 1
        border = np.zeros((self.size, len(G)))
        border[0] = G @ self._first
        for start in range(0, first.size, _BLOCK):
            part = self._rest[: self.size - 1, start : start + _BLOCK].astype(np.float64)
            border[1:] += part @ part[k - 1 :].T
        border *= self._scales[: self.size, None]
        self.metric = np.block([[self.metric, border[:k]], [border.T]])
        self._ledger.product(5 * others.size * self.size, first.size)
        return len(G)

    def _make_room(self) -> int:
        if self.size == len(self._products):
            self._grow(min(self.capacity, 4 * self.size))
        return self.size

    def _grow(self, room: int) -> None:
        products = np.empty((room, self._products.shape[1]))
        products[: self.size] = self._products
        self._products = products
        rest = np.empty((room - 1, self._rest.shape[1]), self._rest.dtype)
        rest[: self.size - 1] = self._rest
        self._rest = rest

    def restart(self, kept: Array) -> Array:
        """Shrink to the span of the columns of `kept`, in place and for one product.

        Returns the matrix that takes old coordinates to new ones.
        """
        root = np.linalg.cholesky(self.metric).T
        Q = np.linalg.qr(root @ kept)[0]
        mixes = np.linalg.solve(root, Q).T
        k, size = self.size, len(mixes)
        first = self.point(mixes[0])
        weights = mixes[1:, 1:] * self._scales[1:k]
        for start in range(0, first.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            block = weights @ self._rest[: k - 1, part]
            self._rest[: size - 1, part] = block + np.outer(mixes[1:, 0], self._first[part])
        for start in range(0, self._products.shape[1], _BLOCK):
            part = slice(start, start + _BLOCK)
            self._products[1:size, part] = mixes[1:] @ self._products[:k, part]
        self._ledger.product(size * k * sum(self._game.shape), k)
        self._ledger.factorisation(k)
        self._scales[:] = 1.0
        self.start(first)  # a real product, so that rounding cannot build up in the scores
        self.size, self.metric = size, np.eye(size)
        return Q.T @ root
