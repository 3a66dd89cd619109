"""A cost in other units, for diagonal preconditioning."""

import numpy as np

from .._types import Array, Vector
from ..rounding import Error
from .base import Cost, Setting
from .jacobian import Jacobian
from .stack import Stack


def rescaled(cost: Cost, factors: Setting) -> Cost:
    """The cost of `factors * z`, for factors that `cost.tied` has given."""
    if np.all(factors == 1):
        return cost
    if isinstance(cost, Stack) and np.ndim(factors):
        return Stack((own.size, rescaled(block, own)) for block, own in cost._each(factors))
    return Rescaled(cost, factors if np.ptp(factors) else float(np.max(factors)))


class Rescaled(Cost):
    """Only a separable cost may have several factors, since its prox takes a step for each."""

    def __init__(self, cost: Cost, factors: Setting) -> None:
        self._cost, self._factors, self.is_smooth = cost, factors, cost.is_smooth

    def value(self, z: Vector) -> float:
        return self._cost.value(self._factors * z)

    def nominal(self, z: Vector) -> float:
        return self._cost.nominal(self._factors * z)

    def bound(self, z: Vector, error: Error) -> float:
        return self._cost.bound(self._factors * z, Error(self._factors * error.entries))

    def prox(self, v: Vector, step: float) -> Vector:
        factors = self._factors
        return np.asarray(self._cost.prox(factors * v, step * factors**2) / factors)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        return self._cost.jacobian(self._factors * v, step * self._factors**2)

    def gradient(self, z: Vector) -> Vector:
        return np.asarray(self._factors * self._cost.gradient(self._factors * z))

    def feasible(self, z: Vector) -> Vector:
        inside = self._cost.feasible(given := self._factors * z)
        return z if inside is given else inside / self._factors

    def narrowed(self, margin: float) -> Cost:
        return Rescaled(self._cost.narrowed(margin * self._factors), self._factors)

    def part(self, kept: Array) -> Cost | None:
        factors = self._factors[kept] if np.ndim(self._factors) else self._factors
        return (part := self._cost.part(kept)) and Rescaled(part, factors)

    def _make_dual(self) -> Cost:
        return Rescaled(self._cost.dual, 1 / self._factors)
