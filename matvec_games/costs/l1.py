"""The sum of absolute values, which makes answers sparse and fits robust."""

import math
from typing import Any

import numpy as np

from .._types import Vector
from ..rounding import Error, gamma_n, sum_above
from .base import Cost, flat, require_one_size, setting
from .jacobian import Jacobian
from .separable import Separable, bounds, moved_in


class L1(Separable):
    """sum(weight |z - centre|), for z between low and high."""

    _settings = ("weight", "centre", "low", "high")

    def __init__(
        self, weight: Any = 1, centre: Any = 0, *, low: Any = -math.inf, high: Any = math.inf
    ) -> None:
        self.weight = setting("L1's weight", weight, least=0)
        self.centre = setting("L1's centre", centre, may_be_complex=True)
        self.low, self.high = bounds("L1", low, high)
        require_one_size(**{name: getattr(self, name) for name in self._settings})

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(self.weight * np.abs(z - self.centre))

    def _unclipped(self, v: Vector, step: float) -> Vector:
        most = step * self.weight
        if isinstance(self.centre, float) and not self.centre:  # as nearly always, at half the time
            return np.asarray(v - v.clip(-most, most))
        away = v - self.centre
        return np.asarray(self.centre + (away - np.clip(away, -most, most)))

    def prox(self, v: Vector, step: float) -> Vector:
        return self.feasible(self._unclipped(flat(v), step))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        is_free = np.abs(v - self.centre) >= step * self.weight
        if self._is_bounded:
            z = self._unclipped(v, step)
            is_free &= (z > self.low) & (z < self.high)
        return Jacobian(is_free * 1.0)

    def narrowed(self, margin: float) -> Cost:
        low, high = moved_in(self.low, self.high, margin)
        return L1(self.weight, self.centre, low=low, high=high)

    def _make_dual(self) -> Cost:
        return _BestReply(self)


class _BestReply(Separable):
    """A reply stays at the kink until s passes the weight, and then goes to a bound."""

    def __init__(self, to: L1) -> None:
        self._to, self._kink = to, np.clip(to.centre, to.low, to.high)
        self.low = np.where(np.isinf(to.low), -to.weight, -math.inf)[()]
        self.high = np.where(np.isinf(to.high), to.weight, math.inf)[()]

    def _terms(self, s: Vector) -> Vector:
        to, z = self._to, self._kink
        if not to._is_bounded:
            return np.asarray(s * z)
        z = np.where(s > to.weight, to.high, np.where(s < -to.weight, to.low, z))
        return np.asarray(s * z - to._terms(z))

    def bound(self, s: Vector, error: Error) -> float:
        cancelled = sum_above(self._to._terms(self._kink + 0 * s))  # at the kink, against s z
        return sum_above([super().bound(s, error), gamma_n(0) * cancelled])

    def prox(self, v: Vector, step: float) -> Vector:
        to, v = self._to, flat(v)
        unclipped = np.clip(v - step * to.centre, -to.weight, to.weight)
        return np.asarray(np.clip(unclipped, v - step * to.high, v - step * to.low))

    def narrowed(self, margin: float) -> Cost:
        to = self._to
        return to._with(weight=np.maximum(to.weight - margin, to.weight / 2)).dual

    def part(self, kept: Vector) -> None:
        return None

    def _make_dual(self) -> Cost:
        return self._to._with()
