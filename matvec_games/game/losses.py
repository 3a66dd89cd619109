"""The two domains of a soft margin: the samples' losses for y, and the penalty for x."""

import math

import numpy as np

from .._compiled import dot, kernel, norm
from .._types import Array, Vector
from ..ledger import Ledger
from .domain import Domain, Feature
from .hinge import line_minimum, weighted_quantile

LOSSES = ("squared_hinge", "hinge")
_BALANCED = 1e-14  # the share by which the classes' sums may differ through rounding
_TIED = 1e-12  # of the weight: within this of a flat stretch, the intercept takes its middle


class Penalty(Domain):
    """Any x, at a cost of |x|^2 / 2."""

    holds_origin = True

    def __init__(self, size: int) -> None:
        self.size = size

    def centre(self) -> Vector:
        return np.zeros(self.size)

    def cost(self, z: Vector, length: float) -> float:
        return length**2 / 2

    def support(self, scores: Vector) -> float:
        return norm(scores) ** 2 / 2

    def least(self, v: Vector, length: float, error: float) -> float:
        return -((length + error) ** 2) / 2

    def feasible(self, z: Vector) -> Vector:
        return z

    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        return ledger.multiply(1 / (1 + step), point)

    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        return M / math.sqrt(1 + step)


@kernel
def _total_loss(scores: Vector, signs: Vector, weights: Vector, b: float, squared: bool) -> float:
    total = 0.0
    for i in range(scores.size):
        slack = 1 + scores[i] - signs[i] * b
        slack = slack if slack > 0 else 0.0
        total += weights[i] * slack * (slack if squared else 1.0)
    return total


@kernel
def _survey(y: Vector, signs: Vector, caps: Vector) -> tuple[float, float, int]:
    """Each class's sum, and how many entries lie outside their range."""
    positive, negative, outside = 0.0, 0.0, 0
    for i in range(y.size):
        positive += y[i] if signs[i] > 0 else 0.0
        negative += 0.0 if signs[i] > 0 else y[i]
        outside += (y[i] < 0) | (y[i] > caps[i])
    return positive, negative, outside


class Losses(Domain):
    """The y whose best reply to scores is sum(weights * loss(1 + scores)), for several planes.

    y earns its sum. Under the hinge, 0 <= y <= weights. Under the squared hinge, y >= 0 at a cost
    of sum(y^2 / (4 weights)). With an intercept, each plane's two classes have equal sums.
    `signs` has a row for each plane, and y is those planes' parts, one after another.
    """

    def __init__(self, signs: Array, weights: Vector, loss: str, has_intercept: bool) -> None:
        self.signs, self.weights, self.has_intercept = signs, weights, has_intercept
        self.size, self.is_squared = signs.size, loss == "squared_hinge"
        is_kept = weights > 0
        self.caps = np.where(is_kept, np.inf, 0.0) if self.is_squared else weights
        self.ridges = np.divide(
            0.5 * self.is_squared, weights, np.zeros(weights.size), where=is_kept
        )
        """The second derivative of each row's cost."""

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.soft_margin})

    def _planes(self, z: Vector) -> zip:
        return zip(z.reshape(self.signs.shape), self.signs, strict=True)

    def centre(self) -> Vector:
        return np.zeros(self.size)

    def cost(self, z: Vector, length: float) -> float:
        return sum(self.plane_cost(y) for y, _ in self._planes(z))

    def plane_cost(self, y: Vector) -> float:
        return (dot(y * self.ridges, y) / 2 if self.is_squared else 0.0) - float(y.sum())

    def support(self, scores: Vector) -> float:
        return sum(self.plane_loss(part, signs)[0] for part, signs in self._planes(scores))

    def plane_loss(self, scores: Vector, signs: Vector) -> tuple[float, float]:
        """One plane's least loss, and the intercept that gives it."""
        weights, b = self.weights, 0.0
        if self.has_intercept and self.is_squared:
            b = line_minimum(1 + scores, signs, weights, 0 * scores, 2.0, np.inf, 0.0, 0.0, 0.0)[0]
        elif self.has_intercept:  # the loss's slope is the weight of the kinks below b, less `mass`
            kinks, own, mass = signs * (1 + scores), weights.copy(), dot(weights, (1 + signs) / 2)
            ends = (weighted_quantile(kinks, own, mass * (1 + side * _TIED)) for side in (-1, 1))
            b = sum(ends) / 2
        return _total_loss(scores, signs, weights, b, self.is_squared), b

    def feasible(self, z: Vector) -> Vector:
        parts = [(y, self.plane_feasible(y, signs)) for y, signs in self._planes(z)]
        return z if all(old is new for old, new in parts) else np.concatenate([p[1] for p in parts])

    def plane_feasible(self, y: Vector, signs: Vector) -> Vector:
        positive, negative, outside = _survey(y, signs, self.caps)
        if outside:
            return self.plane_feasible(np.clip(y, 0, self.caps), signs)
        least = min(positive, negative)
        if not self.has_intercept or abs(positive - negative) <= _BALANCED * least:
            return y
        return y * np.where(signs > 0, least / (positive or 1), least / (negative or 1))

    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        shrink, parts = 1 / (1 + step * self.ridges), []
        for y, signs in self._planes(point + step):
            b = _balancing_shift(y, signs, shrink, self.caps) if self.has_intercept else 0.0
            parts.append(np.clip((y - b * signs) * shrink, 0, self.caps))
        ledger.reduction(self.size, 4)
        return np.concatenate(parts)

    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        root, blocks = (1 + step * self.ridges) ** -0.5, []
        for (y, signs), part in zip(self._planes(z), np.split(M, len(self.signs)), strict=True):
            is_free = (y > 0) & (y < self.caps)
            block, along = root[is_free, None] * part[is_free], (root * signs)[is_free]
            if self.has_intercept and along.size:
                block -= np.outer(along, along @ block / (along @ along))
            blocks.append(block)
        return np.vstack(blocks)


def _balancing_shift(y: Vector, signs: Vector, shrink: Vector, caps: Vector) -> float:
    """The b for which clip((y - b signs) shrink, 0, caps) has equal sums in both classes."""
    kept = caps > 0
    y, signs, shrink, caps = y[kept], signs[kept], shrink[kept], caps[kept]
    if np.isinf(caps).any():
        return line_minimum(y, signs, shrink, 0 * y, 1.0, np.inf, 0.0, 0.0, 0.0)[0]
    return line_minimum(y / caps, signs / caps, caps**2, 0 * y, 1.0, 1.0, 0.0, 0.0, 0.0)[0]
