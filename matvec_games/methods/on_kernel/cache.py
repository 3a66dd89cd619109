"""A least-recently-used cache of a kernel matrix's rows, within a memory budget."""

import numpy as np

from ..._compiled import add_rows, in_slices, kernel
from ..._types import Array, Vector
from ...oracles import MeteredOracle
from ...oracles.kernels.oracle import Tiles
from ..growing import GrowingRows

_LEAST_ROWS, _MOST_AT_ONCE = 4, 1024
_GATHER_COST = 60  # multiply-adds of a tile for the time of reading one scattered entry


@kernel
def _gather(held: Array, places: Array, rows: Array, out: Array) -> None:
    """Copy the entries of K[rows][:, rows] that lie in a held row, or mirror one."""
    missing = np.flatnonzero(places < 0)
    for i in np.flatnonzero(places >= 0):
        row, target = held[places[i]], out[i]
        for j in range(rows.size):
            target[j] = row[rows[j]]
        for k in missing:
            out[k, i] = target[k]


class RowCache:
    """It charges for the entries that it computes."""

    def __init__(self, tiles: Tiles, oracle: MeteredOracle) -> None:
        self._tiles, self._oracle, self._cost = tiles, oracle, oracle.entries().entry_cost
        n, memory = tiles.size, oracle.entries().memory - tiles.nbytes
        room = min(n, max(memory // (n * tiles.dtype.itemsize), _LEAST_ROWS))
        self._store, self._filled = GrowingRows(room, n, tiles.dtype), 0
        self._place, self._owner = np.full(n, -1), np.full(room, -1)
        self._used_at, self._clock = np.arange(-room, 0), 0  # so that the rows fill in order

    def block(self, rows: Array) -> Array:
        """K[rows][:, rows], from the held rows where that is faster than computing it."""
        places = self._place[rows] if self._cost > _GATHER_COST else np.full(rows.size, -1)
        missing = np.flatnonzero(places < 0)
        self._oracle.ledger.product(missing.size**2 * self._cost, self._cost)
        if missing.size == rows.size:
            return self._tiles.block(rows)
        out = np.empty((rows.size, rows.size), self._tiles.dtype)
        _gather(self._store[: self._filled], places, rows.astype(np.uint32), out)
        if missing.size:
            out[np.ix_(missing, missing)] = self._tiles.block(rows[missing])
        return out

    def add_product(self, rows: Array, weights: Vector, out: Vector) -> None:
        """out += weights @ K[rows]. Held rows come first, so they are used before they go."""
        order = np.argsort(self._place[rows] < 0, kind="stable")
        for start in range(0, rows.size, step := min(self._store.capacity, _MOST_AT_ONCE)):
            part = order[start : start + step]
            self._add(self._places(rows[part]), weights[part], out)
        self._oracle.ledger.product(rows.size * out.size, rows.size)

    def _add(self, places: Array, weights: Vector, out: Vector) -> None:
        held, entries = self._store[: self._filled], places.size * out.size // 4
        in_slices(
            lambda cut: add_rows(held, places, weights, out[cut], cut.start), out.size, entries
        )

    def _places(self, rows: Array) -> Array:
        places, self._clock = self._place[rows], self._clock + 1
        self._used_at[places[places >= 0]] = self._clock
        if (missing := rows[places < 0]).size:
            self._oracle.check_time()
            self._oracle.report_reads(rows=missing.size)
            self._oracle.ledger.product(missing.size * self._tiles.size * self._cost, self._cost)
            freed = np.argpartition(self._used_at, missing.size - 1)[: missing.size]
            dropped = self._owner[freed]
            self._place[dropped[dropped >= 0]] = -1
            self._filled = max(self._filled, int(freed.max()) + 1)
            self._tiles.fill(missing, self._store[: self._filled], freed)
            self._place[missing], self._owner[freed] = freed, missing
            self._used_at[freed] = self._clock
        return np.asarray(self._place[rows])
