"""The one interface of a player's set of choices.

    value = min over x of max over y of  y . (A x) + cost(x) - cost(y)

The two players' best replies give the two bounds, so a new problem is a new domain.
"""

from abc import ABC, abstractmethod
from enum import StrEnum

from .._types import Array, Vector
from ..ledger import Ledger


class Feature(StrEnum):
    """What sets a problem apart from the paper's plain game. A method states which it takes."""

    intercept = "an intercept"
    nu = "nu"
    zero_sum = "a zero-sum game"
    soft_margin = "a soft margin"
    gram = "a GramOracle, which has no coordinates"


class Domain(ABC):
    """The points that one player may choose, and what each costs.

    A `length` argument is the Euclidean length of the vector beside it. It is passed in because
    it cannot be read off the entries of a vector that is held as Gram coefficients.
    """

    size: int
    holds_origin = False
    """Whether 0 is a choice. Its product is then known for free."""
    is_homogeneous = False
    """Whether a point stands for its ray, so that only its direction matters."""

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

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
