"""Costs that are a sum of one term for each entry, within bounds."""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from .._compiled import exact_kernel
from .._types import Array, Vector
from ..rounding import UNIT, Error, gamma_n, length_above, sum_above
from .base import SLACK, Cost, Setting, flat, require_one_size, setting


@exact_kernel
def _scalings(z: Vector, off: Vector, low: Vector, high: Vector) -> tuple[float, float]:
    """The least t >= 0 and the largest for which t (z +- off) is within the bounds."""
    least, most = 0.0, np.inf
    for i in range(z.size):
        for size, limit in (z[i] + off[i], high[i]), (off[i] - z[i], -low[i]):  # t size <= limit
            if size > 0:
                most = min(most, limit / size)
            elif limit < 0:
                least, most = (max(least, limit / size), most) if size else (least, -np.inf)
    return least, most


class Separable(Cost):
    low: Setting = -math.inf
    high: Setting = math.inf

    @abstractmethod
    def _terms(self, z: Vector) -> Vector:
        """Each entry's cost, for a z within the bounds."""

    @cached_property
    def _is_bounded(self) -> bool:
        return bool(np.max(self.low) > -math.inf or np.min(self.high) < math.inf)

    def value(self, z: Vector) -> float:
        inside = self.feasible(z := flat(z))
        if inside is not z and np.abs(inside - z).max() > SLACK * np.abs(z).max():
            return math.inf
        return float(self._terms(inside).sum())

    def nominal(self, z: Vector) -> float:
        return float(self._terms(self.feasible(z)).sum())

    def feasible(self, z: Vector) -> Vector:
        if self._is_bounded and ((z < self.low).any() or (z > self.high).any()):
            return np.asarray(np.clip(z, self.low, self.high))
        return z

    def bound(self, z: Vector, error: Error) -> float:
        off = error.entries * (1 + 4 * UNIT)
        if self._is_bounded and ((self.high - z < off).any() or (z - self.low < off).any()):
            return math.inf
        near = self.largest_terms(z, error.each)
        if not error.length:
            return sum_above(near)
        # A term rises no faster than its chord, and all the terms share one length.
        far = self.largest_terms(z, off)
        doubt = Error(gamma_n(0) * (np.abs(far) + np.abs(near)))
        return sum_above(np.append(near, length_above(far - near, doubt)))

    def largest_terms(self, z: Vector, off: Vector | float) -> Vector:
        off = off + gamma_n(0) * (
            off + np.abs(z)
        )  # a term's formula is exact for an entry this near
        return np.maximum(*(self._terms(self.feasible(z + side * off)) for side in (-1, 1)))

    def feasible_scale(self, z: Vector, error: Error) -> float:
        if not self._is_bounded:
            return 1.0
        off = error.entries
        least, most = _scalings(
            *(np.broadcast_to(a, z.shape) for a in (z, off, self.low, self.high))
        )
        if least <= 1 <= most and not np.any(off):
            return 1.0
        least, most = least * (1 + gamma_n(8)), most * (1 - gamma_n(8))
        return float(min(max(1.0, least), most)) if least <= most else math.nan

    def tied(self, sizes: Vector) -> Vector:
        return sizes

    def part(self, kept: Array) -> Cost | None:
        zeros = np.zeros(max(np.size(getattr(self, name)) for name in self._settings))
        if self.feasible(zeros) is not zeros or self._terms(zeros).any():
            return None
        each = {name: getattr(self, name) for name in self._settings}
        return self._with(**{name: one[kept] for name, one in each.items() if np.ndim(one)})


def bounds(owner: str, low: Setting, high: Setting) -> tuple[Setting, Setting]:
    low = setting(f"{owner}'s low", low, may_be_infinite=True)
    high = setting(f"{owner}'s high", high, may_be_infinite=True)
    require_one_size(low=low, high=high)
    if np.any((low > high) | (low == math.inf) | (high == -math.inf)):
        raise ValueError(f"{owner} has an empty box: low must be at most high, with room between")
    return low, high


def moved_in(low: Setting, high: Setting, margin: float) -> tuple[Setting, Setting]:
    margin = np.minimum(margin, (high - low) / 4)
    return low + margin, high - margin
