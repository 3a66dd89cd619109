"""The two-ball quadratic at one centre, with every linear solve recycled across shifts."""

import numpy as np

from .._types import Array, LinearMap, Vector
from ..ledger import Ledger
from ..linalg import LinearSolver
from .polygon import Point
from .two_ball import Diagonal, TwoBallStep, two_ball_quadratic

_MOST_SOLVES = 30
MULTIPLIER_TOLERANCE = 1e-3


class RecycledQuadratic:
    """Searches the Lagrange multipliers on the span of the solves made at this centre.

    Each trial of the multipliers would otherwise cost three solves. Here a solve is made only
    when the residual of the optimality condition, measured in the whole space, is too large.
    """

    def __init__(
        self,
        hessian: LinearMap,
        solver: LinearSolver,
        centre: Vector,
        radius: float,
        ledger: Ledger,
    ) -> None:
        self._hessian, self._solver, self._ledger = hessian, solver, ledger
        self._centre, self._radius = centre, radius
        self._basis: Array = np.empty((0, centre.size))
        self._images: Array = np.empty((0, centre.size))
        self._may_touch_sphere = ledger.norm(centre) + radius > 1
        if self._may_touch_sphere:
            self._add(centre)

    def _add(self, direction: Vector) -> bool:
        ledger, before = self._ledger, self._ledger.norm(direction)
        for _ in range(2 if len(self._basis) else 0):
            overlap = ledger.apply(self._basis, direction)
            direction = ledger.add(direction, -1, ledger.apply(self._basis.T, overlap))
        length = ledger.norm(direction) if len(self._basis) else before
        if length <= 1e-9 * before:
            return False
        direction = ledger.multiply(1 / length, direction)
        self._images = np.vstack([self._images, self._hessian(direction)])
        self._basis = np.vstack([self._basis, direction])
        return True

    def hessian(self, step: Vector) -> Vector:
        """The Hessian times a combination of earlier answers, at no product."""
        return self._ledger.apply(self._images.T, self._ledger.apply(self._basis, step))

    def minimise(
        self, gradient: Vector, regularisation: float, guess: Point, tolerance: float
    ) -> TwoBallStep:
        """As `two_ball_quadratic`, to a residual of `tolerance` times (shift times step)."""
        ledger = self._ledger
        found = TwoBallStep(np.zeros(gradient.size), (guess[0] * self._may_touch_sphere, guess[1]))
        for _ in range(_MOST_SOLVES):
            residual, length = gradient, 0.0
            if len(self._basis):
                weights, multipliers = self._on_span(gradient, regularisation, found.multipliers)
                found = TwoBallStep(ledger.apply(self._basis.T, weights), multipliers)
                residual = ledger.add(gradient, 1, ledger.apply(self._images.T, weights))
                residual = ledger.add(residual, regularisation + sum(multipliers), found.step)
                length = ledger.norm(weights)
            unit, small = found.multipliers
            shift = regularisation + unit + small
            if unit:
                residual = ledger.add(residual, unit, self._centre)
            if ledger.norm(residual) <= tolerance * (regularisation + small) * length:
                break
            ledger.events["linear solves"] += 1
            if not self._add(self._solver.solve(residual, shift, tolerance)):
                break
        return found

    def _on_span(self, gradient: Vector, regularisation: float, guess: Point) -> TwoBallStep:
        """The best step in the span, as weights of the basis."""
        ledger, size = self._ledger, len(self._basis)
        values, rotation = np.linalg.eigh(self._basis @ self._images.T)
        ledger.product(size * self._basis.size, gradient.size)
        ledger.eigendecomposition(size)
        ledger.elementwise(size, 2)
        # Away from the sphere the unit ball is slack, as it is around the origin.
        centre = np.zeros(size)
        if self._may_touch_sphere:
            centre = ledger.apply(self._basis, self._centre)
        step, multipliers = two_ball_quadratic(
            Diagonal(np.maximum(values, 0), ledger),
            ledger.apply(rotation.T, ledger.apply(self._basis, gradient)),
            ledger.apply(rotation.T, centre),
            self._radius,
            regularisation,
            tolerance=MULTIPLIER_TOLERANCE,
            guess=guess,
            ledger=ledger,
        )
        return TwoBallStep(ledger.apply(rotation, step), multipliers)
