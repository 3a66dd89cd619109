"""The sum of the lengths of groups of entries, which makes whole groups vanish."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._compiled import kernel
from .._types import Array, Vector
from ..oracles.conversion import as_numpy
from ..rounding import Error, gamma_n, length_above, sum_above
from .base import SLACK, Cost, Setting, flat, setting
from .jacobian import Jacobian

_BY_INDICES = "GroupL1.from_indices(groups, weight)"


@kernel
def _lengths(groups: Array, z: Vector, count: int) -> Vector:
    squares = np.zeros(count)
    for i in range(z.size):
        squares[groups[i]] += z[i] * z[i]
    return np.sqrt(squares)


def _labels(groups: Any) -> Array:
    """Other libraries list each group's indices, which must not be taken for labels."""
    try:
        labels = np.asarray(as_numpy(groups))
    except ValueError:  # rows of different lengths
        labels = None
    if labels is None or (labels.ndim > 1 and len(set(labels.flat)) == labels.size > 0):
        raise ValueError(
            "GroupL1's groups must hold one label for each entry, such as [0, 0, 1, 1], but these "
            f"look like lists of indices; give those to {_BY_INDICES}"
        )
    if labels.dtype.kind not in "biufUS" or not labels.size or (labels != labels).any():
        raise ValueError("GroupL1's groups must hold one label for each entry, and no NaN")
    return labels.reshape(-1)


class GroupL1(Cost):
    """The sum of the groups' lengths, each times its weight.

    Args:
        groups: A label for each entry. `from_indices` takes each group's indices instead.
        weight: A number, or one for each group in the order of the sorted labels.
    """

    _settings = ("groups", "weight")

    def __init__(self, groups: Any, weight: Any = 1) -> None:
        _, self.groups, counts = np.unique(_labels(groups), return_inverse=True, return_counts=True)
        self.weight = setting("GroupL1's weight", weight, least=0)
        self._rounding = gamma_n(counts.max())
        if np.ndim(self.weight) and self.weight.size != counts.size:
            raise ValueError(
                f"GroupL1's weight has {self.weight.size} entries, but there are "
                f"{counts.size} groups"
            )

    @classmethod
    def from_indices(cls, groups: Iterable[Any], weight: Any = 1) -> Self:
        """From a list of indices for each group. Every entry must be in exactly one."""
        members = [np.asarray(as_numpy(group)) for group in groups]
        if not members or any(
            m.ndim != 1 or m.dtype.kind not in "iu" or not m.size for m in members
        ):
            raise TypeError(f"each group in {_BY_INDICES} must be a list of one or more integers")
        indices = np.concatenate(members)
        if not np.array_equal(np.sort(indices), np.arange(indices.size)):
            raise ValueError(
                f"the groups in {_BY_INDICES} must hold each index from 0 up exactly once; put "
                "entries that are to be free in a group of weight 0"
            )
        labels = np.repeat(np.arange(len(members)), [m.size for m in members])
        return cls(labels[np.argsort(indices)], weight)

    @cached_property
    def count(self) -> int:
        return int(self.groups.max()) + 1

    @cached_property
    def is_interleaved(self) -> bool:
        """Whether the labels go round in order, as those of an image's gradient do."""
        rounds, rest = divmod(self.groups.size, self.count)
        return not rest and bool((self.groups.reshape(rounds, -1) == np.arange(self.count)).all())

    def require_lengths(self, size: int) -> None:
        if size != self.groups.size:
            raise ValueError(
                f"GroupL1's groups has {self.groups.size} entries, but its side of A has length "
                f"{size}"
            )

    def _lengths(self, z: Vector) -> Vector:
        self.require_lengths(z.size)  # the kernel checks no bounds
        return _lengths(self.groups, z, self.count)

    def _lengths_above(self, z: Vector, error: Error) -> Vector:
        return (self._lengths(np.abs(z) + error.each) + error.length) * (1 + self._rounding)

    def _cuts(self, v: Vector, radius: Setting) -> Vector:
        """For each entry, the factor that brings its group within the radius."""
        least = np.where(radius > 0, radius, 1.0)
        return np.asarray((radius / np.maximum(self._lengths(v), least))[self.groups])

    def value(self, z: Vector) -> float:
        return float((self.weight * self._lengths(flat(z))).sum())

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
        weights = np.broadcast_to(self.weight, lengths.shape)
        return sum_above(np.append(weights * lengths, length_above(weights) * error.length))

    def _make_dual(self) -> Cost:
        return _Balls(self)


class _Balls(Cost):
    """0 where no group is longer than its weight."""

    def __init__(self, of: GroupL1) -> None:
        self._of = of

    def value(self, s: Vector) -> float:
        is_inside = (self._of._lengths(flat(s)) <= self._of.weight * (1 + SLACK)).all()
        return 0.0 if is_inside else math.inf

    def nominal(self, s: Vector) -> float:
        return 0.0

    def prox(self, v: Vector, step: float) -> Vector:
        return (v := flat(v)) * self._of._cuts(v, self._of.weight)

    def bound(self, s: Vector, error: Error) -> float:
        return 0.0 if (self._of._lengths_above(s, error) <= self._of.weight).all() else math.inf

    def feasible(self, s: Vector) -> Vector:
        if self.bound(s, Error()) == 0:
            return s
        return s * self._of._cuts(s, self._of.weight * (1 - 4 * self._of._rounding))

    def feasible_scale(self, s: Vector, error: Error) -> float:
        lengths, weight = self._of._lengths_above(s, error), self._of.weight
        if not (is_outside := lengths > weight).any():
            return 1.0
        ratios = np.divide(weight, lengths, out=np.ones(lengths.size), where=is_outside)
        return float(ratios.min()) * (1 - 4 * self._of._rounding)

    def _make_dual(self) -> Cost:
        return self._of._with()
