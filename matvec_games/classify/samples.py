"""Checks that samples are numbers, with errors that say which are not."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Matrix
from ..oracles.conversion import as_numpy
from .labels import is_missing


def as_samples(X: Any) -> Any:
    """`as_numpy`, after the checks that need a frame's columns, a mask or a cell's type."""
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        raise ValueError("X has masked entries, which count as NaN; fill them in")
    if hasattr(X, "iloc") and X.ndim == 2:
        for position, dtype in enumerate(X.dtypes):
            is_plain = isinstance(dtype, np.dtype) or not is_missing(
                getattr(dtype, "fill_value", None)
            )
            if not (is_plain and dtype.kind in "biufc"):
                _require_numbers(X.iloc[:, position])
    X = np.asarray(X) if isinstance(X, list | tuple) else X
    if isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 2:
        require_finite(np.where(np.vectorize(is_missing, [bool])(X), np.nan, 0))
    return as_numpy(X)


def _require_numbers(column: Any) -> None:
    where = f"column {column.name!r}"
    if column.isna().any():
        advice = "fill it in, or drop those samples"
        if hasattr(column, "sparse") and column.sparse.density < 1:
            advice = (
                "pandas 3.0 fills a sparse frame's gaps with NaN. "
                "If they stand for 0, pass frame.fillna(0) or the SciPy matrix itself"
            )
        raise ValueError(f"{where} has NaN; {advice}")
    try:
        if np.asarray(column).dtype.kind in "mM" or column.dtype.kind == "M":
            raise TypeError
        np.asarray(column, np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"{where} holds {column.dtype} values that are not numbers; encode it, or drop it"
        ) from None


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
