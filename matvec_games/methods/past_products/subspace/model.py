"""The Moreau-smoothed game inside the span, minimised by semismooth Newton for no product."""

import copy

import numpy as np

from ...._compiled import dot, kernel, norm
from ...._types import Array, Vector
from ....costs.projection import project
from ....game import Game
from ....linalg.triangular import cholesky_solve
from ..span import Span
from .hessian import Hessian


@kernel
def _line_search(
    centre: Vector,
    scores: Vector,
    change: Vector,
    scaling: Vector,
    group: Array,
    cap: float,
    levels: Vector,
    smoothing: float,
    y: Vector,
    first_slope: float,
    stiffness: float,
) -> tuple[float, int, Vector, Vector]:
    """Find where the slope along a step nearly vanishes. Returns that, the passes, y and scores.

    The response y at step t is the projection of centre + scaling (scores + t change) / smoothing.
    """
    old, y, point = y, np.empty(y.size), np.empty(y.size)
    step, low, high, passes = 1.0, 0.0, np.inf, 0
    for attempt in range(40):
        for i in range(y.size):
            point[i] = centre[i] + scaling[i] * (scores[i] + step * change[i]) / smoothing
        passes += project(point, scaling, group, cap, levels, y) + 2
        slope = first_slope + step * stiffness
        for i in range(y.size):
            slope += (y[i] - old[i]) * change[i]
        if abs(slope) <= 0.1 * abs(first_slope) or attempt == 39:
            break
        low, high = (low, step) if slope > 0 else (step, high)
        curvature = 0.0
        for member in range(levels.size):
            count, total, squares = 0.0, 0.0, 0.0
            for i in range(y.size):
                weight = scaling[i] if (group[i] == member) & (y[i] > 0) & (y[i] < cap) else 0.0
                value = weight * change[i]
                count, total, squares = count + weight, total + value, squares + value * change[i]
            curvature += max(squares - total * total / count, 0.0) if count else 0.0
        step -= slope / (stiffness + curvature / smoothing)
        if not low < step < high:
            step = 2 * low if high == np.inf else (low + high) / 2
    for i in range(y.size):  # a loop compiles far sooner than an array expression
        point[i] = scores[i] + step * change[i]
    return step, passes + 2, y, point


class Model:
    """min over z of |x|^2 / 2 + max over y of (y . A x - smoothing |y - centre|^2 / 2).

    Here x = span.point(z), and the square in y's term is divided, row by row, by the preconditioner
    `scaling`.
    """

    def __init__(self, game: Game, span: Span, z: Vector, centre: Vector, smoothing: float):
        self._game, self._rows, self._ledger, self._span = game, game.row_set, game.ledger, span
        self._levels = np.zeros(game.row_set.groups)
        self.centre, self.smoothing = centre, smoothing
        self.z: Vector = z
        self.scaling, self._log_scaling = np.ones(game.row_set.size), np.zeros(game.row_set.size)
        self._longest: float = np.inf
        self.restart(z)

    def branch(self) -> "Model":
        """A copy to experiment on."""
        other = copy.copy(self)
        other._levels, other._hessian = self._levels.copy(), self._hessian.copy()
        return other

    def recentre(self, centre: Vector, smoothing: float) -> None:
        self.centre, self.smoothing = centre, smoothing
        if 100 * norm(self.z) < self._longest:  # the scores still hold a longer z's rounding
            self.scores = self._span.image(self.z)
            self._longest = norm(self.z)
        point = self._ledger.add(
            centre, 1 / smoothing, self._ledger.multiply(self.scaling, self.scores)
        )
        self.y = self._rows.project(point, self._ledger, self._levels, self.scaling)
        self._inner: Vector | None = None

    @property
    def inner(self) -> Vector:
        """The inner products of A.T @ y with the span's directions."""
        if self._inner is None:
            self._inner = self._span.times(self.y)
        return self._inner

    def extend(self, count: int) -> None:
        """Take in the span's newest directions."""
        self.z = np.concatenate([self.z, np.zeros(count)])
        if self._inner is not None:
            newest = [self._ledger.dot(row, self.y) for row in self._span.products[-count:]]
            self._inner = np.concatenate([self._inner, newest])

    def restart(self, z: Vector) -> None:
        """Follow the span to its new coordinates."""
        self.z, self._longest = z, np.inf
        self._hessian = Hessian(self._game, self._span, self.scaling)
        self.recentre(self.centre, self.smoothing)

    def precondition(self, scaling: Vector) -> None:
        """Change the preconditioner, but not its level on the rows that carry y."""
        self.scaling = scaling * np.exp(self.y @ np.log(self.scaling / scaling))
        self._log_scaling, self._levels[:] = np.log(self.scaling), 0
        self.restart(self.z)

    def hessian(self) -> Array:
        return self._hessian.at(self.y, self.smoothing)

    def gradient(self) -> Vector:
        return self._ledger.apply(self._span.metric, self.z) + self.inner

    def newton_step(self) -> None:
        rows, factor = self._rows, self._hessian.factor(self.y, self.smoothing)
        gradient = self.gradient()
        direction = -cholesky_solve(factor, gradient)
        slope, stiffness = dot(gradient, direction), self._span.length(direction) ** 2
        self._ledger.product(factor.size, factor.size)
        if not slope < 0:
            return
        change = self._span.image(direction)
        step, passes, self.y, self.scores = _line_search(
            self.centre, self.scores, change, self.scaling, rows.group, rows.cap, self._levels,
            self.smoothing, self.y, slope, stiffness,
        )  # fmt: skip
        self._ledger.reduction(rows.size, passes)
        self.z = self.z + step * direction
        self._longest = max(self._longest, norm(self.z))
        self._inner = None

    def upper(self) -> float:
        """The bound that the present x proves, in the span's unit."""
        length = self._span.length(self.z)
        self._ledger.reduction(self.scores.size)
        return self._rows.support(self.scores) / length if length else np.inf

    def weighted_excess(self, mean: float) -> float:
        """As `upper() - mean`, but a row that is longer than those in use counts for less.

        Such a row exceeds the mean by much even when x is nearly right, and reducing the smoothing
        for its sake would starve the search of good directions.
        """
        excess = self.scores / self._span.length(self.z) - mean
        if self._rows.groups > 1:
            excess = self._rows.excess(self.y, excess)
        self._ledger.reduction(excess.size, 5)
        return self._rows.support(
            excess * np.minimum(self.scaling / np.exp(self.y @ self._log_scaling), 1)
        )
