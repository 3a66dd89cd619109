"""One soft margin under a semismooth Newton augmented Lagrangian method."""

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Vector
from ....costs.logistic import sigmoid
from ....costs.sample_weights import SampleWeights
from ....costs.searches import line_minimum
from ....game import Game
from ....game.pace import Pace
from ....rounding import NEGLIGIBLE

_LINE_ACCURACY = 0.01
# The hinge is smoothed over a band of slacks, of width 1 / penalty, which starts at least as wide
# as the margin. The penalty grows whenever the smoothing, not the gradient, keeps the gap open.
_GROWTH, _LARGEST_PENALTY = 2.5, 1e7
_STIFFEST_START = 1000.0  # a row's curvature over the ridge's; from more, Newton's steps are short
_NEARLY_HARD = 1e-3  # the largest slack, below which scaling the plane up may beat paying the loss
_FLAT = 0.01  # of both the ridge's curvature and the mean row's: Newton's matrix leaves out less
_PATIENCE = 60  # steps in which neither bound moves


@kernel
def _multipliers(
    slack: Vector, weights: Vector, centre: Vector, penalty: float, most: float, y: Vector,
    curvatures: Vector,
) -> tuple[float, float]:  # fmt: skip
    """Write y and the loss's curvatures. Returns the loss, and minus its conjugate at y."""
    loss = dual = 0.0
    for i in range(y.size):
        fraction, short = centre[i] + penalty * slack[i], slack[i] if slack[i] > 0 else 0.0
        curvatures[i] = weights[i] if (fraction > 0) & (fraction < most) else 0.0
        fraction = (fraction if fraction < most else most) if fraction > 0 else 0.0
        y[i] = weights[i] * fraction
        loss += weights[i] * short * (short if most > 1 else 1.0)
        dual += y[i] * (1 - fraction / 4 if most > 1 else 1.0)
    return loss, dual


@kernel
def _logistic_multipliers(
    slack: Vector, weights: Vector, flat: float, y: Vector, curvatures: Vector
) -> None:
    for i in range(y.size):
        p, rate = sigmoid(slack[i])
        y[i], curvatures[i] = weights[i] * p, weights[i] * rate
    flat = min(flat, _FLAT * curvatures.mean())
    for i in range(y.size):
        curvatures[i] = curvatures[i] if curvatures[i] > flat else 0.0


