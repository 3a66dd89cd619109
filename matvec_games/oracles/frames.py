"""Checks that a frame's columns are numbers, with errors that name the one that is not."""

import math
from typing import Any

import numpy as np


class NotNumbersError(TypeError, ValueError):
    """The solvers promise the first kind of error, and scikit-learn expects the second."""


def is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return False
    try:
        is_infinite = isinstance(value, float | np.floating) and not math.isfinite(value)
        return value is None or is_infinite or bool(value != value)
    except TypeError:  # pandas's NA is neither equal nor unequal to itself
        return True
    except ValueError:  # a row of labels, whose shape is refused elsewhere
        return False


def require_numeric_columns(X: Any) -> None:
    """Anything but a frame passes."""
    if hasattr(X, "iloc") and X.ndim == 2:
        for position, dtype in enumerate(X.dtypes):
            is_plain = isinstance(dtype, np.dtype) or not is_missing(
                getattr(dtype, "fill_value", None)
            )
            if not (is_plain and dtype.kind in "biufc"):
                _require_numbers(X.iloc[:, position])


def _require_numbers(column: Any) -> None:
    where = f"column {column.name!r}"
    if column.isna().any():
        advice = "fill it in, or drop those samples"
        if hasattr(column, "sparse") and column.sparse.density < 1:
            advice = (
                "pandas 3.0 fills a sparse frame's gaps with NaN. "
                "If they stand for 0, pass frame.fillna(0) or the SciPy matrix itself"
            )
        raise NotNumbersError(f"{where} has NaN; {advice}")
    try:
        if np.asarray(column).dtype.kind in "mM" or column.dtype.kind == "M":
            raise TypeError
        np.asarray(column, np.float64)
    except (TypeError, ValueError):
        raise NotNumbersError(
            f"{where} holds {column.dtype} values that are not numbers; encode it, or drop it"
        ) from None
