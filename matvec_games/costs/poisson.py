"""The negative log-likelihood of counts, as in emission tomography and photon-limited imaging."""

from typing import Any

import numpy as np
from scipy.special import xlog1py

from .._types import Vector
from ..rounding import Error, gamma_n, sum_above
from .base import Cost, Setting, flat, require_one_size, setting
from .jacobian import Jacobian
from .separable import Separable

_ROUGH = 3e-7  # of the largest mean: float32 may put a mean of 0 this far below it


def _positive_root(half: Vector, product: Setting) -> Vector:
    """The m >= 0 with m^2 - 2 half m = product, with no cancellation."""
    larger = np.abs(half) + np.hypot(half, np.sqrt(product))
    return np.where(half >= 0, larger, product / np.where(larger > 0, larger, 1.0))


class Poisson(Separable):
    """sum(m - counts + counts log(counts / m)), for the means m = z + background.

    No mean may be negative, and a mean may be 0 only where its count is.
    """

    _settings = ("counts", "background")
    has_gradient = True
    _weight = 1.0  # of a multiple

    def __init__(self, counts: Any, background: Any = 0) -> None:
        self.counts = setting("Poisson's counts", counts, least=0)
        self.background = setting("Poisson's background", background, least=0)
        require_one_size(counts=self.counts, background=self.background)
        self.low = -self.background

    def _terms(self, z: Vector) -> Vector:
        counts, means = self.counts, z + self.background
        with np.errstate(divide="ignore"):  # log1p keeps the digits of a good fit
            ratios = means / np.where(counts > 0, counts, 1.0)
            excess = (means - counts) / np.where(counts > 0, counts, 1.0)
            logs = np.where(ratios < 0.5, np.log(ratios), np.log1p(excess))
        return np.asarray(self._weight * (means - counts - counts * np.where(counts > 0, logs, 0)))

    def bound(self, z: Vector, error: Error) -> float:
        """Where the count is 0, a mean that is within the error of 0 counts as 0."""
        off = error.entries * (1 + gamma_n(0)) + gamma_n(0) * np.abs(self.background)
        is_on_edge = (self.counts == 0) & (np.abs(z + self.background) < off)
        z = np.where(is_on_edge, self.low + 2 * off, z)
        cancelled = self._weight * (np.abs(z + self.background - self.counts) + off)
        moved = Error(error.each + gamma_n(0) * np.abs(self.background) * ~is_on_edge, error.length)
        with np.errstate(invalid="ignore"):  # an infinite term makes the sum infinite
            return sum_above([super().bound(z, moved), gamma_n(0) * sum_above(cancelled)])

    def feasible_scale(self, z: Vector, error: Error) -> float:
        means = z + self.background
        room = np.where(self.counts > 0, error.entries, -_ROUGH * np.abs(means).max())
        if np.all((means > room) | ((means == 0) & (self.counts == 0))):
            return 1.0
        factor = super().feasible_scale(z, error)
        return factor if self.bound(factor * z, error.scaled(factor)) < np.inf else np.nan

    def gradient(self, z: Vector) -> Vector:
        """It is minus infinity outside the domain."""
        means = np.maximum(flat(z) + self.background, 0.0)
        with np.errstate(divide="ignore"):
            return np.asarray(self._weight * (1 - self.counts / np.where(self.counts, means, 1.0)))

    def _means(self, v: Vector, step: Setting) -> Vector:
        step = step * self._weight
        return _positive_root((v + self.background - step) / 2, step * self.counts)

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(self._means(flat(v), step) - self.background)

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        squares = np.square(self._means(v, step))
        whole = squares + step * self._weight * self.counts
        return Jacobian(squares / np.where(whole > 0, whole, 1.0))

    def narrowed(self, margin: float) -> Cost:
        """Only a mean whose count is 0 can lie on the edge."""
        background = self.background - margin * np.equal(self.counts, 0)
        return self._with(background=background, low=-background)

    def _make_dual(self) -> Cost:
        return _LogBarrier(self)


class _LogBarrier(Separable):
    """sum(-background s - counts log(1 - s)), for s up to 1."""

    def __init__(self, of: Poisson) -> None:
        self._of, self.high = of, of._weight

    def _parts(self, s: Vector) -> tuple[Vector, Vector]:
        of = self._of
        return -of.background * s, -self.high * xlog1py(of.counts, -s / self.high)

    def _terms(self, s: Vector) -> Vector:
        return np.asarray(np.add(*self._parts(s)))

    def bound(self, s: Vector, error: Error) -> float:
        cancelled = sum_above(np.abs(self._parts(self.feasible(s))[0]))
        with np.errstate(invalid="ignore"):
            return sum_above([super().bound(s, error), 2 * gamma_n(0) * cancelled])

    def prox(self, v: Vector, step: float) -> Vector:
        of, most = self._of, self.high
        half = (most - flat(v) - step * of.background) / 2
        return np.asarray(most - _positive_root(half, step * most * of.counts))

    def part(self, kept: Vector) -> None:
        return None

    def _make_dual(self) -> Cost:
        return self._of._with()
