"""A player's mixed strategies in a zero-sum game."""

import numpy as np

from .._types import Vector
from .domain import Feature
from .row_set import RowSet

_ROUNDING = 2 * np.finfo(np.float64).eps


class Simplex(RowSet):
    """The probability vectors, summed to the last digits: a common offset in the payoffs
    multiplies any error in the sum."""

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.zero_sum})

    def feasible(self, y: Vector) -> Vector:
        y = super().feasible(y)
        total = y.sum()
        return y if abs(total - 1) <= _ROUNDING else y / total
