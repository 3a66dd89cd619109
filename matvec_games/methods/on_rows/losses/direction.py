"""Newton's direction for a soft margin, from the free rows: those on which the loss is curved.

The Hessian is I + penalty * sum of curvature (x - mean)(x - mean)^T over the free rows, where mean
is theirs if there is an intercept, and else 0. It is solved by Cholesky's method, by Woodbury's
identity if the free rows are few, and by conjugate gradients if both sides are long.
"""

import copy

import numpy as np
import scipy.sparse as sp

from ...._arrays import MOST_COPIED, dense, pieces, stays_sparse
from ...._compiled import dot, in_slices, kernel
from ...._types import Array, LinearMap, Matrix, Vector
from ....costs.sample_weights import SampleWeights
from ....ledger import Ledger
from ....linalg.triangular import cholesky, cholesky_solve, regularised_cholesky
from ....oracles.black_box import stored_oracle
from ....oracles.meter import MeteredOracle
from ....rounding import FLOAT32_RANGE, FLOAT32_UNIT, ILL_CONDITIONED, LAST_DIGITS
from ...curvature import Curvature

MOST_FACTORED = 2500  # rows of a matrix that is factored; beyond, conjugate gradients are used
_FLOAT32_PIVOT = 1e-5  # of the diagonal; a smaller pivot is mostly float32's rounding
_CG_TOLERANCE, _MOST_CG_STEPS = 0.03, 400


@kernel
def _gather(X: Array, rows: Array, origin: Vector, factors: Vector, out: Array) -> None:
    for k in range(rows.size):
        row, factor, target = X[rows[k]], factors[k], out[k]
        for j in range(origin.size):
            target[j] = factor * (row[j] - origin[j])


