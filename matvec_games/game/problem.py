"""The fixed part of a solve: an operator and two costs.

value = min over x of max over y of  y . (A x) + x_cost(x) - y_cost(y)
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._compiled import norm
from .._types import Array, Matrix, Vector
from ..costs.base import Cost
from ..costs.sample_weights import SampleWeights
from ..costs.stack import Stack
from ..costs.written import as_cost
from ..oracles import MeteredOracle
from .block_weights import BlockWeights
from .space import Coefficients, Coordinates

_UNIT_LENGTH = 1e-14  # a length this near to 1 is left alone, so that its product stays known


@dataclass(frozen=True, eq=False)
class Problem:
    """With `flips`, it is several games on one matrix X, which share each pass over it.

    Each such plane has A = diag(flips[k]) @ X, and its own block of y's `Stack`. x and y are then
    the planes' parts, one after another.

    Attributes:
        offset: What has been taken from every sample, which an intercept makes up for.
    """

    oracle: MeteredOracle
    y_cost: Cost
    x_cost: Cost
    flips: Array | None = None
    offset: Vector | None = None

    def __post_init__(self) -> None:
        for name, size in zip(("y_cost", "x_cost"), self.shape, strict=True):
            object.__setattr__(self, name, as_cost(getattr(self, name), name).sized(size))
        if self.blocks > 1:
            y_cost = BlockWeights(cast(SampleWeights, self.y_cost), self.blocks)
            object.__setattr__(self, "y_cost", y_cost)

    @cached_property
    def blocks(self) -> int:
        """Soft margins along a kernel's diagonal: one plane, but with a proved bound for each."""
        members = self.oracle.traits.diagonal_blocks
        return 1 if members is None else len(members)

    @cached_property
    def planes(self) -> int:
        return 1 if self.flips is None else len(self.flips)

    @cached_property
    def shape(self) -> tuple[int, int]:
        n, d = self.oracle.shape
        return self.planes * n, self.planes * d

    @cached_property
    def plane_costs(self) -> list[Cost]:
        if self.planes == 1:
            return [self.y_cost]
        return [cost for _, cost in cast(Stack, self.y_cost).blocks]

    @cached_property
    def space(self) -> Coordinates:
        signs = self.oracle.traits.gram_signs
        if signs is None:
            return Coordinates()
        return Coefficients(signs if self.flips is None else signs * self.flips[0], self.blocks)

    @cached_property
    def is_on_unit_ball(self) -> bool:
        """The paper's game. A best x is 0 or has length 1, so any x stands for its direction."""
        round_ = self.x_cost.round
        return self.y_cost.is_mixture and round_ is not None and round_.is_unit_ball

    @cached_property
    def is_between_mixtures(self) -> bool:
        """A zero-sum game, in which a constant added to A is added to the value."""
        return all(cost.is_mixture and cost.balance is None for cost in (self.x_cost, self.y_cost))

    @property
    def has_units(self) -> bool:
        """Whether x or y may be of any size, which a method must then find out."""
        return not (self.is_on_unit_ball or self.is_between_mixtures)

    def costs(self, adjoint: bool) -> tuple[Cost, Cost]:
        """The cost of the player whose product this is, and the other player's."""
        return (self.y_cost, self.x_cost) if adjoint else (self.x_cost, self.y_cost)

    def samples_times(self, W: Array) -> Array:
        """X @ w for each row w, as rows."""
        if len(W) == 1:
            return self.oracle.matvec(W[0])[None]
        return np.ascontiguousarray(self.oracle.matmat(W.T).T)

    def transposed_times(self, P: Array) -> Array:
        if len(P) == 1:
            return self.oracle.rmatvec(P[0])[None]
        return np.ascontiguousarray(self.oracle.rmatmat(P.T).T)

    def forward(self, x: Vector) -> Vector:
        if self.flips is None:
            return self.oracle.matvec(x)
        return np.asarray((self.samples_times(x.reshape(self.planes, -1)) * self.flips).ravel())

    def adjoint(self, y: Vector) -> Vector:
        if self.flips is None:
            return self.oracle.rmatvec(y)
        return self.transposed_times(y.reshape(self.planes, -1) * self.flips).ravel()

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        """`forward` and `adjoint` in one round, of vectors or of blocks of columns."""
        if self.flips is None:
            return self.oracle.products(x, y)
        (n, d), flips = self.oracle.shape, self.flips.ravel()
        W = None if x is None else _columns(x.T.reshape(-1, d))
        P = None if y is None else _columns((y.T * flips).reshape(-1, n))
        XW, XTP = self.oracle.products(W, P)
        return (
            None if x is None else (XW.T.reshape(*x.shape[1:], -1) * flips).T,
            None if y is None else XTP.T.reshape(*y.shape[1:], -1).T,
        )

    def known(self, adjoint: bool, z: Vector) -> Vector | None:
        """The product of exactly this point, if it was among the last few."""
        if self.flips is None or self.planes > 1:
            return None if self.planes > 1 else self.oracle.recent_answer(adjoint, z)
        answer = self.oracle.recent_answer(adjoint, self.flips[0] * z if adjoint else z)
        return answer if adjoint or answer is None else self.flips[0] * answer

    def with_offset(self, x: Vector, scores: Vector) -> Vector:
        """A @ x for the samples as they were given."""
        if self.offset is None:
            return scores
        shifts = x.reshape(self.planes, -1) @ self.offset
        return np.asarray(
            scores - (shifts[:, None] * [c.balance for c in self.plane_costs]).ravel()
        )

    def identify(self, x: Vector) -> Vector:
        """One product that tells this problem's data from any other's."""
        answer = self.oracle.matvec(x)
        if self.flips is None:
            return self.with_offset(x, answer)
        answer += 0.0 if self.offset is None else self.offset @ x
        # Each row's first positive plane stands for its label.
        return np.asarray(
            answer * (self.flips[0] if self.planes == 1 else 1 + self.flips.argmin(0))
        )

    def placed(self, x: Vector) -> Vector | None:
        """A copy of x, of length 1 if only its direction matters. None if it is of no use."""
        length = norm(x)
        if not math.isfinite(length) or (self.is_on_unit_ball and length == 0):
            return None
        is_kept = not (self.is_on_unit_ball and self.space.has_coordinates)
        return x.copy() if is_kept or abs(length - 1) < _UNIT_LENGTH else x * (1 / length)

    def length_in_bound(self, x: Vector | None) -> float:
        return 1.0 if self.is_on_unit_ball else 0.0 if x is None else norm(x)

    def best_reply(self, y: Vector, gradient: Vector) -> Vector | None:
        """The direction of the best x against y, where a direction is all that x is."""
        return -self.space.adjoint_as_x(y, gradient) if self.is_on_unit_ball else None

    def feasible(self, adjoint: bool, z: Vector) -> Vector:
        """On the unit ball, the bound itself brings x to its length."""
        if adjoint:
            return self.y_cost.feasible(z)
        return (
            z if self.is_on_unit_ball or not self.space.has_coordinates else self.x_cost.feasible(z)
        )


def _columns(rows: Array) -> Array:
    return rows[0] if len(rows) == 1 else rows.T
