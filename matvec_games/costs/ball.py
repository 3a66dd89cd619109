"""A bound on the Euclidean length, and its conjugate."""

import math
from typing import Any

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..rounding import UNIT, Error, gamma_n, length_above, sum_above
from .base import SLACK, Cost, Isotropic, flat, number, setting, uniform
from .jacobian import Jacobian


class Ball(Cost):
    """0 where |z - centre| <= radius."""

    _settings = ("radius", "centre")

    def __init__(self, radius: float = 1, centre: Any = 0) -> None:
        self.radius = number("Ball's radius", radius)
        self.centre = setting("Ball's centre", centre, may_be_complex=True)
        self._centre = uniform(self.centre)
        self.isotropic = Isotropic(radius=self.radius, centre=self._centre)

    def value(self, z: Vector) -> float:
        allowed = self.radius + SLACK * norm(z := flat(z))
        return 0.0 if norm(z - self._centre) <= allowed else math.inf

    def nominal(self, z: Vector) -> float:
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        length = norm(away := (v := flat(v)) - self._centre)
        return v.copy() if length <= self.radius else self._centre + away * (self.radius / length)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        if (length := norm(away := v - self._centre)) <= self.radius:
            return Jacobian(np.full(v.size, float(self.radius > 0)))
        shrink = self.radius / length
        return Jacobian(np.full(v.size, shrink), away[None] * (shrink**0.5 / length))

    def bound(self, z: Vector, error: Error) -> float:
        return 0.0 if length_above(z - self._centre, error) <= self.radius else math.inf

    def feasible(self, z: Vector) -> Vector:
        # A proof may round the length up once more.
        if (length := length_above(away := z - self._centre)) <= self.radius * (1 - gamma_n(8)):
            return z
        room = self.radius * (1 - gamma_n(24)) - 2 * UNIT * norm(z - away)
        return np.asarray(self._centre + away * (max(room, 0.0) / length))

    def feasible_scale(self, z: Vector, error: Error) -> float:
        if self.bound(z, error) == 0:
            return 1.0
        # The nearer root of |t z - centre| = room, which leaves room for the error at that t.
        centre, square = np.broadcast_to(self._centre, z.shape), dot(z, z)
        if not square:
            return math.nan
        middle = dot(z, centre) / square
        off = length_above(0 * z, error) + gamma_n(24) * math.sqrt(square)
        most = min(max(1.0, middle), middle + self.radius / square**0.5)
        room = self.radius * (1 - gamma_n(24)) - most * off
        half = (room**2 - norm(middle * z - centre) ** 2) / square
        if room <= 0 and not np.any(centre):
            return 0.0
        if min(room, half) < 0 or middle + half**0.5 < 0:
            return math.nan
        return float(np.clip(1.0, middle - half**0.5, middle + half**0.5))

    def narrowed(self, margin: float) -> Cost:
        return Ball(max(self.radius - margin, self.radius / 2), self._centre)

    def _make_dual(self) -> Cost:
        return _Length(self)


class _Length(Cost):
    """radius |s| + centre . s."""

    def __init__(self, of: Ball) -> None:
        self._of, self.isotropic = of, Isotropic(slope=of.radius, linear=of._centre)

    def value(self, s: Vector) -> float:
        return self._of.radius * norm(s := flat(s)) + float(np.sum(self._of._centre * s))

    def prox(self, v: Vector, step: float) -> Vector:
        length = norm(away := flat(v) - step * self._of._centre)
        return np.asarray(away * (max(length - step * self._of.radius, 0.0) / (length or 1.0)))

    def bound(self, s: Vector, error: Error) -> float:
        terms = [self._of.radius * length_above(s, error)]
        if np.any(centre := np.broadcast_to(self._of._centre, s.shape)):
            terms += [sum_above(centre * s), sum_above(np.abs(centre) * error.each)]
            terms += [length_above(centre) * error.length]
        return sum_above(terms)

    def _make_dual(self) -> Cost:
        return self._of._with()
