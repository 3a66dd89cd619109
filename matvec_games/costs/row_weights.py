"""What the dual of every classifier has in common."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from .._types import Array, Vector
from ..rounding import Error
from .base import SLACK, Cost, flat
from .jacobian import Jacobian


class RowWeights(Cost):
    """A separable cost on weights y >= 0, with linear constraints on the classes' sums.

    Those constraints' multipliers are the classifier's threshold and its intercept. The conjugate
    is the loss at the best of those, and it rises with every score.
    """

    has_smooth_conjugate = False

    @abstractmethod
    def conjugate(self, s: Vector) -> float: ...

    @abstractmethod
    def conjugate_bound(self, s: Vector, error: Error) -> Any:
        """A number that the conjugate does not exceed anywhere within the error of s."""

    def conjugate_gradient(self, s: Vector) -> Vector:
        raise NotImplementedError

    def value(self, z: Vector) -> float:
        y = self.feasible(z := flat(z))
        is_inside = y is z or np.abs(y - z).max() <= SLACK * max(np.abs(z).max(), self.is_mixture)
        return self.nominal(y) if is_inside else math.inf

    def _make_dual(self) -> Cost:
        return Loss(self)


def constrained_jacobian(slopes: Vector, normals: Array) -> Jacobian:
    """That of a separable prox with these slopes, kept on the planes normals @ y = constant."""
    along = slopes * normals
    lengths = np.sqrt((along * normals).sum(axis=1, keepdims=True))
    return Jacobian(slopes, along / np.where(lengths > 0, lengths, 1))


class Loss(Cost):
    """The conjugate of `RowWeights`. Its prox comes from Moreau's identity."""

    def __init__(self, of: RowWeights) -> None:
        self._of, self.is_smooth = of, of.has_smooth_conjugate

    def value(self, s: Vector) -> float:
        return self._of.conjugate(flat(s))

    def gradient(self, s: Vector) -> Vector:
        return self._of.conjugate_gradient(s)

    def prox(self, v: Vector, step: float) -> Vector:
        return (v := flat(v)) - step * self._of.prox(v / step, 1 / step)

    def bound(self, s: Vector, error: Error) -> Any:
        return self._of.conjugate_bound(s, error)

    def _make_dual(self) -> Cost:
        return self._of._with()
