"""A quadratic within bounds, and its conjugate. Most separable costs are one or the other."""

import math

import numpy as np

from .._types import Array, Vector
from .base import Cost, Isotropic, Setting, flat
from .jacobian import Jacobian
from .separable import Separable, moved_in


class Quadratic(Separable):
    """sum(linear z + ridge z^2 / 2), for z between low and high."""

    _settings: tuple[str, ...] = ("linear", "ridge", "low", "high")

    def __init__(self, linear: Setting, ridge: Setting, low: Setting, high: Setting) -> None:
        self.linear, self.ridge, self.low, self.high = linear, ridge, low, high
        if not (self._is_bounded or np.ndim(ridge)) and ridge > 0:
            self.isotropic = Isotropic(stiffness=float(ridge), linear=linear)

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(z * (self.linear + self.ridge / 2 * z))

    def _unclipped(self, v: Vector, step: float) -> Vector:
        return np.asarray((v - step * self.linear) / (1 + step * self.ridge))

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(np.clip(self._unclipped(flat(v), step), self.low, self.high))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        z = self._unclipped(v, step)
        return Jacobian(((z > self.low) & (z < self.high)) / (1 + step * self.ridge))

    def narrowed(self, margin: float) -> Cost:
        return Quadratic(self.linear, self.ridge, *moved_in(self.low, self.high, margin))

    def part(self, kept: Array) -> Cost | None:
        each = self.linear, self.ridge, self.low, self.high
        return super().part(kept) and Quadratic(*(s[kept] if np.ndim(s) else s for s in each))

    def _make_dual(self) -> Cost:
        return QuadraticConjugate(self)


class QuadraticConjugate(Separable):
    """The Fenchel conjugate of a `Quadratic`."""

    def __init__(self, to: Quadratic) -> None:
        self._to, is_flat = to, np.equal(to.ridge, 0)
        self.low = np.where(is_flat & np.isinf(to.low), to.linear, -math.inf)[()]
        self.high = np.where(is_flat & np.isinf(to.high), to.linear, math.inf)[()]
        self.is_smooth = not np.any(is_flat & (to.low < to.high))
        if to.isotropic:
            self.isotropic = Isotropic(stiffness=1 / to.ridge, linear=-to.linear / to.ridge)

    @property
    def is_quadratic(self) -> bool:
        """Whether each entry's reply is either always free or always 0."""
        to = self._to
        return self.is_smooth and bool(
            np.all((to.high == -to.low) & np.isin(to.high, (0, math.inf)))
        )

    def gradient(self, s: Vector) -> Vector:
        """The maximiser in the conjugate."""
        to, gain = self._to, flat(s) - self._to.linear
        with np.errstate(divide="ignore", over="ignore"):
            unclipped = np.divide(gain, to.ridge, out=np.zeros(gain.size), where=gain != 0)
        return np.asarray(np.clip(unclipped, to.low, to.high))

    def _terms(self, s: Vector) -> Vector:
        z = self.gradient(s)
        return np.asarray(z * (s - self._to.linear - self._to.ridge / 2 * z))

    def prox(self, v: Vector, step: float) -> Vector:
        to, gain = self._to, flat(v) - self._to.linear
        taken = np.clip(gain * (step / (step + to.ridge)), step * to.low, step * to.high)
        return np.asarray(to.linear + (gain - taken))

    def narrowed(self, margin: float) -> Cost:
        to, inward = self._to, np.isfinite(self.low) * 1.0 - np.isfinite(self.high)
        return Quadratic(to.linear + margin * inward, to.ridge, to.low, to.high).dual

    def part(self, kept: Vector) -> None:
        return None

    def _make_dual(self) -> Cost:
        return self._to._with()


BestReply = QuadraticConjugate  # its name in older pickles
