"""The best lower bound among mixtures of recent y, at no cost in products."""

import math

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Array, Vector
from ....ledger import Ledger
from ..span import Span
from ..span_loops import combine

_FLOAT32 = 2.0**-24


def _mixed(weights: Vector, points: Array) -> Vector:
    combine(points, weights, out := np.zeros(points.shape[1]))
    return out


@kernel
def _least_squares(coordinates: Array, count: int, k: int) -> tuple[Array, Vector]:
    """A system whose non-negative solution, normalised, weighs the shortest mixture."""
    least = np.inf
    for j in range(count):
        least = min(least, dot(coordinates[j][:k], coordinates[j][:k]))
    size = np.sqrt(least) if least > 0 else 1.0
    system, target = np.ones((k + 1, count)), np.zeros(k + 1)
    for j in range(count):
        for i in range(k):
            system[i, j] = coordinates[j, i] / size
    target[k] = 1.0
    return system, target


class Mixture:
    """Recent y with the coordinates of A.T @ y in the span. The best mixture so far comes first."""

    def __init__(self, span: Span, size: int, n: int, ledger: Ledger) -> None:
        from scipy.optimize import nnls  # slow to import, and stored matrices seldom need it

        self._span, self._ledger, self._nnls = span, ledger, nnls
        self._points = np.empty((size, n))
        self._coordinates = np.zeros((size, span.capacity))
        self._slack = np.zeros(size)  # the part of each A.T @ y that lies outside the span
        self._added = 0

    @property
    def coordinates(self) -> Vector:
        return self._coordinates[0, : self._span.size]

    def add(self, y: Vector, coordinates: Vector, rounded: float) -> tuple[Vector, float]:
        """Return the best mixture and its |A.T @ y|. `rounded` is the length that lost digits."""
        room, k = len(self._points), self._span.size
        slot = 1 + (self._added - 1) % (room - 1) if self._added else 0
        self._points[slot], self._slack[slot] = y, _FLOAT32 * rounded
        self._coordinates[slot] = 0
        self._coordinates[slot, : coordinates.size] = coordinates
        self._added += 1
        count = min(self._added, room)
        system, target = _least_squares(self._coordinates, count, k)
        try:
            weights = self._nnls(system, target, maxiter=30 * count)[0]
        except RuntimeError:  # out of iterations
            weights = np.zeros(count)
        if not (total := sum(weights.tolist())):  # the newest y is a sound answer too
            weights[slot] = total = 1.0
        weights /= total
        self._ledger.product(k * count**2 + y.size * int(np.count_nonzero(weights)), k)
        self._points[0] = best = _mixed(weights, self._points)
        self._coordinates[0] = _mixed(weights, self._coordinates)
        self._slack[0] = slack = dot(weights, self._slack)
        return best, math.hypot(self._span.length(self.coordinates), slack)

    def restart(self, coordinates: Vector) -> None:
        """Keep only the best mixture, in the span's new coordinates."""
        self._coordinates[0] = 0
        self._coordinates[0, : coordinates.size] = coordinates
        self._slack[0] += _FLOAT32 * float(np.linalg.norm(coordinates[1:]))
        self._added = 1
