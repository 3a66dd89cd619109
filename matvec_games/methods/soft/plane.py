"""One plane's state under Newton's method, in whatever coordinates its caller uses."""

import numpy as np

from ..._compiled import dot, kernel
from ..._types import Array, Vector
from ...game.hinge import line_minimum
from ...game.losses import Losses
from ...ledger import Ledger

_LINE_ACCURACY = 0.01
# The hinge is smoothed over a band of slacks, which starts as wide as the margin. The band narrows
# whenever it, not the gradient, is what keeps the gap open.
_FIRST_BAND, _NARROWING, _NARROWEST = 1.0, 0.4, 1e-7
_SMOOTHING_SHARE = 1.0
_PATIENCE = 60  # steps in which neither bound moves
_VISIBLE = 1e-3  # of the gap: a smaller move is no progress


@kernel
def _respond(
    slack: Vector, weights: Vector, centre: Vector, stiffness: float, most: float, y: Vector,
    free: Array,
) -> tuple[float, float]:  # fmt: skip
    """Write y and which rows are strictly inside their range. Returns the loss and y's worth."""
    loss = worth = 0.0
    for i in range(y.size):
        share, short = centre[i] + stiffness * slack[i], slack[i] if slack[i] > 0 else 0.0
        free[i] = (share > 0) & (share < most) & (weights[i] > 0)
        share = (share if share < most else most) if share > 0 else 0.0
        y[i] = weights[i] * share
        loss += weights[i] * short * (short if most > 1 else 1.0)
        worth += y[i] * (1 - share / 4 if most > 1 else 1.0)
    return loss, worth


class Plane:
    """Minimises |w|^2 / 2 plus the losses, with the intercept always at its best.

    The squared hinge is smooth enough as it is. The hinge is reached by proximal steps on y, each
    of which leaves a Huber loss (the augmented Lagrangian method).
    """

    def __init__(
        self, losses: Losses, signs: Vector, w: Vector, Xw: Vector, y: Vector | None, ledger: Ledger
    ) -> None:
        self._losses, self._ledger, self.signs, self.w = losses, ledger, signs, w
        self._slack, self._most = 1 - signs * Xw, np.inf if losses.is_squared else 1.0
        self._centre = np.zeros(signs.size)
        self.stiffness = 2.0 if losses.is_squared else 1 / _FIRST_BAND
        self.y, self.free = np.zeros(signs.size), np.zeros(signs.size, bool)
        self.upper, self.lower, self._idle = np.inf, -np.inf, 0
        self.best_w, self.best_y = w, self.y.copy()
        if y is not None and not losses.is_squared:
            self._recentre(y, _NARROWING**2)
        self._settle()

    def _search(self, change: Vector, slope: float, curvature: float, accuracy: float) -> float:
        step, passes = line_minimum(
            self._slack, change, self._losses.weights, self._centre, self.stiffness, self._most,
            slope, curvature, accuracy,
        )  # fmt: skip
        self._ledger.reduction(change.size, 4 * passes + 1)
        self._slack -= step * change
        return step

    def _settle(self) -> None:
        if self._losses.has_intercept:
            self._search(self.signs, 0.0, 0.0, 0.0)
        self._loss, self._worth = _respond(
            self._slack, self._losses.weights, self._centre, self.stiffness, self._most, self.y,
            self.free,
        )  # fmt: skip
        self._ledger.reduction(self.y.size, 4)

    def _recentre(self, y: Vector, narrowing: float) -> None:
        weights = self._losses.weights
        self._centre = np.divide(y, weights, np.zeros(y.size), where=weights > 0)
        self.stiffness = min(self.stiffness / narrowing, 1 / _NARROWEST)

    def rebase(self, w: Vector, best_w: Vector) -> None:
        """Take the same points in new coordinates."""
        self.w, self.best_w = w, best_w

    def move(self, direction: Vector, change: Vector) -> None:
        """Go to the best point along a direction, which changes X @ w by `change`."""
        if self._losses.has_intercept and self.free.any():  # it follows the free rows' mean
            weights = self._losses.weights * self.free
            change = change - dot(weights, change) / weights.sum()
        change = self.signs * change
        slope, curvature = dot(self.w, direction), dot(direction, direction)
        self.w = self.w + self._search(change, slope, curvature, _LINE_ACCURACY) * direction
        self._settle()

    def score(self, pulled: float) -> None:
        """Keep the best bounds, given |X.T (signs y)|^2."""
        self._upper, self._lower = dot(self.w, self.w) / 2 + self._loss, self._worth - pulled / 2
        gain = max(self.upper - self._upper, 0) + max(self._lower - self.lower, 0)
        self._idle = 0 if gain > _VISIBLE * abs(self._upper - self._lower) else self._idle + 1
        if self._upper < self.upper:
            self.upper, self.best_w = self._upper, self.w
        if self._lower > self.lower:
            self.lower, self.best_y = self._lower, self.y.copy()

    @property
    def has_stalled(self) -> bool:
        return self._idle > _PATIENCE

    def tighten(self, gradient_square: float) -> bool:
        """After `score`: narrow the hinge's smoothing if that is due. y then changes."""
        from_smoothing = self._upper - self._lower - gradient_square / 2
        if self._losses.is_squared or gradient_square / 2 > _SMOOTHING_SHARE * from_smoothing:
            return False
        self._recentre(self.y, _NARROWING)
        self._settle()
        return True
