"""The dual of a soft margin's loss, or of a batch of them, with or without an intercept."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._compiled import dot, kernel
from .._types import Array, Vector
from ..rounding import NEGLIGIBLE, UNIT, Error, exact_sums, gamma_n, sum_above
from .base import Cost, flat
from .hinge import Hinge, SquaredHinge
from .jacobian import Jacobian
from .logistic import Logistic, softplus
from .row_weights import RowWeights, constrained_jacobian
from .searches import line_minimum, weighted_quantile
from .stack import Stack

LOSSES = {"squared_hinge": SquaredHinge, "hinge": Hinge, "logistic": Logistic}


@kernel
def _hinge_loss(scores: Vector, signs: Vector, weights: Vector, b: Vector, squared: bool) -> float:
    """`b` has an intercept for each of the equally long parts."""
    total, size = 0.0, scores.size // b.size
    for k in range(b.size):
        for i in range(np.uint64(k * size), np.uint64((k + 1) * size)):
            slack = 1 + scores[i] - signs[i] * b[k]
            slack = slack if slack > 0 else 0.0
            total += weights[i] * slack * (slack if squared else 1.0)
    return total


@kernel
def _intercepts(
    scores: Array, signs: Array, weights: Array, squared: bool, logistic: bool
) -> Array:
    found, zeros = np.zeros(len(scores)), np.zeros(scores.shape[1])
    for k in range(found.size):
        own, slack = weights[k], scores[k] + (0.0 if logistic else 1.0)
        if squared or logistic:
            penalty, most = (2.0, np.inf) if squared else (1.0, 1.0)
            line = slack, signs[k], own, zeros, penalty, most, logistic
            found[k] = line_minimum(*line, 0.0, 0.0, 0.0)[0]
        else:  # the slope is the weight of the kinks below b, less `mass`
            mass = dot(own, (1 + signs[k]) / 2)
            found[k] = weighted_quantile(signs[k] * slack, own.copy(), mass, NEGLIGIBLE * mass)
    return found


class SampleWeights(RowWeights):
    """The conjugate of sum(weights * loss(1 + scores)), for y >= 0.

    Under the hinge it is -sum(y), for y <= weights. The squared hinge has no cap, and adds
    sum(y^2 / (4 weights)). The logistic loss is log(1 + exp(scores)), whose conjugate is the
    entropy of y / weights. With an intercept, the two classes have equal sums.

    With a row of `signs` for each, it is a batch of `count` soft margins, one after another in y.
    Each has its own intercept, and its own entry in a bound.
    """

    def __init__(self, signs: Array, weights: Array, loss: str, has_intercept: bool) -> None:
        self.count, self.signs = len(np.atleast_2d(signs)), signs.ravel()
        self.weights = weights = (weights + np.zeros(signs.shape)).ravel()
        self.loss, self.has_intercept = loss, has_intercept
        self.balance = self.signs if has_intercept else None
        self.is_squared, self.is_logistic = loss == "squared_hinge", loss == "logistic"
        self.has_smooth_conjugate, is_kept = loss != "hinge", weights > 0
        self.caps = np.where(is_kept, np.inf, 0.0) if self.is_squared else weights
        self.ridges = np.divide(0.5 * self.is_squared, weights, 0 * weights, where=is_kept)
        """The second derivative of each row's cost, under either hinge."""

    def _rows(self, z: Vector) -> Array:
        return z.reshape(self.count, -1)

    def _sum_above(self, terms: Vector) -> Any:
        return sum_above(terms if self.count == 1 else self._rows(terms).T)

    @cached_property
    def members(self) -> list["SampleWeights"]:
        rows = zip(self._rows(self.signs), self._rows(self.weights), strict=True)
        return [SampleWeights(*row, self.loss, self.has_intercept) for row in rows]

    @cached_property
    def _stacked(self) -> Cost:
        return Stack((member.signs.size, member) for member in self.members)

    @cached_property
    def unbalanced(self) -> Cost:
        return self._with(has_intercept=False, balance=None)

    @cached_property
    def _each(self) -> Any:
        """The entries' own costs, which know neither labels nor balance."""
        return LOSSES[self.loss](-1, self.weights).dual

    def start(self, size: int) -> Vector:
        return np.zeros(size)

    def nominal(self, y: Vector) -> float:
        if self.is_logistic:
            return float(self._each.nominal(y))
        return (dot(y * self.ridges, y) / 2 if self.is_squared else 0.0) - float(y.sum())

    def bound(self, z: Vector, error: Error) -> Any:
        if np.any(error.entries) or not self._is_in_box(z):
            return math.inf
        if self.is_logistic:
            cost = self._sum_above(self._each.largest_terms(z, 0.0))
        else:
            cost = sum_above([self._sum_above(z * self.ridges * z) / 2, self._sum_above(-z)])
        # Scaling one class down would restore the balance, and lose that share of its objective.
        cost = cost + 2 * self._imbalance(z) * np.maximum(self._rows(z).sum(axis=1), -cost)
        return cost.item() if self.count == 1 else cost

    def _intercepts(self, scores: Vector) -> Vector:
        if not self.has_intercept:
            return np.zeros(self.count)
        scores, signs, weights = map(self._rows, (scores, self.signs, self.weights))
        return _intercepts(scores, signs, weights, self.is_squared, self.is_logistic)

    def intercept(self, scores: Vector) -> Any:
        found = self._intercepts(scores)
        return found.item() if self.count == 1 else found

    def _shifted(self, s: Vector) -> Vector:
        if not self.has_intercept:
            return s
        return s - (self._intercepts(s)[:, None] * self._rows(self.signs)).ravel()

    def conjugate(self, s: Vector) -> float:
        if self.is_logistic:
            return dot(self.weights, softplus(self._shifted(s)))
        return _hinge_loss(s, self.signs, self.weights, self._intercepts(s), self.is_squared)

    def conjugate_gradient(self, s: Vector) -> Vector:
        return np.asarray(self._each.dual.gradient(self._shifted(s)))

    def conjugate_bound(self, s: Vector, error: Error) -> Any:
        s = self._shifted(s)
        worst = s + (error.entries + 4 * UNIT * np.abs(s))
        losses = softplus(worst) if self.is_logistic else np.maximum(1 + worst, 0)
        return self._sum_above(self.weights * losses * (losses if self.is_squared else 1.0))

    def _is_in_box(self, y: Vector) -> bool:
        return not (y.min() < 0 or (y > self.caps).any())

    def feasible(self, y: Vector) -> Vector:
        if not self._is_in_box(y):
            y = np.clip(y, 0, self.caps)
        if not self.has_intercept:
            return y
        sums = np.array([exact_sums(self._rows(y * (self.signs == side))) for side in (1, -1)])
        least = sums.min(axis=0)
        if not (is_off := np.abs(sums[0] - sums[1]) > gamma_n(8) * least).any():
            return y
        factors = np.divide(least, sums, np.ones_like(sums), where=is_off & (sums > 0))
        return y * np.where(self._rows(self.signs) > 0, *factors[:, :, None]).ravel()

    def _imbalance(self, y: Vector) -> Vector:
        """For each soft margin, a share of y that is enough to make its classes' sums equal."""
        if not self.has_intercept:
            return np.zeros(self.count)
        Y, misses = self._rows(y), np.abs(exact_sums(self._rows(y * self.signs)))
        totals = np.where(misses > 0, Y.sum(axis=1), 1)
        return np.asarray(4 * misses / totals + gamma_n(Y.shape[1]) ** 2)

    def infeasibility(self, y: Vector) -> Vector:
        return np.asarray((self._rows(y) * self._imbalance(y)[:, None]).ravel())

    def _balanced(self, v: Vector, step: float) -> Vector:
        """v - b signs, for the b at which the prox leaves equal sums in both classes."""
        if not self.has_intercept:
            return v
        kept, unit = self.caps > 0, 1.0
        y, signs, caps = (v + step)[kept], self.signs[kept], self.caps[kept]
        if self.is_logistic:
            unit = step + float(caps.mean())  # of b, whichever of the two terms curves more
            line = v[kept] / step, signs * (unit / step), caps, caps / step, 1.0, 1.0
        elif self.is_squared:
            line = y, signs, 1 / (1 + step * self.ridges[kept]), 0 * y, 1.0, np.inf
        else:
            line = y / caps, signs / caps, caps**2, 0 * y, 1.0, 1.0
        return v - unit * line_minimum(*line, self.is_logistic, 0.0, 0.0, 0.0)[0] * self.signs

    def prox(self, v: Vector, step: float) -> Vector:
        if self.count > 1:
            return self._stacked.prox(v, step)
        return np.asarray(self._each.prox(self._balanced(flat(v), step), step))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        if self.count > 1:
            return self._stacked.jacobian(v, step)
        slopes = self._each.jacobian(self._balanced(v, step), step).diagonal
        if self.has_intercept and slopes.any():
            return constrained_jacobian(slopes, self.signs[None])
        return Jacobian(slopes)

    def part(self, kept: Array) -> Cost | None:
        return self.on_samples(kept) if self.count == 1 else None

    def on_samples(self, kept: Array) -> Cost | None:
        """Each soft margin on these of its samples, unless that leaves a class without weight."""
        signs, weights = self._rows(self.signs)[:, kept], self._rows(self.weights)[:, kept]
        if not all((weights * (signs == side)).any(axis=1).all() for side in (1, -1)):
            return None
        return SampleWeights(signs, weights, self.loss, self.has_intercept)
