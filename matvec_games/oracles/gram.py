"""A matrix that is known only through its Gram matrix."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._types import Array, Vector
from ..rounding import gamma_n
from .adapt import as_oracle
from .base import Oracle
from .precise import precise_product
from .traits import Precise


def lengths_from_diagonal(squares: Vector) -> Vector:
    if squares.min() < -np.finfo(np.float32).eps * np.abs(squares).max():
        raise ValueError("K is not positive semidefinite: its diagonal has a negative entry")
    return np.sqrt(np.maximum(squares, 0))


class GramOracle(Oracle):
    """The game of a matrix A, given only products with K = A A^T.

    `solve`, `max_margin` and `soft_margin` accept it. Their x is then a vector q of coefficients,
    which stands for A^T q. Each product with K counts as one.

    Args:
        K: A symmetric, positive semidefinite matrix, as anything that `as_oracle` takes.
        **declared: Passed to `as_oracle`, such as `shape`, `block` or `remember`.
    """

    def __init__(self, K: Any, **declared: Any) -> None:
        if callable(K) and not hasattr(K, "shape") and not hasattr(K, "matvec"):
            K = (K, K)
        elif hasattr(K, "matvec") and not hasattr(K, "rmatvec"):
            K, declared = (K.matvec, K.matvec), {"shape": K.shape} | declared
        self._inner = as_oracle(K, **declared)
        self.remembered = self._inner.remembered
        inner, (n, columns) = self._inner.traits, self._inner.shape
        if n != columns:
            raise ValueError(f"K must be square and symmetric, not of shape {inner.shape}")
        norms, error, precise = None, None, None
        if inner.is_trusted and inner.has_rows:
            view = self._inner.row_view()
            norms = lengths_from_diagonal(
                np.asarray(view.matrix.diagonal(), float) * view.row_signs
            )
            least = gamma_n(0) + gamma_n(n) ** 2  # its own rounding may have left K indefinite
            error, precise = (
                gamma_n(0) + gamma_n(n),
                Precise(partial(precise_product, view, False), least),
            )
        self.traits = replace(
            inner,
            row_norms=norms,
            row_norm=None if norms is None else float(norms.max()),
            is_trusted=False,
            has_rows=False,
            has_columns=False,
            gram_signs=np.ones(n),
            entry_error=error,
            precise=precise,
        )

    def matvec(self, x: Vector) -> Vector:
        return self._inner.matvec(x)

    def matmat(self, X: Array) -> Array:
        return self._inner.matmat(X)

    def rmatvec(self, y: Vector) -> Vector:
        return self._inner.matvec(y)

    def rmatmat(self, Y: Array) -> Array:
        return self._inner.matmat(Y)

    def in_use(self) -> AbstractContextManager[object]:
        return self._inner.in_use()
