"""The primal and the dual objective of Fenchel duality, which are the two bounds.

upper = x_cost(x) + y_cost*(A x)        lower = -(y_cost(y) + x_cost*(-A.T y))
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.base import Cost
from ..rounding import UNIT, Error, exact_dot, gamma_n, sum_above
from .problem import Problem


class Evaluation(NamedTuple):
    """The upper bound, or minus the lower, that `factor` times the point proves."""

    objective: float
    factor: float = 1.0
    intercept: float = 0.0


def noise_in(problem: Problem, adjoint: bool, point: Vector) -> Error | None:
    """The declared or measured part of a product's error."""
    if not (noise := problem.oracle.noise):
        return None
    terms = problem.terms
    if adjoint:
        return Error(0.0, noise * float(np.abs(terms.top(point)).sum()))
    each = noise * norm(point)
    return Error(terms.joined(np.full(problem.oracle.shape[0], each)) if terms else each)


def claimed(problem: Problem, adjoint: bool, point: Vector, product: Vector) -> list[float]:
    """Each member's objective, if its point is feasible and there is no rounding."""
    parts = (z.reshape(problem.batch, -1) for z in (point, product))
    return [
        evaluate(member, adjoint, z, image, noise_in(problem, adjoint, z)).objective
        for member, z, image in zip(problem.members, *parts, strict=True)
    ]


def evaluate(
    problem: Problem, adjoint: bool, point: Vector, product: Vector, error: Error | None, *,
    is_proof: bool = False,
) -> Evaluation:  # fmt: skip
    """A proof also allows for its own arithmetic, and takes nothing on trust."""
    x_cost, y_cost, space = problem.x_cost, problem.y_cost, problem.space
    by_length = x_cost.isotropic is not None and x_cost.isotropic.is_centred
    if adjoint:
        if by_length:
            product, error = (
                np.array([space.adjoint_length(point, product, error)]),
                error and Error(),
            )
        return _fenchel_bound(y_cost, x_cost.dual, point, -product, error, is_proof)
    length = space.x_length(point, product, error) if by_length else math.nan
    if problem.is_on_unit_ball and not length > 0:
        return Evaluation(math.inf if point.any() else 0.0)
    factor = 1.0
    if problem.is_on_unit_ball and not is_proof:
        conjugate = y_cost.dual.bound(product, error) if error else y_cost.conjugate(product)
        return Evaluation(conjugate / length)
    if problem.is_on_unit_ball and not 1 - gamma_n(24) < length <= 1:
        factor = (1 - gamma_n(0)) / length
        point, product, error = factor * point, factor * product, error and error.scaled(factor)
    intercept = 0.0
    if is_proof and error and y_cost.balance is not None:
        moved, intercept = _intercepts(problem, point, y_cost.intercept(product))
        moved = np.repeat(moved, product.size // np.size(moved))
        product, y_cost = product - moved * y_cost.balance, y_cost.unbalanced
        error = Error(error.each + 2 * UNIT * (np.abs(product) + abs(moved)), error.length)
    if problem.is_on_unit_ball and error:
        return Evaluation(y_cost.dual.bound(product, error), factor, intercept)
    seen = np.array([length]) if by_length else point
    return _fenchel_bound(x_cost, y_cost.dual, seen, product, error, is_proof)._replace(
        intercept=intercept
    )


def _intercepts(problem: Problem, x: Vector, best: float) -> tuple[Any, float]:
    """The intercept for the moved samples, and for the given ones, where it must fit a float."""
    if problem.offset is None:
        return best, best
    high, low = exact_dot(problem.offset, x)
    given = math.fsum([best, -high, -low])
    return math.fsum([given, high, low]), given


def _fenchel_bound(
    own: Cost, other: Cost, point: Vector, scores: Vector, error: Error | None, is_proof: bool
) -> Evaluation:
    """Dual scaling: where the conjugate is infinite, a multiple of the point may prove a bound."""
    factor = other.feasible_scale(scores, error or Error())
    if math.isnan(factor):
        return Evaluation(math.inf)
    if factor != 1:
        point, scores, error = factor * point, factor * scores, error and error.scaled(factor)
        if own.feasible(point) is not point:  # `value` would let it pass within its slack
            return Evaluation(math.inf)
    conjugate = other.nominal(scores) if error is None else other.bound(scores, error)
    if is_proof:
        return Evaluation(sum_above([own.bound(point, Error()), conjugate]), factor)
    return Evaluation(own.nominal(point) + conjugate, factor)
