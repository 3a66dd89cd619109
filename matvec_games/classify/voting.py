"""Kernel models: one decision function for each pair of classes, and their vote."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import PIECE, dense, pieces
from .._types import Array, Matrix, Vector
from ..oracles.kernels.functions import OVERFLOW, Kernel
from .scoring import is_operator, linear_scores

_FEW_PAIRS = 64  # with more, most coefficients are 0


def pairs_of(codes: Array, classes: int, kept: Array) -> Iterator[tuple[Array, Vector]]:
    """Each pair's rows and signs. As in `SVC`, the first class is positive if there are several."""
    for first, second in combinations(range(classes), 2):
        rows = np.flatnonzero(((codes == first) | (codes == second)) & kept)
        yield rows, np.where(codes[rows] == (second if classes == 2 else first), 1.0, -1.0)


@dataclass(frozen=True)
class Expansion:
    """The pairs' coefficients, laid out as in `SVC`. The support is ordered by class."""

    dual_coef: Array
    n_support: Array
    intercept: Vector

    @classmethod
    def gathered(
        cls, codes: Array, classes: int, pairs: list[tuple[Array, Vector]], intercept: Vector
    ) -> tuple["Expansion", Array]:
        """From each pair's rows and their coefficients. Also returns the support."""
        table = np.zeros((classes - 1, codes.size))
        names = combinations(range(classes), 2)
        for (first, second), (rows, coef) in zip(names, pairs, strict=True):
            table[np.where(codes[rows] == first, second - 1, first), rows] = coef
        used = np.flatnonzero(table.any(axis=0))
        support = used[np.argsort(codes[used], kind="stable")]
        n_support = np.bincount(codes[support], minlength=classes)
        return cls(table[:, support], n_support, intercept), support

    def among(self, is_fitted: Array) -> "Expansion":
        """Laid out for more classes, where each that was not fitted loses to each that was."""
        if is_fitted.all():
            return self
        fitted, classes = np.flatnonzero(is_fitted), is_fitted.size
        sign = -1 if fitted.size == 2 else 1  # of two classes, the second is positive
        own = np.repeat(np.arange(fitted.size), self.n_support)
        slots = np.arange(fitted.size - 1)[:, None]
        other = fitted[slots + (slots >= own)]
        dual_coef, n_support = np.zeros((classes - 1, own.size)), np.zeros(classes, int)
        dual_coef[other - (other > fitted[own]), np.arange(own.size)] = sign * self.dual_coef
        n_support[fitted] = self.n_support
        first, second = is_fitted[np.array(np.triu_indices(classes, 1))]
        intercept = 1.0 * second - first if classes == 2 else 1.0 * first - second
        intercept[first & second] = sign * self.intercept
        return Expansion(dual_coef, n_support, intercept)

    def _by_pairs(self) -> Matrix:
        """A column for each pair, and a row for each support vector."""
        classes = self.n_support.size
        own = np.repeat(np.arange(classes), self.n_support)
        slots, vectors = np.nonzero(self.dual_coef)
        other = slots + (slots >= own[vectors])
        low, high = np.minimum(own[vectors], other), np.maximum(own[vectors], other)
        pair = low * classes - low * (low + 1) // 2 + high - low - 1
        table = sp.csr_array(
            (self.dual_coef[slots, vectors], (vectors, pair)), (own.size, self.intercept.size)
        )
        return table.toarray() if self.intercept.size <= _FEW_PAIRS else table

    def scores(self, kernel: Kernel, vectors: Matrix, X: Matrix, by_pair: bool = False) -> Array:
        """A column for each class, or for each pair of them."""
        table, origin = self._by_pairs(), kernel.origin(vectors)
        X, cuts = X.tocsr() if sp.issparse(X) else X, pieces(X.shape[0], table.shape[1], 4 * PIECE)
        each = (kernel.times(X[cut], vectors, table, origin) for cut in cuts)
        scores = np.vstack([self._vote(piece, by_pair) for piece in each])
        if not np.isfinite(scores).all():
            raise ValueError(OVERFLOW)
        return scores

    def precomputed_scores(self, K: Any, support: Array, by_pair: bool = False) -> Array:
        """K has a column for each training sample."""
        table, coef = self._by_pairs(), np.zeros((self.intercept.size, K.shape[1]))
        coef[:, support] = dense(table).T
        K = K if is_operator(K) or sp.issparse(K) else np.asarray(K)
        return self._vote(linear_scores(K, coef, np.zeros(len(coef))), by_pair)

    def _vote(self, scores: Array, by_pair: bool) -> Array:
        """Each class's wins, plus less than a third of a win for how clear they were."""
        scores, classes = scores + self.intercept, self.n_support.size
        if classes == 2 or by_pair:
            return scores
        votes, clarity = np.zeros((2, len(scores), classes))
        for column, (first, second) in zip(scores.T, combinations(range(classes), 2), strict=True):
            votes[:, first] += column >= 0
            votes[:, second] += column < 0
            clarity[:, first] += column
            clarity[:, second] -= column
        with np.errstate(invalid="ignore"):
            return np.asarray(votes + clarity / (3 * (np.abs(clarity) + 1)))
