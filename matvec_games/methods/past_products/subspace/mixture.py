"""The best lower bound in the convex hull of recent y, as in a bundle method, for no product."""

import math

import numpy as np

from ...._compiled import add_mix, dot
from ...._types import Array, Vector
from ....ledger import Ledger
from ....rounding import FLOAT32_UNIT
from ..span import Span


def _mixed(weights: Vector, points: Array) -> Vector:
    add_mix(points, weights, out := np.zeros(points.shape[1]))
    return out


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
        return self._coordinates[0, : self._span.extent]

    def add(self, y: Vector, coordinates: Vector, rounded: float) -> tuple[Vector, float]:
        """Return the best mixture and its |A.T @ y|. `rounded` is the length that lost digits."""
        room, k = len(self._points), self._span.extent
        slot = 1 + (self._added - 1) % (room - 1) if self._added else 0
        self._points[slot], self._slack[slot] = y, FLOAT32_UNIT * rounded
        self._coordinates[slot] = 0
        self._coordinates[slot, : coordinates.size] = coordinates
        self._added += 1
        count = min(self._added, room)
        # The non-negative solution of this system, normalised, weighs the shortest mixture.
        gradients = self._coordinates[:count, :k]
        shortest = np.einsum("ij,ij->i", gradients, gradients).min() ** 0.5
        system = np.vstack([gradients.T / (shortest or 1.0), np.ones(count)])
        target = np.eye(1, k + 1, k)[0]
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
        self._slack[0] += FLOAT32_UNIT * float(np.linalg.norm(coordinates[1:]))
        self._added = 1
