"""The fixed part of a solve, and the two bounds that any pair proves."""

import math
from dataclasses import dataclass

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from ..oracles import MeteredOracle
from .domain import Domain, Feature

_UNIT_LENGTH = 1e-14  # a length this near to 1 is left alone, so that its product stays known


@dataclass(frozen=True, eq=False)
class Problem:
    """An oracle and a domain for each player: `rows` for y, and `columns` for x."""

    oracle: MeteredOracle
    rows: Domain
    columns: Domain

    @property
    def features(self) -> frozenset[Feature]:
        gram = {Feature.gram} if self.oracle.traits.is_gram else set()
        return self.rows.features | self.columns.features | gram

    @property
    def planes(self) -> int:
        """The products with the oracle that one `forward` or `adjoint` takes."""
        return self.rows.size // self.oracle.shape[0]

    def forward(self, x: Vector) -> Vector:
        return self.oracle.matvec(x)

    def adjoint(self, y: Vector) -> Vector:
        return self.oracle.rmatvec(y)

    def known(self, adjoint: bool, z: Vector) -> Vector | None:
        """The real product of exactly this point, if it was among the last few."""
        return self.oracle.recent_answer(adjoint, z)

    def identify(self, x: Vector) -> Vector:
        """One product that tells this problem's data from any other's."""
        return self.oracle.matvec(x)

    @property
    def gram_signs(self) -> Vector | None:
        return self.oracle.traits.gram_signs

    def _gram_length(self, coefficients: Vector, image: Vector) -> float:
        """The length of the vector that these stand for; with noise, a bound on it."""
        assert self.gram_signs is not None
        square = dot(self.gram_signs * coefficients, image)
        if noise := self.oracle.noise:
            square += noise * norm(coefficients) * float(np.abs(coefficients).sum())
        return math.sqrt(max(square, 0.0))

    def x_length(self, x: Vector, Ax: Vector) -> float:
        return norm(x) if self.gram_signs is None else self._gram_length(x, Ax)

    def adjoint_length(self, y: Vector, ATy: Vector) -> float:
        return norm(ATy) if self.gram_signs is None else self._gram_length(y, ATy)

    def placed(self, x: Vector) -> Vector | None:
        """A copy of x, of length 1 if only its direction matters. None if it is of no use."""
        length = norm(x)
        if not math.isfinite(length) or (self.columns.holds_origin and length == 0):
            return None
        is_kept = not self.columns.is_homogeneous or abs(length - 1) < _UNIT_LENGTH
        is_kept |= self.oracle.traits.is_gram  # only a product reveals its length
        return x.copy() if is_kept else x * (1 / length)

    def upper(self, x: Vector, Ax: Vector) -> float:
        """What x concedes to the row player's best reply, whatever the noise in A @ x was."""
        length = self.x_length(x, Ax)
        if noise := self.oracle.noise:
            Ax = Ax + noise * norm(x)  # rows are weighed by y >= 0, so this is the worst case
        worth = self.rows.support(Ax)
        if self.columns.is_homogeneous:
            return worth / length if length > 0 else math.inf
        return worth + self.columns.cost(x, length)

    def lower(self, y: Vector, ATy: Vector) -> float:
        """What y secures against the column player's best reply."""
        noise = self.oracle.noise if self.gram_signs is None else 0.0  # or it is in the length
        length, error = self.adjoint_length(y, ATy), noise and noise * float(np.abs(y).sum())
        return self.columns.least(ATy, length, error) - self.rows.cost(y, math.nan)
