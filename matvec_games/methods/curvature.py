"""The one tracker of curvature: a weighted Gram matrix, updated as the weights change."""

import copy
from typing import Protocol

import numpy as np

from .._compiled import kernel
from .._types import Array, Vector

_SHRUNK = 16  # sums that held this many times the weight carry too much of their rounding
_STALE = 0.1  # of a weight; Newton's method does not mind a smaller change


class Rows(Protocol):
    def add_moments(self, curvature: "Curvature", rows: Array, weights: Vector) -> None:
        """Add these rows, with weights of either sign, to `gram` and `sums`."""


@kernel
def _changes(
    weights: Vector, held: Vector, stale: float, heaviest: float, rows: Array, changes: Vector
) -> tuple[int, float, bool]:
    """List the changes that bring `held` up to date, and make them.

    Returns their number, the total weight, and whether they start from nothing, as they do where
    that is cheaper or more accurate.
    """
    found, count, total = 0, 0, 0.0
    for i in range(held.size):
        found += abs(weights[i] - held[i]) > stale * weights[i]
        count += weights[i] > 0
        total += weights[i]
    is_afresh = found >= count or _SHRUNK * total < heaviest
    if is_afresh:
        held[:] = 0
    found = 0
    for i in range(held.size):
        if abs(weights[i] - held[i]) > stale * weights[i]:
            rows[found], changes[found], held[i] = i, weights[i] - held[i], weights[i]
            found += 1
    return found, total, is_afresh


class Curvature:
    """gram = sum(weights row row^T), and for each group of rows, sums = sum(weights row)."""

    def __init__(self, source: Rows, shape: tuple[int, int], group: Array | None = None) -> None:
        n, k = shape
        self._source, self.group = source, np.zeros(n, np.uint8) if group is None else group
        self.weights, self._heaviest = np.zeros(n), 0.0
        self.gram, self.sums = np.zeros((k, k)), np.zeros((int(self.group.max()) + 1, k))
        self._rows, self._changes = np.empty(n, np.int64), np.empty(n)

    def copy(self) -> "Curvature":
        other = copy.copy(self)
        other.weights = self.weights.copy()
        other.gram, other.sums = self.gram.copy(), self.sums.copy()
        return other

    def follow(self, weights: Vector, stale: float = _STALE) -> bool:
        """Returns whether anything changed."""
        found, total, is_afresh = _changes(
            weights, self.weights, stale, self._heaviest, self._rows, self._changes
        )
        self._heaviest = total if is_afresh else max(self._heaviest, total)
        if is_afresh:
            self.gram[:], self.sums[:] = 0, 0
        if found:
            self._source.add_moments(self, self._rows[:found], self._changes[:found])
        return bool(found or is_afresh)

    def widen(self, newest: Array, borders: Array) -> None:
        """The rows have gained the entries in `newest`. `borders` has the new rows of `gram`."""
        (count, k), old = borders.shape, len(self.gram)
        gram, sums = np.empty((k, k)), np.empty((len(self.sums), k))
        gram[:old, :old], gram[old:], gram[:old, old:] = self.gram, borders, borders[:, :old].T
        sums[:, :old] = self.sums
        for j in range(count):
            sums[:, old + j] = group_sums(newest[j], self.weights, self.group, len(sums))
        self.gram, self.sums = gram, sums


@kernel
def group_sums(values: Vector, weights: Vector, group: Array, groups: int) -> Vector:
    out = np.zeros(groups)
    for member in range(groups):
        total = 0.0
        for i in range(values.size):
            total += values[i] * weights[i] if group[i] == member else 0.0
        out[member] = total
    return out