class Samples:
    """The rows of X, moved by `origin` so that a common offset costs no digits."""

    def __init__(
        self, X: Matrix, losses: SampleWeights, origin: Vector, meter: MeteredOracle
    ) -> None:
        self.X, self.losses, self.origin, self.meter = X, losses, origin, meter
        self.is_sparse = stays_sparse(X)
        self.dtype: type = np.float64
        """That in which the moments are summed."""
        if not self.is_sparse and len(pieces(*X.shape)) == 1:
            self.X = dense(X)

    def scaled(self, rows: Array, factors: Vector, dtype: type = np.float64) -> Array:
        """Dense rows, less the origin, each times its factor."""
        X = self.X
        self.meter.report_reads(rows=rows.size)
        if sp.issparse(X) or X.dtype == np.float16 or not X.dtype.isnative:
            return np.asarray(factors[:, None] * (dense(X[rows]) - self.origin), dtype)
        out: Array = np.empty((rows.size, X.shape[1]), dtype)
        in_slices(
            lambda cut: _gather(X, rows[cut], self.origin, factors[cut], out[cut]),
            rows.size,
            out.size // 2,
        )
        return out

    def add_moments(self, curvature: Curvature, rows: Array, weights: Vector) -> None:
        """Of x - origin."""
        n, d = self.X.shape
        entries = self.X.size / n if self.is_sparse else d
        for combine, is_own in ((np.add, weights > 0), (np.subtract, weights < 0)):
            own, roots = rows[is_own], np.sqrt(np.abs(weights[is_own]))
            for cut in pieces(own.size, entries):
                self.meter.check_time()
                second, first = self._moments(own[cut], roots[cut])
                combine(curvature.gram, second, out=curvature.gram)
                combine(curvature.sums, first, out=curvature.sums)

    def _moments(self, rows: Array, roots: Vector) -> tuple[Array, Vector]:
        if self.is_sparse:
            self.meter.report_reads(rows=rows.size)
            block = sp.diags_array(roots) @ self.X[rows].astype(np.float64)
            total, mass = roots @ block, dot(roots, roots)
            moved = np.outer(total - mass / 2 * self.origin, self.origin)
            moments = (block.T @ block).toarray() - moved - moved.T, total - mass * self.origin
        else:
            block = self.scaled(rows, roots, self.dtype)
            moments = block.T @ block, roots.astype(self.dtype) @ block
        self.meter.ledger.product(block.size * (block.size // rows.size + 2) // 2, rows.size)
        return moments


class Directions:
    """Newton's directions for one plane."""

    def __init__(self, samples: Samples, longest: float) -> None:
        self._samples, self._ledger = samples, samples.meter.ledger
        self._heaviest = longest**2 * float(samples.losses.weights.max())
        if not samples.is_sparse and 1 / FLOAT32_RANGE < self._heaviest < FLOAT32_RANGE:
            samples.dtype = np.float32
        self._curvature: Curvature | None = None
        self._dtype = samples.dtype
        self._factored: tuple[float, Array] | None = None

    def copy(self) -> "Directions":
        """Planes that start alike share the first sums, and the first factor."""
        other = copy.copy(self)
        other._curvature = self._curvature and self._curvature.copy()
        return other

    def direction(self, descent: Vector, curvatures: Vector, penalty: float) -> Vector:
        free, d = np.count_nonzero(curvatures), descent.size
        if not free:
            return descent
        is_mild = penalty * self._heaviest * free < ILL_CONDITIONED
        is_few = is_mild and free < 0.8 * d and free <= MOST_FACTORED
        if is_few and (found := self._by_woodbury(descent, curvatures, penalty)) is not None:
            return found
        if d <= MOST_FACTORED:
            self._ledger.product(d * d, d)
            return cholesky_solve(self._factor(curvatures, penalty), descent)
        return self._by_conjugate_gradients(descent, curvatures, penalty)

    def _factor(self, curvatures: Vector, penalty: float) -> Array:
        samples, d = self._samples, self._samples.X.shape[1]
        if self._curvature is None or self._dtype != samples.dtype:
            self._curvature, self._dtype = Curvature(samples, samples.X.shape), samples.dtype
        curvature = self._curvature
        if curvature.follow(curvatures):
            self._factored = None
        if self._factored and self._factored[0] == penalty:
            return self._factored[1]
        second, first = curvature.gram, curvature.sums[0]
        mean = first / curvature.weights.sum() * samples.losses.has_intercept
        is_single, diagonal = samples.dtype == np.float32, penalty * np.abs(second.diagonal())
        ridge = (2 * FLOAT32_UNIT if is_single else LAST_DIGITS) * diagonal
        hessian = _hessian(second, first, mean, penalty)
        if (factor := regularised_cholesky(hessian, ridge, self._ledger)) is None:
            factor = np.eye(d)  # the sums have overflowed
        if is_single and (factor.diagonal() ** 2 < _FLOAT32_PIVOT * (1 + diagonal)).any():
            samples.dtype = np.float64
            return self._factor(curvatures, penalty)
        self._factored = penalty, factor
        return factor

    def _by_woodbury(self, descent: Vector, curvatures: Vector, penalty: float) -> Vector | None:
        """Woodbury's identity, on the Gram matrix of the free rows."""
        samples, rows = self._samples, np.flatnonzero(curvatures)
        roots = np.sqrt(curvatures[rows])
        if samples.is_sparse:
            samples.meter.report_reads(rows=rows.size)
            block = sp.diags_array(roots) @ samples.X[rows].astype(np.float64)
            gram = (block @ block.T).toarray()
        elif rows.size * descent.size > 2 * MOST_COPIED:
            return None
        else:
            block = samples.scaled(rows, roots)
            gram = block @ block.T
        self._ledger.product(block.size * (rows.size + 4) // 2, descent.size)
        self._ledger.factorisation(rows.size)
        gram.flat[:: rows.size + 1] += 1 / penalty
        if (factor := cholesky(gram)) is None:
            return None
        mix = cholesky_solve(factor, block @ descent)
        if samples.losses.has_intercept:  # the mixture must not move the mean
            level = cholesky_solve(factor, roots)
            mix -= dot(roots, mix) / dot(roots, level) * level
        return np.asarray(descent - mix @ block)

    def _by_conjugate_gradients(
        self, descent: Vector, curvatures: Vector, penalty: float
    ) -> Vector:
        """Preconditioned by the diagonal, so that the columns' units do not matter."""
        samples, ledger = self._samples, self._ledger
        rows = np.flatnonzero(curvatures)
        weights: Array = penalty * curvatures[rows]
        X = samples.X
        if sp.issparse(X) or rows.size * X.shape[1] <= 2 * MOST_COPIED:
            block = stored_oracle(X[rows])
        else:  # too many to copy
            block, weights = stored_oracle(X), np.bincount(rows, weights, X.shape[0])
        mean = block.rmatvec(weights) / weights.sum() * samples.losses.has_intercept
        squares = _column_squares(block.matrix, weights)
        diagonal = 1 + np.maximum(squares - weights.sum() * mean**2, LAST_DIGITS * squares)

        def hessian(v: Vector) -> Vector:
            samples.meter.check_time()
            samples.meter.report_reads(rows=2 * weights.size)
            ledger.product(2 * block.matrix.size, max(block.shape))
            weighted = weights * (block.matvec(v) - dot(mean, v))
            return v + block.rmatvec(weighted) - weighted.sum() * mean

        return _conjugate_gradients(hessian, diagonal, descent, ledger)


@kernel
def _hessian(second: Array, first: Vector, mean: Vector, penalty: float) -> Array:
    out = np.empty(second.shape)
    for j in range(first.size):
        row, source, factor = out[j], second[j], mean[j]
        for m in range(first.size):
            row[m] = penalty * (source[m] - factor * first[m])
        row[j] += 1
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
        x = ledger.add(x, size / curvature, p)
        residual = ledger.add(residual, -size / curvature, image)
        z = residual / diagonal
        size, before = ledger.dot(residual, z), size
        if size <= _CG_TOLERANCE**2 * first:
            break
        p = ledger.add(z, size / before, p)
    return x
