"""A sum of `L1`, `Squares`, `Linear` and `Box`, whose prox has a closed form."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._types import Vector
from ..rounding import Error, gamma_n, sum_above
from .base import Cost, Setting, flat
from .box import Box
from .jacobian import Jacobian
from .l1 import L1
from .linear import Linear
from .quadratic import Quadratic
from .separable import Separable, bounds, moved_in
from .squares import Squares

Part = L1 | Squares | Quadratic


def merged(parts: Sequence[Part]) -> Cost:
    """The plainest cost that is their sum. At most one may be an `L1`."""
    if len(parts) == 1:
        return parts[0]
    low = reduce(np.maximum, (part.low for part in parts), -math.inf)
    high = reduce(np.minimum, (part.high for part in parts), math.inf)
    low, high = bounds("the sum", low, high)
    match [part for part in parts if not isinstance(part, Box)]:
        case []:
            return Box(low, high)
        case [L1() as l1]:
            return L1(l1.weight, l1.centre, low=low, high=high)
        case others:
            return ElasticNet(others, low, high)


class ElasticNet(Separable):
    """It keeps its parts, whose values would lose digits if they were expanded and added."""

    def __init__(self, parts: Sequence[Part], low: Setting, high: Setting) -> None:
        self.parts, self.low, self.high = parts, low, high
        self.l1 = next((part for part in parts if isinstance(part, L1)), L1(0))
        self.linear: Setting = 0.0
        self.ridge: Setting = 0.0
        for part in parts:
            if isinstance(part, Squares):
                self.linear = self.linear - part.weight * part.centre
                self.ridge = self.ridge + part.weight
            elif isinstance(part, Quadratic):
                self.linear, self.ridge = self.linear + part.linear, self.ridge + part.ridge

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(sum(part._terms(z) for part in self.parts))

    def _sizes(self, z: Vector) -> float:
        """Of the parts' terms, which may cancel."""
        return sum(sum_above(np.abs(part._terms(z))) for part in self.parts)

    def bound(self, z: Vector, error: Error) -> float:
        return sum_above([super().bound(z, error), gamma_n(len(self.parts)) * self._sizes(z)])

    def _shrunk(self, v: Vector, step: float) -> tuple[Vector, Setting]:
        """The point and the step that are left for the `L1`."""
        shrinking = 1 + step * self.ridge
        return (v - step * self.linear) / shrinking, step / shrinking

    def prox(self, v: Vector, step: float) -> Vector:
        return self.feasible(self.l1._unclipped(*self._shrunk(flat(v), step)))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        point, left = self._shrunk(v, step)
        z = self.l1._unclipped(point, left)
        is_free = np.abs(point - self.l1.centre) >= left * self.l1.weight
        return Jacobian((is_free & (z > self.low) & (z < self.high)) * (left / step))

    def narrowed(self, margin: float) -> Cost:
        return ElasticNet(self.parts, *moved_in(self.low, self.high, margin))

    def part(self, kept: Vector) -> None:
        return None

    def _make_dual(self) -> Cost:
        return _Conjugate(self)

    def __repr__(self) -> str:
        return " + ".join(map(repr, [*self.parts, *[Box(self.low, self.high)] * self._is_bounded]))


class _Conjugate(Separable):
    def __init__(self, of: ElasticNet) -> None:
        self._of, is_flat, weight = of, np.equal(of.ridge, 0), of.l1.weight
        inward = gamma_n(0) * (np.abs(of.linear) + weight) * np.not_equal(of.linear * weight, 0)
        self.low = np.where(is_flat & np.isinf(of.low), of.linear - weight + inward, -math.inf)[()]
        self.high = np.where(is_flat & np.isinf(of.high), of.linear + weight - inward, math.inf)[()]

    def _maximiser(self, s: Vector) -> Vector:
        of, l1 = self._of, self._of.l1
        slope = s - of.linear - of.ridge * l1.centre
        gain = slope - np.clip(slope, -l1.weight, l1.weight)
        with np.errstate(divide="ignore", over="ignore"):
            move = np.divide(gain, of.ridge, out=np.zeros(gain.size), where=gain != 0)
        z = np.clip(l1.centre + move, of.low, of.high)
        return np.where(np.isfinite(z), z, np.clip(l1.centre, of.low, of.high))

    def _terms(self, s: Vector) -> Vector:
        return np.asarray(s * (z := self._maximiser(s)) - self._of._terms(z))

    def bound(self, s: Vector, error: Error) -> float:
        of, ends = self._of, (self.feasible(s + side * error.entries) for side in (-1, 1))
        cancelled = sum(of._sizes(self._maximiser(end)) for end in ends)
        return sum_above([super().bound(s, error), 2 * gamma_n(len(of.parts)) * cancelled])

    def prox(self, v: Vector, step: float) -> Vector:
        return self.feasible((v := flat(v)) - step * self._of.prox(v / step, 1 / step))

    def narrowed(self, margin: float) -> Cost:
        of, inward = self._of, np.isfinite(self.low) * 1.0 - np.isfinite(self.high)
        return ElasticNet([*of.parts, Linear(margin * inward)], of.low, of.high).dual

    def part(self, kept: Vector) -> None:
        return None

    def _make_dual(self) -> Cost:
        return self._of._with()
