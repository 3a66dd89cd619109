"""One plane's state under Newton's method."""

import numpy as np

from ...._compiled import dot, kernel
from ...._types import Vector
from ....costs.logistic import sigmoid
from ....costs.sample_weights import SampleWeights
from ....costs.searches import line_minimum
from ....game import Game
from ....game.pace import Pace

_LINE_ACCURACY = 0.01
# The hinge is smoothed over a band of slacks, which starts at least as wide as the margin. The band
# narrows whenever it, not the gradient, is what keeps the gap open; faster if one step sufficed.
_FIRST_BAND, _NARROWING, _FAST_NARROWING, _NARROWEST = 1.0, 0.4, 0.15, 1e-7
_STIFFEST_START = 1000.0  # a row's curvature beside the penalty's; from more, Newton's steps crawl
_NEARLY_HARD = 1e-3  # the largest slack, below which scaling the plane up may beat paying the loss
_ROUNDING = 1e-12
_FLAT = 0.01  # of both the penalty's curvature and the mean row's: Newton's matrix leaves out less
_PATIENCE = 60  # steps in which neither bound moves
_VISIBLE = 0.999  # of the gap: a smaller fall is no progress


@kernel
def _respond(
    slack: Vector, weights: Vector, centre: Vector, stiffness: float, most: float, y: Vector,
    bends: Vector,
) -> tuple[float, float]:  # fmt: skip
    """Write y, and the weights of the rows on which the loss curves. Returns it and y's worth."""
    loss = worth = 0.0
    for i in range(y.size):
        share, short = centre[i] + stiffness * slack[i], slack[i] if slack[i] > 0 else 0.0
        bends[i] = weights[i] if (share > 0) & (share < most) else 0.0
        share = (share if share < most else most) if share > 0 else 0.0
        y[i] = weights[i] * share
        loss += weights[i] * short * (short if most > 1 else 1.0)
        worth += y[i] * (1 - share / 4 if most > 1 else 1.0)
    return loss, worth


@kernel
def _respond_logistic(
    slack: Vector, weights: Vector, flat: float, y: Vector, bends: Vector
) -> None:
    for i in range(y.size):
        p, rate = sigmoid(slack[i])
        y[i], bends[i] = weights[i] * p, weights[i] * rate
    flat = min(flat, _FLAT * bends.mean())
    for i in range(y.size):
        bends[i] = bends[i] if bends[i] > flat else 0.0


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
        self._stiffest = 2.0 if losses.is_squared else 1 / _NARROWEST
        self.y, self.bends = np.zeros(signs.size), np.zeros(signs.size)
        self.upper, self.lower, self._pace, self._steps = np.inf, 0.0, Pace(_VISIBLE), 0
        self.best_w, self.best_y = w, self.y.copy()
        self._flat, self.stiffness, self._centre = _FLAT / (game.scale**2 or 1.0), 1.0, self.best_y
        if not losses.is_logistic:
            band = _FIRST_BAND * (1 if y is None else _NARROWING**2)
            weight = float(losses.weights.sum()) / np.count_nonzero(losses.weights)
            gentle = _STIFFEST_START / (game.scale**2 * weight or 1e-300)
            first = 2.0 if losses.is_squared else 1 / band
            self._recentre(self.y if y is None else y, min(first, gentle))
        self._settle()

    def _search(self, change: Vector, slope: float, curvature: float, accuracy: float) -> float:
        step, passes = line_minimum(
            self._slack, change, self._losses.weights, self._centre, self.stiffness, self._most,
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
            _respond_logistic(self._slack, losses.weights, self._flat, y, self.bends)
            self._loss = losses.unbalanced.conjugate(self._slack)
            self._worth = self._loss - dot(y, self._slack)
        else:
            self._loss, self._worth = _respond(
                self._slack, losses.weights, self._centre, self.stiffness, self._most, y, self.bends
            )
        self._ledger.reduction(self.y.size, 4)

    def _leave_kink(self) -> None:
        """With no free row the loss is flat in the intercept. A kink would block the step."""
        kept = self._losses.weights > 0
        share, signs = (self._centre + self.stiffness * self._slack)[kept], self.signs[kept]
        is_low = share <= 0
        ends = signs * np.where(is_low, share, share - min(self._most, 1.0)) / self.stiffness
        is_below = is_low == (signs > 0)
        if is_below.any() and not is_below.all():
            self._slack -= (ends[is_below].max() + ends[~is_below].min()) / 2 * self.signs

    def _recentre(self, y: Vector, stiffness: float) -> None:
        weights, self.stiffness = self._losses.weights, min(stiffness, self._stiffest)
        self._centre = np.divide(y, weights, np.zeros(y.size), where=weights > 0)
        if self._losses.is_squared:
            self._centre *= 1 - self.stiffness / 2

    def move(self, direction: Vector, change: Vector) -> None:
        """Go to the best point along a direction, which changes X @ w by `change`."""
        if self._losses.has_intercept:  # it follows the free rows' mean, or an offset would block
            followed = self.bends
            if not followed.any():
                self._leave_kink()
                followed = self._losses.weights
            change = change - dot(followed, change) / followed.sum()
        change, self._steps = self.signs * change, self._steps + 1
        slope, curvature = dot(self.w, direction), dot(direction, direction)
        self.w = self.w + self._search(change, slope, curvature, _LINE_ACCURACY) * direction
        self._settle()

    def score(self, pulled: float) -> None:
        """Keep the best bounds, given |X.T (signs y)|^2."""
        size = dot(self.w, self.w) / 2
        self._upper, self._lower = size + self._loss, self._worth - pulled / 2
        upper, w = self._upper, self.w
        may_scale = self._loss and not self._losses.is_logistic
        if may_scale and (worst := float(self._slack.max()) + _ROUNDING) < _NEARLY_HARD:
            upper, w = min(
                (upper, w), (size / (1 - worst) ** 2, w / (1 - worst)), key=lambda pair: pair[0]
            )
        if upper < self.upper:
            self.upper, self.best_w = upper, w
        if self._lower > self.lower:
            self.lower, self.best_y = self._lower, self.y.copy()
        self._pace.record(max(self.upper - self.lower, 0.0))

    @property
    def has_stalled(self) -> bool:
        return self._pace.idle > _PATIENCE

    def tighten(self, gradient_square: float) -> bool:
        """After `score`: narrow the smoothing if that is due. y then changes."""
        from_smoothing = self._upper - self._lower - gradient_square / 2
        is_exact = self._losses.is_squared and self.stiffness == self._stiffest
        if is_exact or self._losses.is_logistic or gradient_square / 2 > from_smoothing:
            return False
        is_easy = self._steps <= 1 and self.stiffness < 1 / _FIRST_BAND
        if self.stiffness < 1 / _FIRST_BAND:  # the gentle start need not move a bound
            self._pace = Pace(_VISIBLE)
        self._recentre(self.y, self.stiffness / (_FAST_NARROWING if is_easy else _NARROWING))
        self._steps = 0
        self._settle()
        return True
