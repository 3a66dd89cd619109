"""How near the latest iterates are to being feasible, without which they prove nothing.

Under `Box(0, inf)` a y proves a bound only if A.T @ y >= 0, and the best y has entries of exactly 0
there. Tightening that constraint moves them inside, at a price that is a share of the tolerance.
"""

import math

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.base import Cost
from .bounds import evaluate, noise_in
from .problem import Problem
from .tolerance import Goal

_SHARE = 0.3  # of the target
_EARLY_SHARE = 0.03  # of the gap, while that is far more
_USELESS = 1e-3  # a point that must shrink to this share proves next to nothing


class Iterate:
    """One player's latest point, with its product."""

    def __init__(self) -> None:
        self.point = self.product = np.zeros(0)
        self.is_outside = self.was_outside = self.was_inside = False
        self.relaxed, self.residual = math.inf, 0.0
        """Its objective if the product were moved into the domain, and the length of that move."""


class Feasibility:
    """Side False is x's, and side True is y's."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        self._problem, self._goal = problem, goal
        self.forget()

    def forget(self) -> None:
        self.sides = Iterate(), Iterate()

    def objective(self, adjoint: bool, point: Vector, product: Vector, member: int = 0) -> float:
        """The primal objective, or minus the dual one, if there is no rounding."""
        problem, own = self._problem, self.sides[adjoint]
        noise = noise_in(problem, adjoint, point)
        found = evaluate(problem.members[member], adjoint, point, product, noise)
        if problem.batch > 1 or not problem.is_unnormalised or (adjoint and not point.any()):
            return found.objective
        own.point, own.product, own.relaxed, own.residual = point, product, found.objective, 0.0
        own.is_outside = found.objective == math.inf or found.factor < _USELESS
        own.was_outside |= own.is_outside
        own.was_inside |= not own.is_outside and bool(point.any())
        if own.is_outside and not own.was_inside:
            cost, other = problem.costs(adjoint)
            inside = other.dual.feasible(scores := -product if adjoint else product)
            own.relaxed = cost.nominal(point) + other.dual.nominal(inside)
            own.residual = norm(scores - inside)
        return found.objective

    @property
    def size(self) -> float:
        """About that of the value."""
        return max((abs(s.relaxed) for s in self.sides if math.isfinite(s.relaxed)), default=0.0)

    @property
    def relaxed_gap(self) -> float:
        """The duality gap, with the residuals priced at the other player's present point."""
        x, y = self.sides
        return abs(x.relaxed + y.relaxed) + x.residual * norm(y.point) + y.residual * norm(x.point)

    def tilted(self, adjoint: bool, cost: Cost, point: Vector, gap: float) -> Cost:
        """This side's cost, changed so that the other side's best point is strictly feasible."""
        if not (self.sides[not adjoint].was_outside and point.any()):
            return cost
        early = _EARLY_SHARE * min(self.relaxed_gap, gap, self.size)
        price = max(_SHARE * self._goal.target(self.size), early)
        return cost.dual.narrowed(price / float(np.abs(point).sum())).dual
