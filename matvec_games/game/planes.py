"""The soft margin's problem: several planes on the same samples, solved as one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled import dot, norm
from .._types import Array, Vector
from ..oracles import MeteredOracle
from .losses import Losses, Penalty
from .problem import Problem


class PlaneBounds(NamedTuple):
    upper: Vector
    lower: Vector
    intercept: Vector


@dataclass(frozen=True, eq=False)
class Planes(Problem):
    """A has one block -diag(signs) @ X for each plane, and the oracle is X itself.

    So the planes share each pass over X, and whatever a method learns about it.
    """

    rows: Losses

    @classmethod
    def posed(cls, oracle: MeteredOracle, losses: Losses) -> "Planes":
        return cls(oracle, losses, Penalty(len(losses.signs) * oracle.shape[1]))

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
        return (self.samples_times(x.reshape(self.planes, -1)) * -self.rows.signs).ravel()

    def adjoint(self, y: Vector) -> Vector:
        return self.transposed_times(y.reshape(self.planes, -1) * -self.rows.signs).ravel()

    def known(self, adjoint: bool, z: Vector) -> Vector | None:
        if self.planes > 1:
            return None
        signs = -self.rows.signs[0]
        answer = self.oracle.recent_answer(adjoint, signs * z if adjoint else z)
        return answer if adjoint or answer is None else signs * answer

    def identify(self, x: Vector) -> Vector:
        """Each row's first positive plane stands for its label."""
        signs = self.rows.signs
        return self.oracle.matvec(x) * (-signs[0] if len(signs) == 1 else 1 + signs.argmax(axis=0))

    @property
    def gram_signs(self) -> Vector | None:
        return -self.rows.signs.ravel() if self.oracle.traits.is_gram else None

    def bounds(self, x: Vector, Ax: Vector, y: Vector, ATy: Vector) -> PlaneBounds:
        """Each plane's own objective and bound."""
        losses, noise, is_gram = self.rows, self.oracle.noise, self.oracle.traits.is_gram
        parts = (z.reshape(self.planes, -1) for z in (x, Ax, y, ATy))
        rows = []
        for w, scores, weights, pull, signs in zip(*parts, losses.signs, strict=True):
            slip, error = noise and noise * norm(w), noise and noise * float(weights.sum())
            if is_gram:
                size = -dot(signs * w, scores) + (noise and slip * float(np.abs(w).sum()))
                pulled = -dot(signs * weights, pull) + error * norm(weights)
            else:
                size, pulled = dot(w, w), (norm(pull) + error) ** 2
            loss, intercept = losses.plane_loss(scores + slip if noise else scores, signs)
            lower = -losses.plane_cost(weights) - max(pulled, 0) / 2
            rows.append((max(size, 0) / 2 + loss, lower, intercept))
        self.oracle.ledger.reduction(x.size + 4 * y.size, 2)
        return PlaneBounds(*np.array(rows).T)
