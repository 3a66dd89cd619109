"""A kernel's values between two sets of samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._arrays import PIECE, dense, pieces, stays_sparse
from ..._compiled import for_each, threads_for
from ..._types import Array, Matrix, Vector
from ...rounding import gamma_n
from ..conversion import as_numpy
from ..stored import LARGEST
from .exponential import gaussian_in_place
from .precise import add_times, powers
from .sparse_tile import canonical, inner_products, squared_distances

TILE_ROWS, TILE_COLUMNS = 384, 768  # a tile stays in cache from its product to its exponential
_FAR = 1e4  # exponents beyond this lose too many digits in |x|^2 - 2 x.z + |z|^2
_IN_EXPONENTIAL = 24  # roundings, which also cover its series' remainder and the points' own


class Prepared(NamedTuple):
    """Samples in the form in which one matrix product gives a tile."""

    points: Matrix
    halves: Array
    """Half of each point's squared length."""
    given: Matrix | None = None
    """The samples as they were, if some lie so far out that distances must be taken directly."""

    def take(self, rows: Array | slice) -> "Prepared":
        given = None if self.given is None else self.given[rows]
        return Prepared(self.points[rows], self.halves[rows], given)


@dataclass(frozen=True)
class Kernel:
    """ "rbf" is exp(-gamma |x - z|^2), and "poly" is (gamma x . z + coef0)^degree."""

    kind: str | Callable[[Any, Any], Any]
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0

    def origin(self, X: Matrix) -> Vector | None:
        """What to subtract from samples like these, or None if they are to stay sparse."""
        if stays_sparse(X):
            return None
        if self.kind != "rbf" or not X.shape[0]:
            return np.zeros(X.shape[1])
        return np.asarray(X.sum(axis=0, dtype=np.float64)).ravel() / X.shape[0]

    def prepared(self, X: Matrix, origin: Vector | None, dtype: type = np.float64) -> Prepared:
        if callable(self.kind):
            return Prepared(X, np.zeros(X.shape[0], dtype))
        factor = math.sqrt(self.gamma * (2 if self.kind == "rbf" else 1))
        with np.errstate(over="ignore", invalid="ignore"):
            if origin is None:
                points = (sp.csr_array(X, dtype=np.float64) * factor).astype(dtype, copy=False)
                halves = (points.multiply(points).sum(axis=1) / 2).astype(dtype)
            else:
                points = np.empty(X.shape, dtype)
                for cut in pieces(len(points), X.shape[1], PIECE // 8):
                    np.multiply(dense(X[cut]) - origin, factor, out=points[cut])
                halves = np.einsum("ij,ij->i", points, points) / 2
        is_far = self.kind == "rbf" and halves.max(initial=0) > _FAR
        return Prepared(points, halves, X if is_far else None)

    def tile(self, left: Prepared, right: Prepared) -> Array:
        if callable(self.kind):
            return _from_function(self.kind, left, right)
        with np.errstate(over="ignore", invalid="ignore"):
            if sp.issparse(left.points):
                tile = inner_products(left.points, right.points)
            else:
                tile = left.points @ right.points.T
            if self.kind == "poly":
                tile += self.coef0
                return _power(tile, self.degree)
        gaussian_in_place(tile, left.halves, right.halves)
        if left.given is not None and right.given is not None:
            rows, columns = (np.flatnonzero(side.halves > _FAR) for side in (left, right))
            tile[np.ix_(rows, columns)] = self._direct(left.given[rows], right.given[columns])
        return np.asarray(tile)

    def _direct(self, left: Matrix, right: Matrix) -> Array:
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(-self.gamma * squared_distances(left, right))

    def survey(self, X: Matrix, origin: Vector | None) -> tuple[Vector, Vector]:
        """The diagonal and the halves. It reveals samples that are no numbers, and overflow."""
        parts, step = [], 64 if callable(self.kind) else _rows_in_piece(X)
        for start in range(0, X.shape[0], step):
            piece = self.prepared(X[start : start + step], origin)
            if callable(self.kind):
                own = self.tile(piece, piece).diagonal()
            elif self.kind == "rbf":
                own = np.where(piece.halves < LARGEST**2, 1.0, np.inf)
            else:
                with np.errstate(over="ignore", invalid="ignore"):
                    own = _power(2 * piece.halves + self.coef0, self.degree)
            parts.append((own, piece.halves))
        diagonal, halves = np.hstack(parts)
        if not np.abs(diagonal).max() < LARGEST**2:
            raise ValueError(OVERFLOW)
        return diagonal, halves

    def errors(self, X: Matrix, origin: Vector | None, halves: Vector) -> tuple[float, float]:
        """The most that an entry errs by in `tile` and `precise_times`, over the rows' norms."""
        if callable(self.kind):  # it defines its entries, but their rounding may be indefinite
            return gamma_n(0), gamma_n(0)
        terms = X.shape[1] if origin is not None else int(np.diff(X.indptr).max())
        if self.kind == "poly":
            error = gamma_n(
                self.degree * (terms + 10)
            )  # for the scaling, the constant and the power
            return error, (2 * error) ** 2
        # An exponent's three terms add up to 4 halves. Beyond 2 _FAR, an entry is direct or is 0.
        cancelled = gamma_n(terms) * 4 * min(float(halves.max()), 2 * _FAR)
        direct = gamma_n(terms)  # the exponent t errs by twice this share, but t exp(-t) < 1 / 2
        return math.expm1(cancelled) + direct + gamma_n(_IN_EXPONENTIAL), direct

    def threads(self, entries: int) -> int:
        """A user's function need not be safe on several threads."""
        return 0 if callable(self.kind) else threads_for(entries)

    def times(self, X: Matrix, Z: Matrix, Q: Matrix, origin: Vector | None) -> Array:
        """k(X, Z) @ Q in float64."""
        out = np.zeros((X.shape[0], *Q.shape[1:]))
        for start in range(0, Z.shape[0], step := _rows_in_piece(Z)):
            right = self.prepared(Z[start : start + step], origin)
            self._add_times(X, right, Q[start : start + step], origin, out)
        return out

    def precise_times(self, X: Matrix, q: Vector) -> Vector:
        """k(X, X) @ q, with no digit lost in the sums and few in the entries."""
        sums, used = np.zeros((q.size, 2)), np.flatnonzero(q)
        for start, first in product(range(0, used.size, TILE_COLUMNS), range(0, q.size, TILE_ROWS)):
            rows, columns = slice(first, first + TILE_ROWS), used[start : start + TILE_COLUMNS]
            sides = X[rows], X[columns]
            if self.kind == "poly":
                left, right = map(canonical, sides)
                tiles = powers(left, right, self.gamma, self.coef0, self.degree)
            elif self.kind == "rbf":
                tiles = self._direct(*sides)[None]
            else:
                tiles = np.array([self.tile(*(self.prepared(side, None) for side in sides))])
            add_times(tiles, q[columns], sums[rows])
        return np.asarray(sums.sum(axis=1))

    def _add_times(
        self, X: Matrix, right: Prepared, Q: Matrix, origin: Vector | None, out: Array
    ) -> None:
        cuts = pieces(Q.shape[0], 1, TILE_COLUMNS)
        parts = [(right.take(cut), Q[cut]) for cut in cuts]
        step = min(TILE_ROWS, max(64, len(out) // 8 + 1))  # enough tasks to even out the threads

        def add(first: int) -> None:
            left = self.prepared(X[first : first + step], origin)
            with np.errstate(over="ignore", invalid="ignore"):
                out[first : first + step] += sum(self.tile(left, z) @ q for z, q in parts)

        for_each(add, range(0, len(out), step), self.threads(len(out) * Q.shape[0]))


OVERFLOW = "the kernel overflows on these samples; scale the features, or lower gamma or degree"


def _rows_in_piece(X: Matrix) -> int:
    return max(TILE_COLUMNS, 4 * PIECE * X.shape[0] // max(X.size, 1))


def _power(base: Array, degree: int) -> Array:
    """By squaring, which is many times faster than numpy's general power."""
    if degree < 2:
        return base if degree else np.ones_like(base)
    result = _power(base * base, degree // 2)
    return np.multiply(result, base, out=result) if degree % 2 else result


def _from_function(function: Callable[[Any, Any], Any], left: Prepared, right: Prepared) -> Array:
    tile = dense(as_numpy(function(left.points, right.points)))
    shape = left.halves.size, right.halves.size
    if tile.shape != shape or tile.dtype.kind not in "biuf":
        raise ValueError(
            f"the kernel returned {tile.dtype} of shape {tile.shape}; given {shape[0]} and "
            f"{shape[1]} samples it must return real numbers of shape {shape}"
        )
    if not np.isfinite(tile).all():
        raise ValueError("the kernel overflows, or has NaN; scale the features or mend the kernel")
    return tile.astype(left.halves.dtype, copy=False)
