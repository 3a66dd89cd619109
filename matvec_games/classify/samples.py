"""Checks that samples are numbers, with errors that say which are not."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Matrix
from ..oracles.conversion import as_numpy
from ..oracles.frames import is_missing, require_numeric_columns


def as_samples(X: Any) -> Any:
    """`as_numpy`, after the checks that need a frame's columns, a mask or a cell's type."""
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        raise ValueError("X has masked entries, which count as NaN; fill them in")
    require_numeric_columns(X)
    X = np.asarray(X) if isinstance(X, list | tuple) else X
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2:
        require_finite(np.where(np.vectorize(is_missing, [bool])(X), np.nan, 0))
    return as_numpy(X)


def require_finite(X: Matrix, problem: str = "has NaN or infinity; fill it in") -> None:
    """For an array, or a CSR or CSC matrix. It is copied only to name the sample."""
    entries = X.data if sp.issparse(X) else X
    if entries.dtype.kind != "f" or not entries.size:
        return
    if not (np.isfinite(entries.min()) and np.isfinite(entries.max())):
        if sp.issparse(X):
            X = X.tocoo()
            row = X.row[~np.isfinite(X.data)].min()
        else:
            row = np.isfinite(X).all(axis=1).argmin()
        raise ValueError(f"sample {row + 1} {problem}")


def require_finite_scores(scores: Matrix) -> None:
    """Finite samples can still overflow."""
    require_finite(scores, "has values so huge that its score is NaN or infinite")
