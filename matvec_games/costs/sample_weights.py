"""What the samples' weights cost in a soft margin, with or without an intercept."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._compiled import dot, kernel
from .._types import Array, Vector
from ..rounding import UNIT, Error, exact_sum, share, sum_above
from .base import SLACK, Cost, flat
from .hinge import Hinge, SquaredHinge
from .jacobian import Jacobian
from .logistic import Logistic, softplus
from .searches import line_minimum, weighted_quantile

LOSSES = {"squared_hinge": SquaredHinge, "hinge": Hinge, "logistic": Logistic}
_TIED = 1e-12  # of the weight: within this of a flat stretch, the intercept takes its middle


@kernel
def _total_loss(scores: Vector, signs: Vector, weights: Vector, b: float, squared: bool) -> float:
    total = 0.0
    for i in range(scores.size):
        slack = 1 + scores[i] - signs[i] * b
        slack = slack if slack > 0 else 0.0
        total += weights[i] * slack * (slack if squared else 1.0)
    return total


def _root(*line: Any) -> float:
    """Where the losses alone are least along a line, to the last digits."""
    return line_minimum(*line, 0.0, 0.0, 0.0)[0]  # type: ignore[call-arg]


class SampleWeights(Cost):
    """The y >= 0 whose best reply to scores is worth sum(weights * loss(1 + scores)).

    y earns its sum. Under the hinge, y <= weights. Under the squared hinge, it pays
    sum(y^2 / (4 weights)). The logistic loss is log(1 + exp(scores)), and its y earns the entropy
    of y / weights instead. With an intercept, the two classes have equal sums.
    """

    def __init__(self, signs: Vector, weights: Vector, loss: str, has_intercept: bool) -> None:
        self.signs, self.weights, self.loss = signs, weights, loss
        self.has_intercept, self.balance = has_intercept, signs if has_intercept else None
        self.is_squared, self.is_logistic = loss == "squared_hinge", loss == "logistic"
        is_kept = weights > 0
        self.caps = np.where(is_kept, np.inf, 0.0) if self.is_squared else weights
        self.ridges = np.divide(0.5 * self.is_squared, weights, 0 * weights, where=is_kept)
        """The second derivative of each row's cost, under either hinge."""

    def for_signs(self, signs: Vector) -> "SampleWeights":
        """The same losses under other labels."""
        balance = signs if self.has_intercept else None
        return self._with(signs=signs, balance=balance, _each=self._each)

    @cached_property
    def unbalanced(self) -> Cost:
        return self._with(has_intercept=False, balance=None)

    @cached_property
    def _each(self) -> Cost:
        """The entries' own costs, which know neither labels nor balance."""
        return LOSSES[self.loss](-1, self.weights).dual

    def start(self, size: int) -> Vector:
        return np.zeros(size)

    def value(self, z: Vector) -> float:
        y = self.feasible(z := flat(z))
        if y is not z and np.abs(y - z).max() > SLACK * np.abs(z).max():
            return math.inf
        return self.nominal(y)

    def nominal(self, y: Vector) -> float:
        if self.is_logistic:
            return self._each.nominal(y)
        return (dot(y * self.ridges, y) / 2 if self.is_squared else 0.0) - float(y.sum())

    def bound(self, z: Vector, error: Error) -> float:
        if np.any(error.entries) and self.has_intercept:
            return math.inf
        if self.is_logistic or np.any(error.entries) or not self._is_in_box(z):
            cost = self._each.bound(z, error)
        else:
            cost = sum_above([sum_above(z * self.ridges * z) / 2, sum_above(-z)])
        # Scaling one class down would restore the balance, and lose that share of what it earns.
        return cost + 2 * self._imbalance(z) * max(float(z.sum()), -cost)

    def intercept(self, scores: Vector) -> float:
        signs, weights = self.signs, self.weights
        if not self.has_intercept:
            return 0.0
        if self.is_logistic:
            return _root(scores, signs, weights, 0 * scores, 1.0, 1.0, True)
        if self.is_squared:
            return _root(1 + scores, signs, weights, 0 * scores, 2.0, np.inf, False)
        # The loss's slope is the weight of the kinks below b, less `mass`.
        kinks, own, mass = signs * (1 + scores), weights.copy(), dot(weights, (1 + signs) / 2)
        return weighted_quantile(kinks, own, mass, _TIED * mass)

    def conjugate(self, s: Vector) -> float:
        b = self.intercept(s)
        if self.is_logistic:
            return dot(self.weights, softplus(s - b * self.signs if b else s))
        return _total_loss(s, self.signs, self.weights, b, self.is_squared)

    def _is_in_box(self, y: Vector) -> bool:
        return not (y.min() < 0 or (y > self.caps).any())

    def _sums(self, y: Vector) -> tuple[float, float]:
        return exact_sum(y * (self.signs > 0)), exact_sum(y * (self.signs < 0))

    def feasible(self, y: Vector) -> Vector:
        if not self._is_in_box(y):
            y = np.clip(y, 0, self.caps)
        if not self.has_intercept:
            return y
        positive, negative = self._sums(y)
        least = min(positive, negative)
        if abs(positive - negative) <= share(8) * least:
            return y
        return y * np.where(self.signs > 0, least / (positive or 1), least / (negative or 1))

    def _imbalance(self, y: Vector) -> float:
        """A share of y that is enough to make the classes' sums exactly equal."""
        if not (self.has_intercept and (total := float(y.sum()))):
            return 0.0
        return 4 * abs(exact_sum(y * self.signs)) / total + share(y.size) ** 2

    def slip(self, y: Vector) -> Vector | float:
        return y * self._imbalance(y) if self.has_intercept else 0.0

    def _balanced(self, v: Vector, step: float) -> Vector:
        """v - b signs, for the b at which the step leaves equal sums in both classes."""
        if not self.has_intercept:
            return v
        kept = self.caps > 0
        y, signs, caps = (v + step)[kept], self.signs[kept], self.caps[kept]
        if self.is_logistic:
            unit = step + float(caps.mean())  # of b, whichever of the two terms curves more
            change = signs * (unit / step)
            b = unit * _root(v[kept] / step, change, caps, caps / step, 1.0, 1.0, True)
        elif self.is_squared:
            shrink = 1 / (1 + step * self.ridges[kept])
            b = _root(y, signs, shrink, 0 * y, 1.0, np.inf, False)
        else:
            b = _root(y / caps, signs / caps, caps**2, 0 * y, 1.0, 1.0, False)
        return v - b * self.signs

    def prox(self, v: Vector, step: float) -> Vector:
        return self._each.prox(self._balanced(flat(v), step), step)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        slopes = self._each.jacobian(self._balanced(v, step), step).diagonal
        if not (self.has_intercept and (total := float(slopes.sum()))):
            return Jacobian(slopes)
        return Jacobian(slopes, (slopes * self.signs)[None] / math.sqrt(total))

    def part(self, kept: Array) -> Cost | None:
        signs, weights = self.signs[kept], self.weights[kept]
        if not (weights[signs > 0].any() and weights[signs < 0].any()):
            return None
        return SampleWeights(signs, weights, self.loss, self.has_intercept)

    def _make_dual(self) -> Cost:
        return _TotalLoss(self)


class _TotalLoss(Cost):
    """The samples' losses at the best intercept."""

    def __init__(self, of: SampleWeights) -> None:
        self._of, self.is_smooth = of, of.loss != "hinge"

    def _shifted(self, s: Vector) -> Vector:
        return s - self._of.intercept(s) * self._of.signs if self._of.has_intercept else s

    def value(self, s: Vector) -> float:
        return self._of.conjugate(flat(s))

    def gradient(self, s: Vector) -> Vector:
        return self._of._each.dual.gradient(self._shifted(s))

    def prox(self, v: Vector, step: float) -> Vector:
        return (v := flat(v)) - step * self._of.prox(v / step, 1 / step)

    def bound(self, s: Vector, error: Error) -> float:
        of, s = self._of, self._shifted(s)
        worst = s + (error.entries + 4 * UNIT * np.abs(s))  # every loss rises with its score
        losses = softplus(worst) if of.is_logistic else np.maximum(1 + worst, 0)
        return sum_above(of.weights * losses * (losses if of.is_squared else 1.0))

    def _make_dual(self) -> Cost:
        return self._of._with()


def sample_weights(costs: list[Cost]) -> list[SampleWeights]:
    """For the solvers that are only ever given these."""
    return cast(list[SampleWeights], costs)
