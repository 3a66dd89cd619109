"""The game inside the span, which Newton's method solves for no product.

The isotropic player's point is u, and the other's z. With u = centre + span.point(q), the model is

    min over q of  round(u) + max over z of (z . (M u) - cost(z) - weight |z - anchor|^2 / 2)

where M is A if x is isotropic, and -A.T if y is.
"""

import copy
import math
from typing import Any

import numpy as np

from ...._compiled import dot, norm
from ...._types import Array, Vector
from ....costs.base import Cost, Isotropic
from ....linalg.triangular import cholesky_solve, regularised_cholesky
from ....rounding import LAST_DIGITS
from ...curvature import Curvature
from ..span import Span

_LINE_ACCURACY, _MOST_TRIALS = 0.2, 40
_EDGE = 4.0  # the stiffness of a ball's edge, in multipliers for each radius
_APPROACH = 0.6  # of the residual
_SOFTENING = 0.3  # of the stiffness, in a step that went well
_CORNER = 1e-3  # of |u|: a length's kink at 0 is rounded off over this much


class Radial:
    """The part of an isotropic cost that depends on r = |u - centre|, made smooth.

    A ball's edge is met through an augmented Lagrangian. A slope is a bound on the residual, which
    the model thinks is easy to meet. So it is approached by degrees, as a falling lasso weight.
    """

    def __init__(self, isotropic: Isotropic, gradient_norm: float, length: float) -> None:
        """`gradient_norm` is the first gradient's length, and `length` is a guess at r."""
        self._isotropic, self._corner = isotropic, _CORNER * length
        self._has_slope = not isotropic.stiffness and isotropic.radius == math.inf
        self._slope = max(isotropic.slope, _APPROACH * gradient_norm * self._has_slope)
        self._multiplier = self._gradient_norm = (
            gradient_norm if isotropic.radius < math.inf else 0.0
        )
        self._least = _SOFTENING * self._slope / length * self._has_slope

    def derivatives(self, r: float) -> tuple[float, float]:
        """The slope over r, and the second derivative."""
        isotropic, soft = self._isotropic, math.hypot(r, self._corner)
        along = across = isotropic.stiffness
        if self._slope:
            across += self._slope / soft
            along += self._slope * (self._corner / soft) ** 2 / soft
            if across < self._least:
                across = along = self._least
        if self._gradient_norm:
            edge = _EDGE * self._gradient_norm / isotropic.radius
            if (force := self._multiplier + edge * (r - isotropic.radius)) > 0:
                across, along = across + force / r, along + edge
        return across, along

    def stiffness(self, r: float) -> float:
        """About the curvature across u, and never 0."""
        return max(self.derivatives(r)[0], self._gradient_norm / self._isotropic.radius) or 1.0

    def settle(self, r: float, gradient_norm: float, is_trusted: bool) -> None:
        """Remove the smoothing's bias after a solve, given the norm of the best gradient."""
        if self._has_slope:
            self._least = self.derivatives(r)[0] * (_SOFTENING if is_trusted else 1.0)
            self._slope = max(self._isotropic.slope, _APPROACH * (gradient_norm or self._slope))
        self._corner = max(_CORNER * r, self._corner / 10)
        if self._gradient_norm:
            self._multiplier = r * (self.derivatives(r)[0] - self._isotropic.stiffness)
            self._gradient_norm = max(self._multiplier, self._gradient_norm / 3, 1e-150)


