"""Newton's direction for a soft margin, from the rows on which the loss curves.

The Hessian is I + stiffness * sum of weight (x - mean)(x - mean)^T over the free rows, where mean
is theirs if there is an intercept, and else 0. It is solved in whichever space is smaller.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compiled import dot, in_threads, kernel, threads_for
from ..._types import Array, LinearMap, Matrix, Vector
from ...game.losses import Losses
from ...ledger import Ledger
from ...linalg.triangular import cholesky, cholesky_solve
from ...oracles.black_box import stored_oracle
from ...oracles.meter import MeteredOracle

MOST_FACTORED = 2500  # rows of a matrix that is factored; beyond, conjugate gradients are used
_PIECE = 1 << 20  # entries of the rows that are copied at a time
_ROWS_PER_COLUMN = 0.8  # with fewer free rows, their Gram matrix is the cheaper to factor
_STIFFEST_GRAM = 1e11  # times the identity; beyond, the Gram matrix of rows loses short columns
_FLOAT32_WORK = 2e7  # multiply-adds from which float32's speed is worth its risk
_FLOAT32_PIVOT = 1e-5  # of the diagonal; a smaller pivot is mostly float32's rounding
_FLOAT32_RANGE = 1e12  # of a row's weighted length, either way, so that squares fit
# Of the diagonal, and added to it to keep the matrix definite.
_ROUNDING: dict[Any, float] = {np.float32: 1e-7, np.float64: 1e-14}
_SHRUNK = 16  # sums that held this many times the rows carry too much of their rounding
_DENSE_SHARE = 0.05  # of entries, from which BLAS beats sparse products
_CG_TOLERANCE, _MOST_CG_STEPS = 0.03, 400


@kernel
def _gather(X: Array, rows: Array, origin: Vector, factors: Vector, out: Array) -> None:
    for k in range(rows.size):
        row, factor, target = X[rows[k]], factors[k], out[k]
        for j in range(origin.size):
            target[j] = factor * (row[j] - origin[j])


class Samples:
    """The rows of X, moved by `origin` so that a common offset costs no digits."""

    def __init__(self, X: Matrix, losses: Losses, origin: Vector, meter: MeteredOracle) -> None:
        self.X, self.losses, self.origin, self.meter = X, losses, origin, meter
        self.is_sparse = sp.issparse(X) and X.nnz < _DENSE_SHARE * X.shape[0] * X.shape[1]
        self._roots = np.sqrt(losses.weights)
        if sp.issparse(X) and not self.is_sparse and X.shape[0] * X.shape[1] <= _PIECE:
            self.X = X.toarray()

    def scaled(self, rows: Array, dtype: type = np.float64) -> Array:
        """Dense rows, less the origin, times the roots of their weights."""
        X, factors = self.X, self._roots[rows]
        self.meter.report_reads(rows=rows.size)
        if sp.issparse(X) or X.dtype == np.float16 or not X.dtype.isnative:
            block = X[rows].toarray() if sp.issparse(X) else X[rows]
            return np.asarray(factors[:, None] * (block - self.origin), dtype)
        out: Array = np.empty((rows.size, X.shape[1]), dtype)
        parts = threads_for(out.size // 2)
        cuts = [slice(rows.size * k // parts, rows.size * (k + 1) // parts) for k in range(parts)]
        in_threads(
            lambda k: _gather(X, rows[cuts[k]], self.origin, factors[cuts[k]], out[cuts[k]]), parts
        )
        return out

    def pieces(self, rows: Array) -> Iterator[Array]:
        n, d = self.X.shape
        step = max(1, _PIECE * n // max(self.X.size, 1) if self.is_sparse else _PIECE // d)
        for start in range(0, rows.size, step):
            self.meter.check_time()
            yield rows[start : start + step]

    def moments(self, rows: Array, dtype: type) -> tuple[Array, Vector]:
        """The weighted sums of (x - origin)(x - origin)^T and of x - origin."""
        d = self.X.shape[1]
        second: Array = np.zeros((d, d))
        first = np.zeros(d)
        for part in self.pieces(rows):
            roots = self._roots[part]
            if self.is_sparse:
                self.meter.report_reads(rows=part.size)
                block = sp.diags_array(roots) @ self.X[part].astype(np.float64)
                total, mass = roots @ block, dot(roots, roots)
                moved = np.outer(total - mass / 2 * self.origin, self.origin)
                second += (block.T @ block).toarray() - moved - moved.T
                first += total - mass * self.origin
            else:
                block = self.scaled(part, dtype)
                second += block.T @ block
                first += roots.astype(dtype) @ block
            self.meter.ledger.product(block.size * (block.size // part.size + 2) // 2, part.size)
        return second, first


class Curvature:
    """One plane's Hessian. Its sums are updated as rows come and go."""

    def __init__(self, samples: Samples, longest: float) -> None:
        self._samples, self._ledger = samples, samples.meter.ledger
        self._heaviest = longest**2 * float(samples.losses.weights.max())
        n, d = samples.X.shape
        suits_float32 = n * d * d > _FLOAT32_WORK and not samples.is_sparse
        suits_float32 &= _FLOAT32_RANGE**-2 < self._heaviest < _FLOAT32_RANGE**2
        self._dtype: type = np.float32 if suits_float32 else np.float64
        self._summed, self._most_summed = np.zeros(n, bool), 0
        self._second, self._first = np.zeros((0, 0)), np.zeros(0)
        self._factored: tuple[float, Array] | None = None

    def copy(self) -> "Curvature":
        """Planes that start alike share the first sums, and the first factor."""
        return copy.copy(self)

    def direction(self, descent: Vector, free: Array, stiffness: float) -> Vector:
        rows, d = np.flatnonzero(free), descent.size
        if not rows.size:
            return descent
        is_mild = stiffness * self._heaviest * rows.size < _STIFFEST_GRAM
        are_few = rows.size < _ROWS_PER_COLUMN * d and rows.size <= MOST_FACTORED
        if (
            are_few
            and is_mild
            and (found := self._through_rows(descent, rows, stiffness)) is not None
        ):
            return found
        if d <= MOST_FACTORED:
            self._ledger.product(d * d, d)
            return cholesky_solve(self._factor(free, stiffness), descent)
        return self._by_conjugate_gradients(descent, rows, stiffness)

    def extend(self, samples: Samples) -> None:
        """Follow the samples to more columns, which come last."""
        old, self._samples, self._factored = len(self._first), samples, None
        if 0 < old < samples.X.shape[1]:
            X, weights = samples.X, samples.losses.weights * self._summed
            border = X.T @ (weights[:, None] * X[:, old:])
            self._ledger.product(X.size * border.shape[1], len(X))
            self._second = np.block([[self._second, border[:old]], [border.T]])
            self._first = np.concatenate([self._first, weights @ X[:, old:]])

    def _follow(self, free: Array) -> None:
        samples, count = self._samples, int(np.count_nonzero(free))
        changed = np.flatnonzero(free != self._summed)
        if not self._first.size or changed.size > count or _SHRUNK * count < self._most_summed:
            self._second, self._first = samples.moments(np.flatnonzero(free), self._dtype)
            self._most_summed = 0
        elif changed.size:
            for sign, rows in ((1, changed[free[changed]]), (-1, changed[~free[changed]])):
                if rows.size:  # not in place, since a copy may share the sums
                    second, first = samples.moments(rows, self._dtype)
                    combine = np.add if sign > 0 else np.subtract
                    self._second = combine(self._second, second, out=second)
                    self._first = self._first + sign * first
        else:
            return
        self._summed, self._most_summed = free.copy(), max(self._most_summed, count)
        self._factored = None

    def _factor(self, free: Array, stiffness: float) -> Array:
        self._follow(free)
        if self._factored and self._factored[0] == stiffness:
            return self._factored[1]
        losses, d = self._samples.losses, len(self._first)
        mean = self._first / dot(losses.weights, free.astype(float)) * losses.has_intercept
        ridge, factor = _ROUNDING[self._dtype], None
        while factor is None:
            factor = cholesky(_hessian(self._second, self._first, mean, stiffness, ridge))
            self._ledger.factorisation(d)
            ridge *= 100
            diagonal = 1 + stiffness * self._second.diagonal()
            is_coarse = factor is None or (factor.diagonal() ** 2 < _FLOAT32_PIVOT * diagonal).any()
            if is_coarse and self._dtype == np.float32:
                self._dtype, self._first = np.float64, np.zeros(0)
                return self._factor(free, stiffness)
            if ridge > 1e6:  # the sums have overflowed
                return np.eye(d)
        self._factored = stiffness, factor
        return factor

    def _through_rows(self, descent: Vector, rows: Array, stiffness: float) -> Vector | None:
        """Woodbury's identity, on the Gram matrix of the free rows."""
        samples = self._samples
        roots = np.sqrt(samples.losses.weights[rows])
        if samples.is_sparse:
            samples.meter.report_reads(rows=rows.size)
            block = sp.diags_array(roots) @ samples.X[rows].astype(np.float64)
            gram = (block @ block.T).toarray()
        elif rows.size * descent.size > _SHRUNK * _PIECE:
            return None
        else:
            block = samples.scaled(rows)
            gram = block @ block.T
        self._ledger.product(block.size * (rows.size + 4) // 2, descent.size)
        self._ledger.factorisation(rows.size)
        gram.flat[:: rows.size + 1] += 1 / stiffness
        if (factor := cholesky(gram)) is None:
            return None
        mix = cholesky_solve(factor, block @ descent)
        if samples.losses.has_intercept:  # the mixture must not move the mean
            level = cholesky_solve(factor, roots)
            mix -= dot(roots, mix) / dot(roots, level) * level
        return np.asarray(descent - mix @ block)

    def _by_conjugate_gradients(self, descent: Vector, rows: Array, stiffness: float) -> Vector:
        """Preconditioned by the diagonal, so that the columns' units do not matter."""
        samples, ledger = self._samples, self._ledger
        weights: Array = stiffness * samples.losses.weights[rows]
        X = samples.X
        if sp.issparse(X) or rows.size * X.shape[1] <= _SHRUNK * _PIECE:
            block = stored_oracle(X[rows])
        else:  # too many to copy
            block, weights = stored_oracle(X), np.bincount(rows, weights, X.shape[0])
        mean = block.rmatvec(weights) / weights.sum() * samples.losses.has_intercept
        squares = _column_squares(block.matrix, weights)
        diagonal = 1 + np.maximum(
            squares - weights.sum() * mean**2, _ROUNDING[np.float64] * squares
        )

        def hessian(v: Vector) -> Vector:
            samples.meter.check_time()
            samples.meter.report_reads(rows=2 * weights.size)
            ledger.product(2 * block.matrix.size, max(block.shape))
            pulled = weights * (block.matvec(v) - dot(mean, v))
            return v + block.rmatvec(pulled) - pulled.sum() * mean

        return _conjugate_gradients(hessian, diagonal, descent, ledger)


@kernel
def _hessian(second: Array, first: Vector, mean: Vector, stiffness: float, ridge: float) -> Array:
    out = np.empty(second.shape)
    for j in range(first.size):
        row, source, factor = out[j], second[j], mean[j]
        for m in range(first.size):
            row[m] = stiffness * (source[m] - factor * first[m])
        row[j] += 1 + ridge * stiffness * abs(source[j])
    return out


def _column_squares(X: Matrix, weights: Vector) -> Array:
    if not sp.issparse(X):
        return np.asarray(
            np.einsum("i,ij,ij->j", weights, X, X, dtype=np.float64, casting="unsafe")
        )
    terms = np.square(X.data, dtype=np.float64) * np.repeat(weights, np.diff(X.indptr))
    return np.bincount(X.indices, terms, X.shape[1])


def _conjugate_gradients(hessian: LinearMap, diagonal: Vector, b: Vector, ledger: Ledger) -> Vector:
    x, residual = np.zeros(b.size), b
    p = b / diagonal
    size = first = ledger.dot(residual, p)
    for _ in range(_MOST_CG_STEPS):
        image = hessian(p)
        if not (curvature := ledger.dot(p, image)) > 0:
            break
        x, residual = (
            ledger.add(x, size / curvature, p),
            ledger.add(residual, -size / curvature, image),
        )
        z = residual / diagonal
        size, before = ledger.dot(residual, z), size
        if size <= _CG_TOLERANCE**2 * first:
            break
        p = ledger.add(z, size / before, p)
    return x
