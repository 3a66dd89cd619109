"""The rows of a kernel matrix that were used last, within a memory budget."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from ..._compiled import in_threads, kernel, threads_for
from ..._types import Array, Vector
from ...ledger import Ledger
from ...oracles import MeteredOracle
from ...oracles.kernels.oracle import Tiles
from ..growing import GrowingRows

_LEAST_ROWS, _MOST_AT_ONCE = 4, 1024
_GATHER_COST = 60  # multiply-adds of a tile for the time of reading one scattered entry


@kernel
def _add_rows(held: Array, places: Array, weights: Vector, out: Vector, start: int) -> None:
    stop, whole = start + out.size, places.size // 4 * 4
    for k in range(0, whole, 4):  # four rows at once spare three passes over `out`
        p, q = held[places[k]][start:stop], held[places[k + 1]][start:stop]
        r, s = held[places[k + 2]][start:stop], held[places[k + 3]][start:stop]
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(out.size):
            out[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for k in range(whole, places.size):
        p, a = held[places[k]][start:stop], weights[k]
        for j in range(out.size):
            out[j] += a * p[j]


@kernel
def _copy_entries(held: Array, places: Array, columns: Array, out: Array, targets: Array) -> None:
    for k in range(places.size):
        row, target = held[places[k]], out[targets[k]]
        for j in range(columns.size):
            target[j] = row[columns[j]]


@kernel
def _complete(out: Array, known: Array, missing: Array, corner: Array) -> None:
    """Fill the missing rows of a symmetric matrix, given what they have in the missing columns."""
    for start in range(0, known.size, 16):  # so many rows stay in the processor's cache
        part = known[start : start + 16]
        for i in missing:
            for j in part:
                out[i, j] = out[j, i]
    for k in range(missing.size):
        row = out[missing[k]]
        for j in range(missing.size):
            row[missing[j]] = corner[k, j]


class Source(Protocol):
    """Where a cache gets its entries."""

    size: int
    dtype: np.dtype

    def block(self, rows: Array) -> Array: ...

    def fill(self, rows: Array, out: Array, places: Array) -> None: ...


class Computed:
    """The kernel's own tiles, with their cost charged."""

    def __init__(self, tiles: Tiles, oracle: MeteredOracle) -> None:
        self._tiles, self._oracle, self._cost = tiles, oracle, oracle.entries().entry_cost
        self.size, self.dtype = tiles.size, tiles.dtype

    def block(self, rows: Array) -> Array:
        self._oracle.ledger.product(rows.size**2 * self._cost, self._cost)
        return self._tiles.block(rows)

    def fill(self, rows: Array, out: Array, places: Array) -> None:
        self._oracle.check_time()
        self._oracle.report_reads(rows=rows.size)
        self._oracle.ledger.product(rows.size * self.size * self._cost, self._cost)
        self._tiles.fill(rows, out, places)


class Within:
    """The rows and columns of some samples only, read from the cache of all."""

    def __init__(self, cache: "Cache", samples: Array) -> None:
        self._cache, self._samples = cache, samples
        self.size, self.dtype = samples.size, cache.dtype

    def block(self, rows: Array) -> Array:
        return self._cache.block(self._samples[rows])

    def fill(self, rows: Array, out: Array, places: Array) -> None:
        self._cache.copy(self._samples[rows], self._samples, out, places)


