"""Section 4.1: a quadratic on the intersection of two balls, through its two multipliers."""

import math
from typing import NamedTuple

from .._types import Vector
from ..ledger import Ledger
from ..linalg import LinearSolver
from .polygon import Point, Polygon

_NEWTON_RUN = 8  # Newton steps in a row before a centroid, which keeps the cutting-plane rate
_MOST_STEPS = 400


class TwoBallStep(NamedTuple):
    step: Vector
    multipliers: Point
    """For the unit ball and the small ball: twice the paper's, as they enter the shift."""


class Diagonal:
    """A solver for a diagonal matrix, or for a multiple of the identity."""

    def __init__(self, values: Vector | float, ledger: Ledger) -> None:
        self._values, self._ledger = values, ledger

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        self._ledger.elementwise(b.size, 1 if isinstance(self._values, float) else 2)
        return b / (self._values + shift)


def two_ball_quadratic(
    solver: LinearSolver,
    gradient: Vector,
    centre: Vector,
    radius: float,
    regularisation: float,
    *,
    tolerance: float = 1e-8,
    guess: Point = (0.0, 0.0),
    ledger: Ledger | None = None,
) -> TwoBallStep:
    """Proposition 4.8: min gradient . s + s . (H + regularisation I) s / 2 over both balls.

    The balls are |centre + s| <= 1 and |s| <= radius, and `solver` solves in H. The answer is
    feasible, and meets each active constraint to `tolerance` times its own length. Newton steps
    on the multipliers start from `guess` and stay inside a cutting-plane polygon.
    """
    ledger = ledger or Ledger()
    room = max(0.0, 1 - ledger.dot(centre, centre))
    # Lemma 4.1's box, found without |H| from a point that lies well inside both balls.
    bound = 4 * ledger.norm(gradient) / min(radius, 1) + 1e-300
    polygon = Polygon(bound, bound)
    point = guess if polygon.contains(guess) else (0.0, 0.0)
    accuracy = tolerance / 10
    for attempt in range(1, _MOST_STEPS):
        shift = regularisation + point[0] + point[1]
        step = ledger.multiply(
            -1.0, solver.solve(ledger.add(gradient, point[0], centre), shift, accuracy)
        )
        squared, along = ledger.dot(step, step), ledger.dot(centre, step)
        length = math.sqrt(squared)
        # The dual gradient; the first is |centre + step|^2 - 1 without its cancellation.
        slopes = ((2 * along + squared - room) / 2, (squared - radius**2) / 2)
        allowed = (tolerance * length, tolerance * radius**2)
        if all(
            slope <= most and (multiplier == 0 or slope >= -most)
            for slope, most, multiplier in zip(slopes, allowed, point, strict=True)
        ):
            break
        polygon.cut(point, slopes)
        following = None
        if attempt % _NEWTON_RUN:
            curvature = _dual_curvature(solver, centre, step, shift, accuracy, ledger)
            # 1 / |s| is nearly linear in the shift, so aim Newton's step at that instead.
            aimed = (slopes[0], squared * (length / radius - 1))
            trials = (_newton_point(point, aims, curvature) for aims in (aimed, slopes))
            following = next((p for p in trials if p != point and polygon.contains(p)), None)
        following = following or polygon.centroid()
        if following is None or following == point:
            break
        point = following
    return TwoBallStep(_feasible(step, centre, radius, ledger), point)


def _dual_curvature(
    solver: LinearSolver,
    centre: Vector,
    step: Vector,
    shift: float,
    accuracy: float,
    ledger: Ledger,
) -> tuple[float, float, float]:
    """The entries 11, 12 and 22 of minus the dual's Hessian."""
    x = ledger.add(centre, 1, step)
    accuracy = math.sqrt(accuracy)  # it only steers
    for_x, for_step = ledger.independently(
        lambda: solver.solve(x, shift, accuracy), lambda: solver.solve(step, shift, accuracy)
    )
    return ledger.dot(x, for_x), ledger.dot(x, for_step), ledger.dot(step, for_step)


def _newton_point(point: Point, slopes: Point, curvature: tuple[float, float, float]) -> Point:
    """The best non-negative multipliers under the dual's quadratic model."""
    a, b, c = curvature
    first, second = slopes[0] + a * point[0] + b * point[1], slopes[1] + b * point[0] + c * point[1]
    determinant = a * c - b * b
    if determinant > 1e-12 * a * c:
        both = ((c * first - b * second) / determinant, (a * second - b * first) / determinant)
        if min(both) >= 0:
            return both
    only_first = max(first, 0.0) / a if a > 0 else 0.0
    only_second = max(second, 0.0) / c if c > 0 else 0.0
    return (only_first, 0.0) if only_first * first > only_second * second else (0.0, only_second)


def _feasible(step: Vector, centre: Vector, radius: float, ledger: Ledger) -> Vector:
    """Lemma 4.6: project onto the large ball, then onto the small one."""
    x = ledger.add(centre, 1, step)
    if (length := ledger.norm(x)) > 1:
        step = ledger.add(step, 1 / length - 1, x)
    length = ledger.norm(step)
    return step if length <= radius else ledger.multiply(radius / length, step)
