"""A ball oracle that pays for curvature, and then for a sketch, only when cheaper steps fail."""

import numpy as np

from .._types import Vector
from ..game import SoftmaxPoint
from ..ledger import Ledger
from ..linalg import FlexibleCG, LinearSolver, NotConverging
from .newton import BallAnswer, BallNewton, is_accurate
from .polygon import Point
from .recycling import MULTIPLIER_TOLERANCE
from .reuse import SampleReuse
from .two_ball import Diagonal, two_ball_quadratic

_GRADIENT_STEPS = 4
_BACKOFF = 8  # centres at which gradient steps are not tried, after they have failed
_CHAIN_COST = 8  # products that a call takes with a good sketch
_CG_PATIENCE = 200


class PlainCG:
    """Conjugate gradients on a centre's Hessian, with no sketch."""

    def __init__(self, centre: SoftmaxPoint) -> None:
        ledger = centre.smoothing.ledger
        self._solver = FlexibleCG(
            centre.hessian, Diagonal(0.0, ledger), ledger=ledger, patience=_CG_PATIENCE
        )

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        try:
            return self._solver.solve(b, shift, tolerance)
        except NotConverging as failure:  # rounding is to blame; this is still a descent direction
            return failure.x if failure.x.any() else b / shift


class FrugalBall:
    """Tries gradient steps, then Newton steps by plain CG, and keeps count of what those cost.

    Once they have cost a sketch more than the sketched chain would have, it draws the sketch. So a
    run never spends much more than twice what the paper's oracle would.
    """

    def __init__(self, sketches: SampleReuse, radius: float, accuracy: float) -> None:
        self._sketches, self._radius, self._accuracy = sketches, radius, accuracy
        self._newton = BallNewton(self._solver_at, radius, accuracy)
        self._excess, self._backoff, self._curvature = 0, 0, 0.0
        self._multipliers: Point = (0.0, 0.0)

    @property
    def _is_sketching(self) -> bool:
        return self._excess > self._sketches.price

    def _solver_at(self, centre: SoftmaxPoint) -> LinearSolver:
        return self._sketches(centre) if self._is_sketching else PlainCG(centre)

    def __call__(self, centre: SoftmaxPoint, regularisation: float) -> BallAnswer:
        if self._is_sketching:
            return self._newton(centre, regularisation)
        ledger, answer = centre.smoothing.ledger, None
        before, self._backoff = _products(ledger), self._backoff - 1
        if self._backoff < 0 and (answer := self._by_gradients(centre, regularisation)) is None:
            self._backoff = _BACKOFF
        answer = answer or self._newton(centre, regularisation)
        self._excess = max(0, self._excess + _products(ledger) - before - _CHAIN_COST)
        return answer

    def _by_gradients(self, centre: SoftmaxPoint, regularisation: float) -> BallAnswer | None:
        """Steps under a Hessian that is a multiple of the identity (Barzilai and Borwein)."""
        smoothing, ledger = centre.smoothing, centre.smoothing.ledger
        point, step = centre, np.zeros(centre.x.size)
        for _ in range(_GRADIENT_STEPS):
            ledger.events["gradient steps"] += 1
            linear = ledger.add(point.gradient, -self._curvature, step)
            goal, self._multipliers = two_ball_quadratic(
                Diagonal(self._curvature, ledger), linear, centre.x, self._radius, regularisation,
                tolerance=MULTIPLIER_TOLERANCE, guess=self._multipliers, ledger=ledger,
            )  # fmt: skip
            scores = ledger.add(centre.scores, 1, smoothing.A.matvec(goal))
            last, move = point, ledger.add(goal, -1, step)
            point, step = smoothing.at(ledger.add(centre.x, 1, goal), scores), goal
            if squared := ledger.dot(move, move):
                self._curvature = (
                    max(ledger.dot(ledger.add(point.gradient, -1, last.gradient), move), 0)
                    / squared
                )
            if is_accurate(point, step, regularisation, self._multipliers, self._accuracy):
                ledger.events["ball-oracle calls"] += 1
                return BallAnswer(point, regularisation + self._multipliers[1])
        return None


def _products(ledger: Ledger) -> int:
    return ledger.total.forward + ledger.total.adjoint + ledger.total.replayed