class RowCache:
    def __init__(self, source: Source, memory: int, oracle: MeteredOracle) -> None:
        self._source, self._ledger, n = source, oracle.ledger, source.size
        self.dtype, self._gathers = source.dtype, oracle.entries().entry_cost > _GATHER_COST
        room = min(n, max(memory // (n * source.dtype.itemsize), _LEAST_ROWS))
        self._store, self._filled = GrowingRows(room, n, source.dtype), 0
        self._place, self._owner = np.full(n, -1), np.full(room, -1)
        self._used_at, self._clock = np.arange(-room, 0), 0  # so that the rows fill in order

    @property
    def _held(self) -> Array:
        return self._store[: self._filled]

    def block(self, rows: Array) -> Array:
        """K[rows][:, rows], from the held rows where that is faster than computing it."""
        places = self._place[rows]
        known, missing = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
        if not (self._gathers and known.size):
            return self._source.block(rows)
        out = np.empty((rows.size, rows.size), self.dtype)
        self._gather(places[known], rows, out, known)
        if missing.size:
            _complete(out, known, missing, self._source.block(rows[missing]))
        return out

    def copy(self, rows: Array, columns: Array, out: Array, targets: Array) -> None:
        """out[targets] = K[rows][:, columns]."""
        for part in self._batches(rows):
            self._gather(self._places(rows[part]), columns, out, targets[part])

    def add_product(self, rows: Array, weights: Vector, out: Vector) -> None:
        """out += weights @ K[rows]."""
        for part in self._batches(rows):
            self._add(self._places(rows[part]), weights[part], out)
        self._ledger.product(rows.size * out.size, rows.size)

    def _batches(self, rows: Array) -> list[Array]:
        """Held rows come first, so that they are used before they are dropped."""
        order, step = (
            np.argsort(self._place[rows] < 0, kind="stable"),
            min(self._store.capacity, _MOST_AT_ONCE),
        )
        return [order[start : start + step] for start in range(0, rows.size, step)]

    def _gather(self, places: Array, columns: Array, out: Array, targets: Array) -> None:
        parts, columns = threads_for(2 * places.size * columns.size), columns.astype(np.uint32)
        cuts = [
            slice(places.size * k // parts, places.size * (k + 1) // parts) for k in range(parts)
        ]
        in_threads(
            lambda k: _copy_entries(self._held, places[cuts[k]], columns, out, targets[cuts[k]]),
            parts,
        )

    def _add(self, places: Array, weights: Vector, out: Vector) -> None:
        parts = threads_for(places.size * out.size // 4)
        cuts = [out.size * k // parts for k in range(parts + 1)]
        in_threads(
            lambda k: _add_rows(self._held, places, weights, out[cuts[k] : cuts[k + 1]], cuts[k]),
            parts,
        )

    def _places(self, rows: Array) -> Array:
        places, self._clock = self._place[rows], self._clock + 1
        self._used_at[places[places >= 0]] = self._clock
        if (missing := rows[places < 0]).size:
            freed = np.argpartition(self._used_at, missing.size - 1)[: missing.size]
            dropped = self._owner[freed]
            self._place[dropped[dropped >= 0]] = -1
            self._filled = max(self._filled, int(freed.max()) + 1)
            self._source.fill(missing, self._held, freed)
            self._place[missing], self._owner[freed], self._used_at[freed] = (
                freed,
                missing,
                self._clock,
            )
        return np.asarray(self._place[rows])


class WholeMatrix:
    """A cache that holds every row from the start."""

    def __init__(self, K: Array, ledger: Ledger) -> None:
        self.K, self._ledger, self.dtype = K, ledger, K.dtype

    def block(self, rows: Array) -> Array:
        if np.array_equal(rows, np.arange(len(self.K))):
            return self.K
        out = np.empty((rows.size, rows.size), self.dtype)
        self.copy(rows, rows, out, np.arange(rows.size))
        return out

    def copy(self, rows: Array, columns: Array, out: Array, targets: Array) -> None:
        _copy_entries(self.K, rows, columns.astype(np.uint32), out, targets)

    def add_product(self, rows: Array, weights: Vector, out: Vector) -> None:
        _add_rows(self.K, rows, weights, out, 0)
        self._ledger.product(rows.size * out.size, rows.size)


Cache = RowCache | WholeMatrix


@contextmanager
def whole_matrix(oracle: MeteredOracle) -> Iterator[WholeMatrix]:
    n = (entries := oracle.entries()).shape[0]
    oracle.check_time()
    oracle.report_reads(rows=n)
    oracle.ledger.product(n * n * entries.entry_cost, entries.entry_cost)
    with entries.held_whole() as K:
        yield WholeMatrix(K, oracle.ledger)
