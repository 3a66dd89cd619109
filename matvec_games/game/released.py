"""`Domain` and `Feature`, which programs written before costs existed still use.

Nothing else in the package is written against them.
"""

import math
from abc import ABC, abstractmethod
from enum import StrEnum
from typing import Any

import numpy as np

from .._compiled import norm
from .._types import Array, Vector
from ..costs import Ball
from ..costs.base import SLACK, Cost
from ..costs.row_set import RowSet
from ..ledger import Ledger
from .problem import Problem


class Feature(StrEnum):
    """What sets a problem apart from the paper's plain game, for `Needs.takes`."""

    intercept = "an intercept"
    nu = "nu"
    zero_sum = "a zero-sum game"
    soft_margin = "a soft margin"
    gram = "a GramOracle, which has no coordinates"


def features_of(problem: Problem) -> frozenset[Feature] | None:
    """None for a pair of costs that no features describe."""
    rows, features = problem.y_cost, {Feature.gram} if problem.oracle.traits.is_gram else set()
    if problem.is_soft_margin:
        is_usual = problem.x_cost.isotropic is not None and problem.x_cost.isotropic.stiffness == 1
        return frozenset({Feature.soft_margin, *features}) if is_usual else None
    if problem.is_between_mixtures:
        return frozenset({Feature.zero_sum})
    if problem.is_on_unit_ball and isinstance(rows, RowSet):
        present = {Feature.intercept: rows.signs is not None, Feature.nu: rows.is_capped}
        return frozenset(features | {feature for feature in present if present[feature]})
    return None


class Domain(ABC):
    """The points that one player may choose, and what each costs. New code writes a cost."""

    size: int
    holds_origin = is_homogeneous = False
    features: frozenset[Feature] = frozenset()

    @abstractmethod
    def centre(self) -> Vector:
        """Where a method starts."""

    @abstractmethod
    def support(self, scores: Vector) -> float:
        """The worth of the best reply: the largest z . scores - cost(z)."""

    @abstractmethod
    def feasible(self, z: Vector, /) -> Vector:
        """Return z itself if it is a choice, to rounding; else a choice near it."""

    @abstractmethod
    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        """The choice z with the least step * cost(z) + |z - point|^2 / 2."""

    @abstractmethod
    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        """A matrix B with B.T @ B = M.T @ J @ M, for the Jacobian J of z = prox(point, step)."""

    def cost(self, z: Vector, length: float) -> float:
        return 0.0

    def least(self, v: Vector, length: float, error: float) -> float:
        """The least z . w + cost(z), over all choices z and all w within `error` of v."""
        return -self.support(error - v)

    def _as_cost(self) -> Any:
        return _DomainAsCost(self)


class _DomainAsCost:
    def __init__(self, domain: Domain) -> None:
        self._domain, self.conjugate = domain, domain.support

    def value(self, z: Vector) -> float:
        is_inside = norm(self._domain.feasible(z) - z) <= SLACK * norm(z)
        return self._domain.cost(z, norm(z)) if is_inside else math.inf

    def prox(self, v: Vector, step: float) -> Vector:
        return self._domain.prox(v, step, Ledger())


class CostAsDomain(Domain):
    def __init__(self, cost: Cost, size: int) -> None:
        self._cost, self.size = cost, size
        self.holds_origin = cost.value(np.zeros(size)) < math.inf

    def centre(self) -> Vector:
        return self._cost.start(self.size)

    def support(self, scores: Vector) -> float:
        return self._cost.conjugate(scores)

    def feasible(self, z: Vector) -> Vector:
        return z if self.is_homogeneous else self._cost.feasible(z)

    def prox(self, point: Vector, step: float, ledger: Ledger) -> Vector:
        ledger.reduction(self.size)
        return self._cost.prox(point, step)

    def tangent(self, point: Vector, z: Vector, step: float, M: Array) -> Array:
        values, vectors = np.linalg.eigh(self._cost.jacobian(point, step).times(M.T) @ M)
        return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).T)

    def cost(self, z: Vector, length: float) -> float:
        return self._cost.nominal(z)

    def _as_cost(self) -> Any:
        return self._cost


class UnitBall(CostAsDomain):
    """The vectors of length at most 1. New code uses `costs.Ball`."""

    is_homogeneous = True

    def __init__(self, size: int) -> None:
        super().__init__(Ball(), size)

    def least(self, v: Vector, length: float, error: float) -> float:
        return -(length + error)


def _tangent(rows: RowSet, point: Vector, z: Vector, step: float, M: Array) -> Array:
    is_free = (z > 0) & (z < rows.cap)
    parts = [M[is_free & (rows.group == member)] for member in range(rows.groups)]
    return np.vstack([part - part.mean(axis=0) if len(part) else part for part in parts])


def _features(rows: RowSet) -> frozenset[Feature]:
    present = {Feature.intercept: rows.signs is not None, Feature.nu: rows.is_capped}
    return frozenset(feature for feature in present if present[feature])


# A RowSet is a cost, and was released as a Domain.
Domain.register(RowSet)
for _name, _member in {
    "tangent": _tangent,
    "features": property(_features),
    **{name: vars(Domain)[name] for name in ("cost", "least", "holds_origin", "is_homogeneous")},
}.items():
    setattr(RowSet, _name, _member)


def as_domain(cost: Cost, size: int) -> Any:
    if isinstance(cost, RowSet):
        return cost
    is_ball = cost.isotropic is not None and cost.isotropic.is_unit_ball
    return UnitBall(size) if is_ball else CostAsDomain(cost, size)
