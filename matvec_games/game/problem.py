"""The fixed part of a solve: an operator and two costs.

value = min over x of max over y of  y . (A x) + x_cost(x) - y_cost(y)
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._compiled import norm
from .._types import Array, Matrix, Vector
from ..costs.base import Cost
from ..costs.composed import Term
from ..costs.sample_weights import SampleWeights
from ..costs.stack import Stack
from ..costs.written import as_cost
from ..oracles import MeteredOracle
from ..rounding import LAST_DIGITS
from .space import Coefficients, Coordinates
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Problem:
    """A batch of soft margins is one problem, whose x and y are its members', one after another.

    Members on the same samples X have A = diag(signs[k]) @ X. They share each pass over X, but take
    a product each. Those along a kernel's diagonal share one product, and so are never taken apart.

    Attributes:
        offset: What has been taken from every sample, which an intercept makes up for.
        terms: The penalty's cheap operators. Their rows lie under A's, and their costs' conjugates
            are the later blocks of y's `Stack`.
    """

    oracle: MeteredOracle
    y_cost: Cost
    x_cost: Cost
    offset: Vector | None = None
    terms: Terms = field(default_factory=Terms)

    def __post_init__(self) -> None:
        for name, size in zip(("y_cost", "x_cost"), self.shape, strict=True):
            object.__setattr__(self, name, as_cost(getattr(self, name), name).sized(size))

    @property
    def is_soft_margin(self) -> bool:
        return isinstance(self.y_cost, SampleWeights)

    @property
    def losses(self) -> SampleWeights:
        """`y_cost`, for the solvers that take only a soft margin."""
        return cast(SampleWeights, self.y_cost)

    @cached_property
    def signs(self) -> Array | None:
        """A soft margin's labels, negated: a row for each member."""
        return -self.losses.signs.reshape(-1, self.oracle.shape[0]) if self.is_soft_margin else None

    @cached_property
    def batch(self) -> int:
        """The number of members, and so of the products that one multiplication takes."""
        return 1 if self.signs is None else len(self.signs)

    @property
    def members(self) -> list["Problem"]:
        return [self] if self.batch == 1 else self._members

    @cached_property
    def _members(self) -> list["Problem"]:
        return [replace(self, y_cost=cost) for cost in self.losses.members]

    @cached_property
    def shape(self) -> tuple[int, int]:
        n, d = self.oracle.shape
        return self.batch * n + sum(self.terms.sizes), self.batch * d

    def with_terms(self, terms: list[Term]) -> "Problem":
        if not terms:
            return self
        blocks = [(self.shape[0], self.y_cost), *((D.shape[0], h.dual) for h, D in terms)]
        return replace(self, y_cost=Stack(blocks), terms=Terms(terms, self.oracle.ledger))

    @cached_property
    def without_terms(self) -> "Problem":
        if not self.terms:
            return self
        return replace(self, y_cost=cast(Stack, self.y_cost).blocks[0][1], terms=Terms())

    @cached_property
    def space(self) -> Coordinates:
        if (signs := self.oracle.traits.gram_signs) is None:
            return Coordinates()
        if self.signs is None:
            return Coefficients(signs)
        return Coefficients(signs * self.signs[0], self.losses.count)

    @cached_property
    def is_on_unit_ball(self) -> bool:
        """The paper's game. A best x is 0 or has length 1, so any x stands for its direction."""
        isotropic = self.x_cost.isotropic
        return self.y_cost.is_mixture and isotropic is not None and isotropic.is_unit_ball

    @cached_property
    def is_between_mixtures(self) -> bool:
        """A zero-sum game, in which a constant added to A is added to the value."""
        return all(cost.is_mixture and cost.balance is None for cost in (self.x_cost, self.y_cost))

    @property
    def is_unnormalised(self) -> bool:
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
        if self.signs is None:
            return self.terms.extended(False, x, self.oracle.matvec(x))
        return np.asarray((self.samples_times(x.reshape(self.batch, -1)) * self.signs).ravel())

    def adjoint(self, y: Vector) -> Vector:
        if self.signs is None:
            return self.terms.extended(True, y, self.oracle.rmatvec(self.terms.top(y)))
        return self.transposed_times(y.reshape(self.batch, -1) * self.signs).ravel()

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        """`forward` and `adjoint` in one round, of vectors or of blocks of columns."""
        if self.signs is None:
            return self.terms.products(self.oracle.products, x, y)
        (n, d), signs = self.oracle.shape, self.signs.ravel()
        W = None if x is None else _columns(x.T.reshape(-1, d))
        P = None if y is None else _columns((y.T * signs).reshape(-1, n))
        XW, XTP = self.oracle.products(W, P)
        return (
            None if x is None else (XW.T.reshape(*x.shape[1:], -1) * signs).T,
            None if y is None else XTP.T.reshape(*y.shape[1:], -1).T,
        )

    def known(self, adjoint: bool, z: Vector) -> Vector | None:
        """The product of exactly this point, if it was among the last few."""
        if self.terms:
            answer = self.without_terms.known(adjoint, self.terms.top(z) if adjoint else z)
            return None if answer is None else self.terms.extended(adjoint, z, answer)
        if self.signs is None or self.batch > 1:
            return None if self.batch > 1 else self.oracle.recent_answer(adjoint, z)
        answer = self.oracle.recent_answer(adjoint, self.signs[0] * z if adjoint else z)
        return answer if adjoint or answer is None else self.signs[0] * answer

    def with_offset(self, x: Vector, scores: Vector) -> Vector:
        """A @ x for the samples as they were given."""
        if self.offset is None:
            return scores
        shifts = x.reshape(self.batch, -1) @ self.offset
        return np.asarray(
            scores
            - (
                shifts[:, None] * np.reshape(cast(Vector, self.y_cost.balance), (self.batch, -1))
            ).ravel()
        )

    def identify(self, x: Vector) -> Vector:
        """One product that tells this problem's data from any other's."""
        answer = self.oracle.matvec(x)
        ridge = self.x_cost.isotropic  # checkpoints tell labels apart only under the usual one
        if self.signs is None or ridge is None or ridge.stiffness != 1:
            return self.with_offset(x, answer)
        answer += 0.0 if self.offset is None else self.offset @ x
        # Each row's first positive member stands for its label.
        return np.asarray(answer * (self.signs[0] if self.batch == 1 else 1 + self.signs.argmin(0)))

    def placed(self, x: Vector) -> Vector | None:
        """A copy of x, of length 1 if only its direction matters. None if it is of no use."""
        length = norm(x)
        if not math.isfinite(length) or (self.is_on_unit_ball and length == 0):
            return None
        is_kept = not (self.is_on_unit_ball and self.space.has_coordinates)
        # A length very near to 1 is left alone, so that its product stays known.
        return x.copy() if is_kept or abs(length - 1) < LAST_DIGITS else x * (1 / length)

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
