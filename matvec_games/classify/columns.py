"""The columns' means and variances, and the choices that follow from them."""

import numpy as np
import scipy.sparse as sp

from .._arrays import PIECE, dense, pieces
from .._types import Array, Matrix, Vector
from ..rounding import LAST_DIGITS

_DWARFS = 1e4  # a column with this many times the variance of all smaller ones has another unit
_MOST_STIFFNESS = 1e12  # C times a variance; beyond, the norm is invisible beside the loss


def column_moments(X: Matrix, weights: Vector | None = None) -> tuple[Vector, Vector]:
    """Each column's mean and variance, in two passes so that an offset costs no digits."""
    n, d = X.shape
    shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    if sp.issparse(X):
        X = sp.csr_array(
            X, dtype=np.float64, copy=not (X.format == "csr" and X.has_canonical_format)
        )
        X.sum_duplicates()
        each = np.repeat(shares, np.diff(X.indptr))
        mean: Array = np.bincount(X.indices, each * X.data, d)
        is_full = np.bincount(X.indices, minlength=d) == n
        unstored = np.where(is_full, 0, np.maximum(1 - np.bincount(X.indices, each, d), 0))
        variance = (
            np.bincount(X.indices, each * (X.data - mean[X.indices]) ** 2, d) + unstored * mean**2
        )
    else:
        cuts = pieces(n, d, PIECE // 4)
        mean = np.sum([shares[rows] @ X[rows] for rows in cuts], axis=0)
        variance = np.sum([shares[rows] @ (X[rows] - mean) ** 2 for rows in cuts], axis=0)
    return mean, np.where(variance > (LAST_DIGITS * mean) ** 2, variance, 0.0)


def usual_penalty(variances: Vector) -> float:
    """C = 1, unless the data's units would make the loss negligible or the norm invisible.

    A few columns in far larger units than the rest have no say in it.
    """
    ordered = np.sort(variances[variances > 0])
    if not ordered.size:
        return 1.0
    totals, middle = np.cumsum(ordered), (ordered.size - 1) // 2
    jumps = np.flatnonzero(ordered[middle + 1 :] > _DWARFS * totals[middle:-1])
    total = totals[middle + jumps[0]] if jumps.size else totals[-1]
    return float(max(1 / total, min(1.0, _MOST_STIFFNESS / ordered[0])))


def standardisation(X: Matrix, centre: bool) -> tuple[Vector, Vector]:
    """Each column's offset and scale. Sparse data is not centred, so that it stays sparse."""
    mean, variances = column_moments(X)
    offset = mean if centre and not sp.issparse(X) else np.zeros(mean.size)
    return offset, np.where(variances > 0, np.sqrt(variances), 1.0)


def standardised(X: Matrix, offset: Vector, scale: Vector) -> Matrix:
    if sp.issparse(X) and not offset.any():
        return sp.csr_array(X @ sp.diags_array(1 / scale))
    moved = dense(X) - offset
    moved /= scale
    return moved
