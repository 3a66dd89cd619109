"""Tells when a problem is unbounded, infeasible, or only just feasible.

The iterates of such a problem run off along a ray, which is a certificate as in Farkas's lemma.
"""

import math
from enum import Enum, auto

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..costs.base import FAR
from ..costs.written import at_extremes
from ..game import Game
from ..game.pace import Pace

_SPACING = 1.25  # of the steps, between two tests for a ray
_LEAST_STEPS, _MOST_STEPS = 20, 600  # with x infeasible, before the search is given up
_SETTLED = 0.1  # of the target, for the gap that is left if the constraint is relaxed


class Finding(Enum):
    unbounded = auto()
    infeasible = auto()
    no_interior = auto()
    """x comes near to meeting the bound on A @ x, but not within it by more than rounding."""


class Diagnosis:
    def __init__(self, game: Game) -> None:
        self._game, self._feasibility = game, game.state.feasibility
        self._earlier: list[tuple[Vector | float, Vector | float]] = [(0.0, 0.0)] * 2
        self._steps, self._next_test, self._settled = 0, 0.0, 0
        self._residuals = Pace(0.99)
        self._seen: Vector | None = None
        self.finding: Finding | None = None

    @property
    def residual(self) -> float:
        """By how much the nearest x misses the bound on A @ x."""
        return self._residuals.gap

    def is_hopeless(self, upper: float, lower: float, *, is_last: bool = False) -> bool:
        """Take a look at the latest iterates, while either bound is still infinite."""
        self._steps += 1
        if math.isfinite(upper - lower) or not self._game.problem.space.has_coordinates:
            return False
        if upper == math.inf and self._is_stuck_outside():
            self.finding = self.finding or Finding.no_interior
        if self._steps >= self._next_test or is_last:  # only a feasible problem is unbounded
            self._next_test = _SPACING * self._steps
            if upper < math.inf and self._runs_off(False):
                self.finding = Finding.unbounded
            elif upper == math.inf and self._runs_off(True):
                self.finding = Finding.infeasible
        if self.finding is Finding.infeasible:  # go on while the nearest x still gets nearer
            return self._residuals.idle > _LEAST_STEPS / 2
        return self.finding is not None

    def _is_stuck_outside(self) -> bool:
        feasibility, pace = self._feasibility, self._residuals
        if not (x := feasibility.sides[0]).is_outside or x.point is self._seen:
            return False
        self._seen = x.point
        if x.residual <= pace.record(x.residual).gap:
            self._game.state.claims.nearest_x = x.point.copy()
        is_settled = feasibility.relaxed_gap <= _SETTLED * self._game.target(feasibility.size)
        self._settled = self._settled + 1 if is_settled else 0
        if pace.spent > _MOST_STEPS and pace.later_half()[1] < 4:
            return True
        return pace.spent >= _LEAST_STEPS and self._settled > _LEAST_STEPS / 2  # a tilt takes time

    def _runs_off(self, adjoint: bool) -> bool:
        """Whether this player's objective falls without limit along its latest move."""
        game, latest = self._game, self._feasibility.sides[adjoint]
        if not latest.point.size:
            return False
        point, product = self._earlier[adjoint]
        self._earlier[adjoint] = latest.point.copy(), latest.product.copy()
        move, image = latest.point - point, (latest.product - product) * (-1 if adjoint else 1)
        units, image_units = (1.0, game.sizes.columns) if adjoint else (game.sizes.columns, 1.0)
        if not (length := norm(units * move)):
            return False
        allowed, slope = game.state.error.unit**0.5, 0.0
        own, other = game.problem.costs(adjoint)
        with at_extremes():  # far along a ray, a cost is its recession function
            for cost, ray, unit in (own, move, units), (other.dual, image, 1 / image_units):
                ray = ray / length
                inside = cost.feasible(FAR * ray * (np.abs(unit * ray) > allowed / ray.size))
                if not norm(unit * (inside / FAR - ray)) <= allowed:
                    return False
                slope += cost.nominal(inside) / FAR
            product = self._feasibility.sides[not adjoint].product
            return slope < -allowed * (norm(product / units) if product.size else 0.0)
        return False
