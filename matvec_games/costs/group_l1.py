"""The sum of the lengths of groups of entries, which makes whole groups vanish."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Vector
from ..oracles.conversion import as_numpy
from ..rounding import Error, share, sum_above
from .base import SLACK, Cost, flat, number
from .jacobian import Jacobian


class GroupL1(Cost):
    """weight times the sum of the groups' lengths. `groups` has a label for each entry."""

    _settings = ("groups", "weight")

    def __init__(self, groups: Any, weight: float = 1) -> None:
        labels = np.asarray(as_numpy(groups)).reshape(-1)
        if labels.dtype.kind not in "biufUS" or not labels.size or (labels != labels).any():
            raise ValueError("GroupL1's groups must hold one label for each entry, and no NaN")
        _, self.groups, counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.weight, self._rounding = number("GroupL1's weight", weight), share(counts.max())

    def _lengths(self, z: Vector) -> Vector:
        return np.sqrt(np.bincount(self.groups, z * z))

    def _lengths_above(self, z: Vector, error: Error) -> Vector:
        return (self._lengths(np.abs(z) + error.each) + error.length) * (1 + self._rounding)

    def _cuts(self, v: Vector, radius: float) -> Vector:
        """For each entry, the factor that brings its group within the radius."""
        return np.asarray((radius / np.maximum(self._lengths(v), radius or 1.0))[self.groups])

    def value(self, z: Vector) -> float:
        return self.weight * float(self._lengths(flat(z)).sum())

    def prox(self, v: Vector, step: float) -> Vector:
        return (v := flat(v)) * (1 - self._cuts(v, step * self.weight))

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        cuts, lengths = self._cuts(v, step * self.weight), self._lengths(v)[self.groups]
        alive = np.flatnonzero((cuts < 1) & (cuts > 0))
        names, rows = np.unique(self.groups[alive], return_inverse=True)
        entries = v[alive] * np.sqrt(cuts[alive]) / lengths[alive]
        return Jacobian(1 - cuts, sp.csr_array((entries, (rows, alive)), (names.size, v.size)), 1.0)

    def bound(self, z: Vector, error: Error) -> float:
        lengths = self._lengths_above(z, Error(error.each))
        return sum_above(self.weight * np.append(lengths, lengths.size**0.5 * error.length))

    def _make_dual(self) -> Cost:
        return _Balls(self)


class _Balls(Cost):
    """0 where no group is longer than the weight."""

    def __init__(self, of: GroupL1) -> None:
        self._of = of

    def value(self, s: Vector) -> float:
        return (
            0.0 if self._of._lengths(flat(s)).max() <= self._of.weight * (1 + SLACK) else math.inf
        )

    def nominal(self, s: Vector) -> float:
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        return (v := flat(v)) * self._of._cuts(v, self._of.weight)

    def bound(self, s: Vector, error: Error) -> float:
        return 0.0 if self._of._lengths_above(s, error).max() <= self._of.weight else math.inf

    def feasible(self, s: Vector) -> Vector:
        if self.bound(s, Error()) == 0:
            return s
        return s * self._of._cuts(s, self._of.weight * (1 - 4 * self._of._rounding))

    def reach(self, s: Vector, error: Error) -> float:
        longest = float(self._of._lengths_above(s, error).max())
        if longest <= self._of.weight:
            return 1.0
        return self._of.weight / longest * (1 - 4 * self._of._rounding)

    def _make_dual(self) -> Cost:
        return self._of._with()
