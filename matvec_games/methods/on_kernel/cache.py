"""The rows of a kernel matrix that were used last, within a memory budget."""

import numpy as np

from ..._compiled import in_threads, kernel, threads_for
from ..._types import Array, Vector
from ...ledger import Ledger
from ...oracles import MeteredOracle
from ...oracles.kernels.oracle import Tiles

_LEAST_ROWS = 4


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


class RowCache:
    def __init__(self, tiles: Tiles, oracle: MeteredOracle) -> None:
        self._tiles, self._oracle, n = tiles, oracle, tiles.size
        self._ledger: Ledger = oracle.ledger
        self._entry_cost = oracle.entries().entry_cost
        room = (oracle.entries().memory - tiles.nbytes) // (n * tiles.dtype.itemsize)
        room = min(n, max(room, _LEAST_ROWS))
        self._held = np.empty((room, n), tiles.dtype)
        self._place, self._owner = np.full(n, -1), np.full(room, -1)
        self._used_at, self._clock = np.arange(-room, 0), 0  # so that memory is touched in order

    def block(self, rows: Array) -> Array:
        self._ledger.product(rows.size**2 * self._entry_cost, self._entry_cost)
        return self._tiles.block(rows)

    def add_product(self, rows: Array, weights: Vector, out: Vector) -> None:
        """out += weights @ K[rows]."""
        order = np.argsort(self._place[rows] < 0, kind="stable")  # use rows before they are dropped
        for start in range(0, rows.size, step := min(len(self._held), 1024)):
            part = order[start : start + step]
            self._add(self._places(rows[part]), weights[part], out)
        self._ledger.product(rows.size * out.size, rows.size)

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
            self._oracle.check_time()
            freed = np.argpartition(self._used_at, missing.size - 1)[: missing.size]
            dropped = self._owner[freed]
            self._place[dropped[dropped >= 0]] = -1
            self._tiles.fill(missing, self._held, freed)
            self._place[missing], self._owner[freed], self._used_at[freed] = (
                freed,
                missing,
                self._clock,
            )
            self._oracle.report_reads(rows=missing.size)
            self._ledger.product(
                missing.size * self._tiles.size * self._entry_cost, self._entry_cost
            )
        return np.asarray(self._place[rows])
