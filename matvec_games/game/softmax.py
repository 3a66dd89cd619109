"""The softmax smoothing of max(A x), with its gradient and Hessian (Lemmas 4.13 and 4.14)."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._types import Vector
from .._validation import require_positive
from ..costs.row_set import RowSet
from ..ledger import Ledger
from ..oracles import MatvecOracle


class Softmax:
    """h(x) = temperature * ln(sum(exp(A x / temperature))), within temperature * ln n of the max.

    For unit rows it is 1-Lipschitz, 1/temperature-smooth and 2/temperature-quasi-self-concordant.
    With two groups of rows it is the mean of one such term for each. `together` runs tasks
    whose products with A are independent.
    """

    def __init__(
        self,
        A: MatvecOracle,
        temperature: float,
        rows: RowSet | None = None,
        ledger: Ledger | None = None,
        together: Callable[..., list[Vector]] | None = None,
    ) -> None:
        require_positive("temperature", temperature)
        self.A, self.temperature = A, temperature
        self.rows, self.ledger = rows or RowSet(A.shape[0]), ledger or Ledger()
        self.together = together or self.ledger.independently
        if self.rows.is_capped:
            raise ValueError("the softmax smoothing does not take nu")

    def at(self, x: Vector, scores: Vector | None = None) -> "SoftmaxPoint":
        """Everything about h at x. Pass `scores = A @ x` where it is known, to save a product."""
        return SoftmaxPoint(self, x, self.A.matvec(x) if scores is None else scores)


class SoftmaxPoint:
    """h at one point. Its Hessian is B^T B - sum of u u^T, with B = diag(row_scale) A."""

    def __init__(self, smoothing: Softmax, x: Vector, scores: Vector) -> None:
        self.smoothing, self.x, self.scores = smoothing, x, scores
        self._ledger, self._rows = smoothing.ledger, smoothing.rows
        logits = self._ledger.multiply(1 / smoothing.temperature, scores)
        self.p, logs = self._rows.softmax(logits, self._ledger)
        self.value = 0.0
        self._ledger.reductions(scores.size, scores.size)
        for members in self._rows.members:
            excess = smoothing.temperature * (logs[members].max() - np.log(self._rows.mass))
            self.value += self._rows.mass * float(scores[members].max() - excess)

    @cached_property
    def _group_weights(self) -> list[Vector]:
        if self._rows.groups == 1:
            return [self.p]
        groups = range(self._rows.groups)
        return [self._ledger.multiply(self._rows.group == member, self.p) for member in groups]

    @cached_property
    def _group_gradients(self) -> list[Vector]:
        with self._ledger.stage("gradients"):
            products = (partial(self.smoothing.A.rmatvec, p) for p in self._group_weights)
            return self.smoothing.together(*products)

    @cached_property
    def gradient(self) -> Vector:
        """A.T @ p, for one product (two with an intercept)."""
        first, *others = self._group_gradients
        return self._ledger.add(first, 1, others[0]) if others else first

    @cached_property
    def row_scale(self) -> Vector:
        self._ledger.elementwise(self.p.size, 2)
        return np.sqrt(self.p / self.smoothing.temperature)

    @property
    def rank_one_terms(self) -> list[Vector]:
        """The vectors u."""
        factor = (self._rows.mass * self.smoothing.temperature) ** -0.5
        return [self._ledger.multiply(factor, part) for part in self._group_gradients]

    def hessian(self, v: Vector) -> Vector:
        """The Hessian times v, for two products."""
        ledger, A = self._ledger, self.smoothing.A
        change = A.matvec(v)
        weighted = ledger.multiply(self.p, change)
        for p in self._group_weights:
            weighted = ledger.add(weighted, -ledger.dot(p, change) / self._rows.mass, p)
        return ledger.multiply(1 / self.smoothing.temperature, A.rmatvec(weighted))
