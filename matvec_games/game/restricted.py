"""The restricted duality gap (Nesterov, 2007): the gap against every x near the answer.

It closes where the whole gap cannot, as when x has a free direction, along which the least error in
A.T @ y is worth infinity.
"""

import math

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..costs.base import Cost
from ..costs.rescaled import rescaled
from ..rounding import Error, gamma_n, length_above, sum_above

_STEPS, _MOST_GROWTH = 4, 1e4  # of the search for the constraint's multiplier


class Neighbourhood:
    """The points z with |units (z - x)| <= radius.

    Args:
        columns: The norms of A's columns, which are the units of x's entries.
        least_move: The radius allows at least this move in A @ x, even where x is 0.
    """

    def __init__(self, cost: Cost, x: Vector, columns: Vector, least_move: float) -> None:
        units = np.exp2(np.round(np.log2(cost.tied(columns))))  # so that rescaling is exact
        self._cost, self._units, self._centre = rescaled(cost, 1 / units), units, units * x
        length = norm(self._centre)
        self._radius = max(length, least_move) * (1 + gamma_n(x.size))
        self.radius = self._radius * (norm(x) / length if length else 1 / float(np.median(units)))
        """In units that are normalised to leave x's own length as it is."""

    def conjugate(self, scores: Vector, error: Error | None = None, radii: float = 1.0) -> float:
        """A bound on the largest scores . z - cost(z) here, for any scores within the error.

        A proximal step from x ends at a point p and gives a subgradient there. The cost lies above
        that tangent, so no conjugate is needed, and every step length gives a true bound.
        """
        s, x, radius = scores / self._units, self._centre, radii * self._radius
        step, least = radius / (norm(s) or 1.0) or 1.0, math.inf
        for _ in range(_STEPS):
            move = norm((p := self._cost.prox(x + step * s, step)) - x)
            rounding = gamma_n(0) * (norm(x) / step + norm(s)) * (radius + move)
            terms = [sum_above(s * p), -self._cost.nominal(p), (radius - move) * move / step]
            least = min(least, sum_above([*terms, rounding]))
            if move > radius / 2:
                break
            step *= min(radius / (move or 1e-300), _MOST_GROWTH)
        if error is None:
            return least
        each, length = error.each / self._units + 0 * s, error.length / float(self._units.min())
        within = (length_above(each) + length) * radius + length * norm(x)
        return sum_above([least, dot(each, np.abs(x)) * (1 + gamma_n(x.size)), within])

    def ideal(self, scores: Vector) -> Vector:
        """A subgradient of the cost near x: what the scores would be after an exact solve."""
        s = scores / self._units
        step = self._radius / (norm(s) or 1.0) or 1.0
        return self._units * self._cost.dual.prox(s + self._centre / step, 1 / step)
