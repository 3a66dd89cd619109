"""From an estimator's kernel settings to the oracles that it solves on."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._arrays import pieces
from .._types import Array, Matrix, Vector
from .._validation import require_choice, require_integer, require_positive
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..oracles.gram import GramOracle
from ..oracles.kernels.functions import Kernel
from ..oracles.kernels.oracle import KernelOracle
from .columns import column_moments
from .scoring import is_operator

KERNELS = ("linear", "rbf", "poly", "precomputed")
USUAL_CACHE_SIZE = 1000  # megabytes
_ASYMMETRY = 1e-5  # of the largest entry, which float32's rounding stays within

OracleFor = Callable[[Array], Oracle]
"""The Gram oracle of some of the samples."""


def require_kernel_settings(
    kernel: Any, gamma: Any, degree: Any, coef0: Any, cache_size: Any
) -> None:
    if not callable(kernel) and not (isinstance(kernel, str) and kernel in KERNELS):
        raise ValueError(
            f"kernel must be a function or one of {', '.join(KERNELS)}; not {kernel!r}"
        )
    if isinstance(gamma, str) or gamma is None:
        require_choice("gamma", gamma, ("scale", "auto"))
    else:
        require_positive("gamma", gamma, or_zero=True)
    require_integer("degree", "None" if degree is None else degree, 0)
    require_positive("cache_size", "None" if cache_size is None else cache_size)
    if not isinstance(coef0, Real) or not math.isfinite(coef0):
        raise ValueError(f"coef0 must be a finite number, not {coef0!r}")


def kernel_for(
    X: Matrix, weights: Vector | None, kind: Any, gamma: Any, degree: int, coef0: float
) -> Kernel:
    """ "scale" is 1 / (features * the variance of all entries), and "auto" is 1 / features."""
    if is_operator(X):
        raise TypeError(
            f"kernel={kind!r} needs the samples; an operator takes 'linear' or 'precomputed'"
        )
    if callable(kind):
        return Kernel(kind)
    if gamma == "scale":
        with np.errstate(over="ignore", invalid="ignore"):
            mean, variances = column_moments(X, weights)
            variance = float(variances.mean() + mean.var())
        gamma = 1 / (X.shape[1] * variance) if 0 < variance < math.inf else 1.0
    return Kernel(
        kind, 1 / X.shape[1] if gamma == "auto" else float(gamma), int(degree), float(coef0)
    )


def kernel_oracles(kernel: Kernel, X: Matrix, cache_size: float) -> OracleFor:
    X = X.tocsr() if sp.issparse(X) else X
    every, memory = np.arange(X.shape[0]), int(cache_size * 2**20)
    return lambda rows: KernelOracle(kernel, X if np.array_equal(rows, every) else X[rows], memory)


def precomputed_oracles(K: Any, cache_size: float) -> OracleFor:
    if K.shape[0] != K.shape[1]:
        raise ValueError(f"a precomputed kernel must be a square matrix, not of shape {K.shape}")
    if is_operator(K):
        whole = K if isinstance(K, GramOracle) else GramOracle(K)
        return lambda rows: whole if rows.size == K.shape[0] else _restricted(whole, rows)
    K = K.tocsr() if sp.issparse(K) else K
    _require_symmetric(K)
    lookup = Kernel(lambda left, right: K[np.ix_(left[:, 0], right[:, 0])])
    return kernel_oracles(lookup, np.arange(K.shape[0])[:, None], cache_size)


def _require_symmetric(K: Matrix) -> None:
    allowed = _ASYMMETRY * float(np.abs(K.diagonal()).max())
    cuts = pieces(K.shape[0], 1024)
    for rows, columns in combinations_with_replacement(cuts, 2):
        if abs(K[rows, columns].astype(np.float64) - K[columns, rows].T).max() > allowed:
            raise ValueError("a precomputed kernel must be symmetric, and positive semidefinite")


def _restricted(whole: Oracle, rows: Array) -> Oracle:
    def times(q: Vector) -> Vector:
        spread = np.zeros(whole.shape[0])
        spread[rows] = q
        with whole.in_use():
            return whole.matvec(spread)[rows]

    return GramOracle(
        as_oracle((times, times), shape=(rows.size, rows.size), noise=whole.traits.noise)
    )


def scale_advice(largest: float) -> str:
    return (
        f"The kernel's values reach {largest:.1e}; if that scale is not intended, "
        "scale the features, or lower gamma or C."
    )