class Model:
    """`signs` turn the span's products into M's, and `base` is M @ centre."""

    def __init__(
        self, span: Span, cost: Cost, signs: Any, base: Any, radial: Radial, q: Vector,
        anchor: Vector, weight: float,
    ) -> None:  # fmt: skip
        self._span, self.cost, self.signs, self._base, self.radial = span, cost, signs, base, radial
        self.anchor, self.weight, self._stiffness = anchor, weight, 0.0
        self.rebase(q)
        self.r = span.length(q)

    def settle(self, gradient_norm: float, is_trusted: bool = True) -> None:
        """The weight follows the stiffness, since their product is what A's curvature sets."""
        self.radial.settle(self.r, gradient_norm, is_trusted)
        stiffness = self.radial.stiffness(self.r)
        self.weight *= (self._stiffness or stiffness) / stiffness
        self._stiffness = stiffness

    def branch(self) -> "Model":
        """A copy to experiment on."""
        other = copy.copy(self)
        other.curvature, other.radial = self.curvature.copy(), copy.copy(self.radial)
        return other

    def rebase(self, q: Vector) -> None:
        """Follow the span to new coordinates."""
        self.q, self.curvature = q, Curvature(self._span, (self._span.width, self._span.size))
        self.refresh()

    def refresh(self) -> None:
        self.scores = self.signs * self._span.image(self.q) + self._base
        self._longest = norm(self.q)

    def _reply(self, scores: Vector) -> Vector:
        self._span.ledger.reduction(scores.size, 4)
        return self.cost.prox(self.anchor + scores * (1 / self.weight), 1 / self.weight)

    def solve(self, linear: Vector, accuracy: float, most_steps: int) -> bool:
        """Until the gradient is `accuracy` beside z's move from its anchor.

        `linear` holds the inner products of the isotropic cost's linear term with the span.
        """
        span = self._span
        self.q = span.padded(self.q)
        if 100 * norm(self.q) < self._longest:  # the scores still hold a longer q's rounding
            self.refresh()
        self.z = self._reply(self.scores)
        for steps in range(most_steps + 1):
            self.inner = linear + span.times(self.signs * self.z)
            outward = span.metric @ self.q
            self.r = math.sqrt(max(dot(outward, self.q), 0.0))
            across, along = self.radial.derivatives(self.r)
            gradient = across * outward + self.inner
            moved = (self.weight * self.radial.stiffness(self.r)) ** 0.5 * norm(
                self.z - self.anchor
            )
            if norm(gradient) <= max(accuracy * moved, 1e-13 * norm(self.inner)):
                return True
            if steps == most_steps:
                break
            span.check_time()
            direction = self._direction(gradient, outward, across, along)
            if not self._move(direction, dot(gradient, direction), outward):
                break
        return False

    def hessian(self) -> Array:
        """Of the other player's term."""
        span, step = self._span, 1 / self.weight
        jacobian = self.cost.jacobian(self.anchor + step * self.scores, step)
        span.update(self.curvature)
        self.curvature.follow(jacobian.diagonal, 0.1 if jacobian.correction is None else 1e-9)
        return (
            self.curvature.gram + jacobian.flipped(self.signs).beyond_diagonal(span.products)
        ) * step

    def _direction(self, gradient: Vector, outward: Vector, across: float, along: float) -> Vector:
        hessian = self.hessian()
        ridge = LAST_DIGITS * np.abs(
            self.curvature.gram.diagonal() / self.weight + hessian.diagonal()
        )
        hessian += max(across, 1e-3 * self.radial.stiffness(self.r)) * self._span.metric
        if along != across and self.r:
            hessian += np.outer(outward * ((along - across) / self.r**2), outward)
        if (factor := regularised_cholesky(hessian, ridge, self._span.ledger)) is not None:
            return -cholesky_solve(factor, gradient)
        return -gradient / self.radial.stiffness(self.r)

    def _move(self, direction: Vector, first_slope: float, outward: Vector) -> bool:
        """Go to where the slope along the direction nearly vanishes."""
        if not first_slope < 0:
            return False
        change = self.signs * self._span.image(direction)
        cross, square = dot(outward, direction), self._span.length(direction) ** 2
        first_force = self.radial.derivatives(self.r)[0] * cross
        step, low, high, old = 1.0, (0.0, first_slope), (math.inf, 0.0), self.z
        for trial in range(_MOST_TRIALS):
            z = self._reply(scores := self.scores + step * change)
            r = math.sqrt(max(self.r**2 + step * (2 * cross + step * square), 0.0))
            force = self.radial.derivatives(r)[0] * (cross + step * square)
            slope = first_slope + (force - first_force) + dot(z - old, change)
            if abs(slope) <= _LINE_ACCURACY * -first_slope or trial == _MOST_TRIALS - 1:
                break
            low, high = (low, (step, slope)) if slope > 0 else ((step, slope), high)
            if high[0] == math.inf:
                step *= min(first_slope / min(first_slope - slope, 1e-3 * first_slope), 10)
            else:  # a secant, which must not cling to an end where the slope has a kink
                share = low[1] / (low[1] - high[1])
                step = low[0] + (high[0] - low[0]) * min(
                    max(share, 0.5 - 0.45 / (1 + trial // 3)), 0.9
                )
        self.q, self.scores, self.z = self.q + step * direction, scores, z
        self._longest = max(self._longest, norm(self.q))
        return True
