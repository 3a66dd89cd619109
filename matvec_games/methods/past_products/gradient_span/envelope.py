"""A loss with kinks or edges, smoothed as in the method of multipliers (Rockafellar, 1976)."""

import math

import numpy as np

from ...._compiled import dot, norm
from ...._types import Vector
from ....costs.base import Cost

# Times y's length over a typical residual's. A constraint must be met, and so needs far more.
_FOR_PRICES, _FOR_CONSTRAINTS = 1.0, 40.0
_LEAST_RESIDUAL = 1e-2  # of the data, where most of it is fitted exactly
_MOST_CHANGE, _STIFFEST = 2.0, 1e8  # factors: at one move; in all, which only infeasibility nears


class Envelope:
    """The largest y . z - loss*(y) - |y - centre|^2 / (2 stiffness), as a function of z.

    Args:
        data: The loss's minimiser.
        slope: A guess at the length of the best y.
    """

    def __init__(self, loss: Cost, centre: Vector, data: Vector, slope: float) -> None:
        self.loss, self._centre, self._data = loss, centre, data
        is_constraint = loss.value(0 * data) == math.inf and not loss.has_gradient
        self._factor = _FOR_CONSTRAINTS if is_constraint else _FOR_PRICES
        self.stiffness = self._factor * slope / (norm(data) or 1.0)
        self._most = _STIFFEST * self.stiffness

    def gradient(self, z: Vector) -> Vector:
        return self.loss.dual.prox(self._centre + self.stiffness * z, self.stiffness)

    def nominal(self, z: Vector) -> float:
        y = self.gradient(z)
        smoothing = norm(y - self._centre) ** 2 / (2 * self.stiffness)
        return dot(y, z) - self.loss.dual.nominal(y) - smoothing

    def bias(self, z: Vector) -> float:
        """By how much it lies below the loss, in which the gradient prices a constraint."""
        inside = self.loss.feasible(z)
        price = norm(self.gradient(z)) * norm(z - inside)
        return self.loss.nominal(inside) + price - self.nominal(z)

    def recentre(self, z: Vector, is_easy: bool) -> None:
        """If the last problem `is_easy`, only the centre's small steps are holding the run back."""
        self._centre = self.gradient(z)
        self._factor *= _MOST_CHANGE if is_easy else 1.0
        residual = float(np.median(np.abs(z - self._data))) * math.sqrt(z.size)
        if size := max(residual, _LEAST_RESIDUAL * norm(self._data)):
            change = self._factor * norm(self._centre) / size / self.stiffness
            change = min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
            self.stiffness = min(change * self.stiffness, self._most)
