"""The ball oracle (Definition 4.9, Lemma 4.11): Newton steps on the intersection of two balls."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Vector
from ..game import SoftmaxPoint
from ..linalg import LinearSolver
from ..rounding import gamma_n
from .polygon import Point
from .recycling import RecycledQuadratic

SolverFactory = Callable[[SoftmaxPoint], LinearSolver]
"""Builds a solver for the Hessian at a centre."""

_MOST_STEPS = 20
_MOST_HALVINGS = 12


class BallAnswer(NamedTuple):
    point: SoftmaxPoint
    regularisation: float
    """The one asked for, plus the small ball's multiplier."""


def is_accurate(
    point: SoftmaxPoint, step: Vector, regularisation: float, multipliers: Point, accuracy: float
) -> bool:
    """The optimality condition, for a step from the centre to this point."""
    ledger, shift = point.smoothing.ledger, regularisation + multipliers[1]
    residual = ledger.add(point.gradient, shift, step)
    if multipliers[0]:
        residual = ledger.add(residual, multipliers[0], point.x)
    return ledger.norm(residual) <= accuracy * shift * ledger.norm(step)


class BallNewton:
    """Minimises h + regularisation |x - centre|^2 / 2 within `radius` of the centre and |x| <= 1.

    h is Hessian-stable on the small ball, so the centre's Hessian serves for every step. The steps
    are plain and backtracked, and stop once the optimality condition holds to `accuracy` times
    regularisation |x - centre|; any accuracy below 1 is enough for acceleration.
    """

    def __init__(self, solver_at: SolverFactory, radius: float, accuracy: float = 0.9) -> None:
        self.solver_at, self.radius, self.accuracy = solver_at, radius, accuracy
        self._multipliers: Point = (0.0, 0.0)

    def __call__(self, centre: SoftmaxPoint, regularisation: float) -> BallAnswer:
        ledger = centre.smoothing.ledger
        ledger.events["ball-oracle calls"] += 1
        linear = centre.gradient
        quadratic = RecycledQuadratic(
            centre.hessian, self.solver_at(centre), centre.x, self.radius, ledger
        )
        point, step = centre, np.zeros(centre.x.size)
        self._multipliers = (self._multipliers[0], 0.0)
        for _ in range(_MOST_STEPS):
            ledger.events["Newton steps"] += 1
            goal, self._multipliers = quadratic.minimise(
                linear, regularisation, self._multipliers, 0.8 * self.accuracy
            )
            moved = self._backtrack(centre, point, step, goal, regularisation)
            if moved is None:
                break
            point, step = moved
            if is_accurate(point, step, regularisation, self._multipliers, self.accuracy):
                break
            linear = ledger.add(point.gradient, -1, quadratic.hessian(step))
        return BallAnswer(point, regularisation + self._multipliers[1])

    @staticmethod
    def _backtrack(
        centre: SoftmaxPoint, point: SoftmaxPoint, step: Vector, goal: Vector, weight: float
    ) -> tuple[SoftmaxPoint, Vector] | None:
        """The first point from the goal back towards the present one that is no worse."""
        smoothing, ledger = centre.smoothing, centre.smoothing.ledger
        present = point.value + weight * ledger.dot(step, step) / 2
        ceiling = present + gamma_n(0) * abs(present)
        scores = ledger.add(centre.scores, 1, smoothing.A.matvec(goal))
        for _ in range(_MOST_HALVINGS):
            trial = smoothing.at(ledger.add(centre.x, 1, goal), scores)
            if trial.value + weight * ledger.dot(goal, goal) / 2 <= ceiling:
                return trial, goal
            goal, scores = ledger.mix(goal, 0.5, step), ledger.mix(scores, 0.5, point.scores)
        return None
