"""A kernel matrix as a Gram oracle that also lends its entries."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse as sp

from ..._arrays import pieces
from ..._compiled import for_each
from ..._types import Array, Matrix, Vector
from ...rounding import FLOAT32_RANGE, gamma_n
from ..base import Oracle, flat_vector
from ..gram import lengths_from_diagonal
from ..traits import Precise, Traits
from .functions import TILE_COLUMNS, TILE_ROWS, Kernel, Prepared

_EXPONENTIAL_COST = 20  # multiply-adds
_SQUARE = 248  # rows of a tile that is mirrored while in cache; a power of 2 would collide there
_FLOAT32_EXPONENT = 50.0  # an rbf tile's relative error is float32's rounding times its exponents
_FLOAT32_STIFFNESS = 1e4  # the largest y times the largest entry; scores are 1 on the margin


class KernelOracle(Oracle):
    """K[i, j] = kernel(X[i], X[j]). Products are in float64, and skip a query's zeros.

    Attributes:
        memory: The bytes that a method may fill with entries.
        error: The most that an entry errs by, over the norms of its row and its column.
    """

    def __init__(self, kernel: Kernel, X: Matrix, memory: int) -> None:
        self.kernel, self.samples, self.memory = kernel, X, memory
        self._origin = kernel.origin(X)
        self._whole: Array | None = None
        self.diagonal, halves = kernel.survey(X, self._origin)
        norms, n = lengths_from_diagonal(self.diagonal), X.shape[0]
        if kernel.kind == "poly" and kernel.coef0 < 0:  # errors follow the terms, which cancel
            norms = (2 * halves - kernel.coef0) ** (kernel.degree / 2)
        self.error, least_error = kernel.errors(X, self._origin, halves)
        self.entry_cost = X.size // n + _EXPONENTIAL_COST
        self.traits = Traits(
            (n, n),
            cost=n * n * self.entry_cost,
            row_norm=float(norms.max()),
            row_norms=norms,
            is_trusted=kernel.kind == "rbf" or (kernel.kind == "poly" and kernel.coef0 >= 0),
            has_blocks=True,
            has_entries=True,
            gram_signs=np.ones(n),
            # Products are summed within a tile, then over tiles, then over pieces.
            entry_error=self.error + gamma_n(min(n, TILE_COLUMNS) + 2 * n / TILE_COLUMNS),
            precise=Precise(partial(kernel.precise_times, X), least_error + gamma_n(2 * n) ** 2),
        )

    def matmat(self, X: Array) -> Array:
        if self._whole is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                cuts = pieces(len(X), 1, TILE_COLUMNS)
                return np.asarray(sum(self._whole[:, cut] @ X[cut] for cut in cuts))
        used = np.flatnonzero(X.reshape(len(X), -1).any(axis=1))
        samples = self.samples if used.size == len(X) else self.samples[used]
        return self.kernel.times(self.samples, samples, X[used], self._origin)

    def rmatmat(self, Y: Array) -> Array:
        return self.matmat(Y)

    def matvec(self, x: Vector) -> Vector:
        return self.matmat(flat_vector(x, self.shape[1]))

    def rmatvec(self, y: Vector) -> Vector:
        return self.matvec(y)

    def entries(self) -> "KernelOracle":
        return self

    @contextmanager
    def held_whole(self) -> Iterator[Array]:
        """All of K in float64. Meanwhile, products use it and compute no entry again."""
        outer = self._whole
        self._whole = self._all_entries() if outer is None else outer
        try:
            yield self._whole
        finally:
            self._whole = outer

    def _all_entries(self) -> Array:
        """Half of the tiles are mirrored; but not a user's, whose symmetry is yet to be tested."""
        samples, n = self.kernel.prepared(self.samples, self._origin), self.shape[0]
        if n <= TILE_ROWS or callable(self.kernel.kind):
            return np.require(self.kernel.tile(samples, samples), requirements=["C", "W"])
        K, cuts = np.empty((n, n)), pieces(n, 1, _SQUARE)

        def fill(pair: tuple[tuple[slice, Prepared], ...]) -> None:
            (rows, left), (columns, right) = pair
            K[rows, columns] = tile = self.kernel.tile(left, right)
            K[columns, rows] = tile.T

        pairs = combinations_with_replacement([(cut, samples.take(cut)) for cut in cuts], 2)
        for_each(fill, pairs, self.kernel.threads(n * n // 2))
        return K

    def tiles(self, heaviest: float) -> "Tiles":
        """In float32 if that is accurate enough for coefficients of up to this size."""
        largest = float(self.diagonal.max())
        is_mild = heaviest * largest <= _FLOAT32_STIFFNESS
        if is_mild and 1 / FLOAT32_RANGE < largest < FLOAT32_RANGE:
            samples = self.kernel.prepared(self.samples, self._origin, np.float32)
            if self.kernel.kind != "rbf" or samples.halves.max() <= _FLOAT32_EXPONENT:
                return Tiles(self.kernel, samples)
        return Tiles(self.kernel, self.kernel.prepared(self.samples, self._origin))


class Tiles:
    """The entries of a kernel matrix, at one precision."""

    def __init__(self, kernel: Kernel, samples: Prepared) -> None:
        self._kernel, self._samples = kernel, samples
        self.dtype, self.size, points = samples.halves.dtype, samples.halves.size, samples.points
        self.nbytes = 2 * points.data.nbytes if sp.issparse(points) else points.nbytes
        strips = 2 * -(-self.size // (2 * TILE_COLUMNS))  # an even number, for two threads
        cuts = pieces(self.size, 1, -(-self.size // strips))
        self._strips = [(cut, samples.take(cut)) for cut in cuts]

    def block(self, rows: Array) -> Array:
        """K[rows][:, rows]."""
        chosen, out = self._samples.take(rows), np.empty((rows.size, rows.size), self.dtype)
        parts = self._kernel.threads(out.size * 4)

        def fill(cut: slice) -> None:
            out[cut] = self._kernel.tile(chosen.take(cut), chosen)

        for_each(fill, pieces(rows.size, 1, -(-rows.size // max(parts, 1))), parts)
        return out

    def fill(self, rows: Array, out: Array, places: Array) -> None:
        """out[places] = K[rows]."""
        cuts = np.array_split(np.arange(rows.size), -(-rows.size // TILE_ROWS))
        parts = [(places[cut], self._samples.take(rows[cut])) for cut in cuts]

        def fill(strip: tuple[slice, Prepared]) -> None:
            for where, left in parts:
                out[where, strip[0]] = self._kernel.tile(left, strip[1])

        for_each(fill, self._strips, self._kernel.threads(rows.size * self.size))
