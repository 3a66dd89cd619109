"""Least squares, and the ridge penalty."""

import math
from typing import Any

import numpy as np

from .._types import Vector
from .base import flat, require_one_size, setting, uniform
from .quadratic import Quadratic, QuadraticConjugate


class Squares(QuadraticConjugate):
    """sum(weight (z - centre)^2) / 2."""

    _settings = ("centre", "weight")

    def __init__(self, centre: Any = 0, weight: Any = 1) -> None:
        self.centre = setting("Squares' centre", centre, may_be_complex=True)
        self.weight = setting("Squares' weight", weight, least=0)
        require_one_size(centre=self.centre, weight=self.weight)
        self._weight = weight = uniform(self.weight)
        limit = np.where(weight > 0, math.inf, 0.0)[()]
        ridge = 1 / np.where(weight > 0, weight, 1.0)[()]
        super().__init__(Quadratic(uniform(self.centre), ridge, -limit, limit))

    def gradient(self, s: Vector) -> Vector:
        return np.asarray(self._weight * (flat(s) - self._to.linear))

    def _terms(self, s: Vector) -> Vector:
        return np.asarray(self._weight / 2 * np.square(s - self._to.linear))
