"""The model's Hessian, from a Gram matrix that is updated as rows come and go."""

import copy

import numpy as np

from ...._compiled import kernel
from ...._types import Array, Vector
from ....game import Game
from ....linalg.triangular import cholesky
from .span import Span, bordered

_ILL_CONDITIONED = 1e11  # beyond this, forming the Hessian would lose its small eigenvalues
_GATHER = 1 << 19  # entries of the products that are copied at a time
_SMALL_UPDATE = 200_000  # multiply-adds, below which calling BLAS takes longer than they do


@kernel
def _add_rows(
    W: Array, ease: Vector, rows: Array, free: Array, group: Array, gram: Array, sums: Array
) -> None:
    row = np.empty(len(W))
    for i in rows:
        sign = ease[i] if free[i] else -ease[i]
        for j in range(row.size):
            row[j] = W[j, i]
        for j in range(row.size):
            weight, out = sign * row[j], gram[j]
            sums[group[i], j] += weight
            for m in range(row.size):
                out[m] += weight * row[m]


@kernel
def _track(
    W: Array, ease: Vector, y: Vector, cap: float, group: Array, free: Array, counts: Array,
    changed: Array, gram: Array, sums: Array, largest: int,
) -> tuple[int, int, bool]:  # fmt: skip
    """Bring `free` and its total ease, `counts`, up to date. List the rows that changed.

    Returns their number, the most free rows that the sums have held, and whether they were few
    enough to be added here.
    """
    found = 0
    for i in range(y.size):
        if ((y[i] > 0) & (y[i] < cap)) != free[i]:
            free[i] = not free[i]
            changed[found] = i
            found += 1
    count = 0
    for member in range(counts.size):
        total = 0.0
        for i in range(y.size):
            is_counted = free[i] & (group[i] == member)
            count, total = count + is_counted, total + (ease[i] if is_counted else 0.0)
        counts[member] = total
    if found > count or 16 * count < largest:  # afresh is cheaper, or more accurate
        gram[:], sums[:], largest, found = 0, 0, 0, 0
        for i in range(y.size):
            if free[i]:
                changed[found] = i
                found += 1
    few = found * gram.size <= _SMALL_UPDATE
    if few:
        _add_rows(W, ease, changed[:found], free, group, gram, sums)
    return found, max(largest, count), few


@kernel
def _with_column(sums: Array, values: Vector, group: Array) -> Array:
    out = np.zeros((len(sums), sums.shape[1] + 1))
    for member in range(len(sums)):
        total = 0.0
        for i in range(values.size):
            total += values[i] if group[i] == member else 0.0
        for j in range(sums.shape[1]):
            out[member, j] = sums[member, j]
        out[member, -1] = total
    return out


@kernel
def _assemble(gram: Array, sums: Array, counts: Array, temperature: float, metric: Array) -> Array:
    out = np.empty(gram.shape)
    first, last = sums[0], sums[-1]
    for j in range(len(gram)):
        a = first[j] / counts[0] if counts[0] else 0.0
        b = last[j] / counts[-1] if counts.size > 1 and counts[-1] else 0.0
        for m in range(len(gram)):
            out[j, m] = (gram[j, m] - a * first[m] - b * last[m]) / temperature + metric[j, m]
    return out


@kernel
def _is_sound(factor: Array, gram: Array, temperature: float) -> bool:
    trace, least = 0.0, np.inf
    for j in range(len(gram)):
        trace, least = trace + gram[j, j], min(least, factor[j, j])
    return trace < _ILL_CONDITIONED * temperature * least**2


class Curvature:
    """Sums over the free rows, those strictly inside their bounds, of the span's products."""

    def __init__(self, game: Game, span: Span, ease: Vector) -> None:
        self._ease = ease
        self._rows, self._ledger, self._span = game.rows, game.ledger, span
        self._free = np.zeros(game.rows.size, bool)
        self._counts = np.zeros(game.rows.groups)
        self._changed = np.empty(game.rows.size, np.int64)
        self._gram = np.zeros((span.size, span.size))
        self._sums = np.zeros((game.rows.groups, span.size))
        self._largest = 0

    def copy(self) -> "Curvature":
        other = copy.copy(self)
        other._free, other._counts = self._free.copy(), self._counts.copy()
        other._gram, other._sums = self._gram.copy(), self._sums.copy()
        return other

    def extend(self) -> None:
        """Take in the span's newest direction."""
        on_free = self._span.products[-1] * self._ease * self._free
        border = self._span.times(on_free)
        self._gram = bordered(self._gram, border, border[-1])
        self._sums = _with_column(self._sums, on_free, self._rows.group)

    def _follow(self, y: Vector) -> None:
        rows, free, W = self._rows, self._free, self._span.products
        found, self._largest, added = _track(
            W, self._ease, y, rows.cap, rows.group, free, self._counts, self._changed, self._gram,
            self._sums, self._largest,
        )  # fmt: skip
        self._ledger.product(found * self._gram.size, found)
        if added:
            return
        changed = self._changed[:found]
        step = max(1, _GATHER // len(W))
        for start in range(0, changed.size, step):
            self._toggle(changed[start : start + step])

    def _toggle(self, part: Array) -> None:
        """Add the rows of `part` that are now free to the sums, and take the others out."""
        rows, signs = self._rows, np.where(self._free[part], 1.0, -1.0)
        roots = np.sqrt(self._ease[part])
        block = self._span.products.take(part, axis=1)
        block *= roots  # in place, since this block sets the method's peak memory
        self._gram += (block if signs.min() > 0 else block * signs) @ block.T
        members = rows.group[part] == np.arange(rows.groups)[:, None]
        self._sums += (members * signs * roots) @ block.T

    def hessian(self, y: Vector, temperature: float) -> Array:
        self._follow(y)
        return _assemble(self._gram, self._sums, self._counts, temperature, self._span.metric)

    def factor(self, y: Vector, temperature: float) -> Array:
        """A matrix whose lower triangle L has L @ L.T equal to the Hessian."""
        factor = cholesky(self.hessian(y, temperature))
        self._ledger.factorisation(self._span.size)
        if factor is not None and _is_sound(factor, self._gram, temperature):
            return factor
        return self._factor_by_qr(temperature)

    def _factor_by_qr(self, temperature: float) -> Array:
        root, W = np.linalg.cholesky(self._span.metric).T, self._span.products
        step = max(len(W), _GATHER // len(W))
        for member, total in enumerate(self._sums):
            rows = np.flatnonzero(self._free & (self._rows.group == member))
            for start in range(0, rows.size, step):
                part = rows[start : start + step]
                block = W.take(part, axis=1).T - total / self._counts[member]
                stacked = np.vstack([block * np.sqrt(self._ease[part, None] / temperature), root])
                root = np.asarray(np.linalg.qr(stacked, mode="r"))
            self._ledger.product(rows.size * len(W) ** 2, rows.size)
        return np.ascontiguousarray(root.T)