class Plane:
    """Minimises |w|^2 / 2 plus the losses, with the intercept always at its best.

    The hinge is reached by proximal steps on y, each of which leaves a Huber loss (the augmented
    Lagrangian method). The squared hinge needs them only where C is large for the rows' length,
    and the logistic loss never does.
    """

    def __init__(
        self, game: Game, losses: SampleWeights, w: Vector, Xw: Vector, y: Vector | None
    ) -> None:
        signs = losses.signs
        self._losses, self._ledger, self.signs, self.w = losses, game.ledger, signs, w
        self._slack = (0.0 if losses.is_logistic else 1.0) - signs * Xw
        self._most = np.inf if losses.is_squared else 1.0
        self._largest_penalty = 2.0 if losses.is_squared else _LARGEST_PENALTY
        self.y, self.curvatures = np.zeros(signs.size), np.zeros(signs.size)
        self.upper, self.lower, self._pace = np.inf, 0.0, Pace(0.999)
        self.best_w, self.best_y = w, self.y.copy()
        self._flat, self.penalty, self._centre = _FLAT / (game.scale**2 or 1.0), 1.0, self.best_y
        if not losses.is_logistic:
            weight = float(losses.weights.sum()) / np.count_nonzero(losses.weights)
            gentle = _STIFFEST_START / (game.scale**2 * weight or 1e-300)
            first = 2.0 if losses.is_squared else 1.0 if y is None else _GROWTH**2
            self._recentre(self.y if y is None else y, min(first, gentle))
        self._settle()

    def _search(self, change: Vector, slope: float, curvature: float, accuracy: float) -> float:
        step, passes = line_minimum(
            self._slack, change, self._losses.weights, self._centre, self.penalty, self._most,
            self._losses.is_logistic, slope, curvature, accuracy,
        )  # fmt: skip
        self._ledger.reduction(change.size, 4 * passes + 1)
        self._slack -= step * change
        return step

    def _settle(self) -> None:
        losses, y = self._losses, self.y
        if losses.has_intercept:
            self._search(self.signs, 0.0, 0.0, 0.0)
        if losses.is_logistic:
            _logistic_multipliers(self._slack, losses.weights, self._flat, y, self.curvatures)
            self._loss = losses.unbalanced.conjugate(self._slack)
            self._dual = self._loss - dot(y, self._slack)
        else:
            self._loss, self._dual = _multipliers(
                self._slack,
                losses.weights,
                self._centre,
                self.penalty,
                self._most,
                y,
                self.curvatures,
            )
        self._ledger.reduction(self.y.size, 4)

    def _leave_kink(self) -> None:
        """With no free row the loss is flat in the intercept. A kink would block the step."""
        kept = self._losses.weights > 0
        fraction, signs = (self._centre + self.penalty * self._slack)[kept], self.signs[kept]
        is_low = fraction <= 0
        ends = signs * np.where(is_low, fraction, fraction - min(self._most, 1.0)) / self.penalty
        is_below = is_low == (signs > 0)
        if is_below.any() and not is_below.all():
            self._slack -= (ends[is_below].max() + ends[~is_below].min()) / 2 * self.signs

    def _recentre(self, y: Vector, penalty: float) -> None:
        weights, self.penalty = self._losses.weights, min(penalty, self._largest_penalty)
        self._centre = np.divide(y, weights, np.zeros(y.size), where=weights > 0)
        if self._losses.is_squared:
            self._centre *= 1 - self.penalty / 2

    def move(self, direction: Vector, change: Vector) -> None:
        """Go to the best point along a direction, which changes X @ w by `change`."""
        if self._losses.has_intercept:  # it follows the free rows' mean, or an offset would block
            followed = self.curvatures
            if not followed.any():
                self._leave_kink()
                followed = self._losses.weights
            change = change - dot(followed, change) / followed.sum()
        change = self.signs * change
        slope, curvature = dot(self.w, direction), dot(direction, direction)
        self.w = self.w + self._search(change, slope, curvature, _LINE_ACCURACY) * direction
        self._settle()

    def score(self, square: float) -> None:
        """Keep the best bounds, given |X.T (signs y)|^2."""
        size = dot(self.w, self.w) / 2
        self._upper, self._lower = size + self._loss, self._dual - square / 2
        if self._upper < self.upper:
            self.upper, self.best_w = self._upper, self.w
        if self._loss and not self._losses.is_logistic:
            worst = float(self._slack.max()) + NEGLIGIBLE
            if worst < _NEARLY_HARD and size / (1 - worst) ** 2 < self.upper:
                self.upper, self.best_w = size / (1 - worst) ** 2, self.w / (1 - worst)
        if self._lower > self.lower:
            self.lower, self.best_y = self._lower, self.y.copy()
        self._pace.record(max(self.upper - self.lower, 0.0))

    @property
    def has_stalled(self) -> bool:
        return self._pace.idle > _PATIENCE

    def tighten(self, gradient_square: float) -> bool:
        """After `score`: narrow the smoothing if that is due. y then changes."""
        from_smoothing = self._upper - self._lower - gradient_square / 2
        is_exact = self._losses.is_squared and self.penalty == self._largest_penalty
        if is_exact or self._losses.is_logistic or gradient_square / 2 > from_smoothing:
            return False
        if self.penalty < 1:  # the gentle start need not move a bound
            self._pace = Pace(0.999)
        self._recentre(self.y, _GROWTH * self.penalty)
        self._settle()
        return True
