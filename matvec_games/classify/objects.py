"""Samples such as strings or graphs, which only the user's kernel function can read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import _safe_indexing

from .._types import Array
from ..oracles.conversion import as_numpy
from ..oracles.kernels.functions import Kernel
from .labels import is_missing
from .scoring import is_operator


def are_objects(X: Any) -> bool:
    """Whether X is a sequence of samples, but not of numbers."""
    if isinstance(X, list | tuple) and any(isinstance(sample, str | bytes) for sample in X):
        return True  # as an array, each would take the room of the longest
    if is_operator(X):
        return False
    try:
        X = as_numpy(X)
        if sp.issparse(X) or (array := np.asarray(X)).dtype.kind in "biufc" or not array.ndim:
            return False
        if array.dtype.kind == "O" and array.ndim == 2:
            array.astype(np.float64)
            return False
    except (TypeError, ValueError):
        pass
    return True


def numbered(X: Any) -> Array:
    """A column of the samples' positions, which stands for them in the solver."""
    if isinstance(X, str | bytes) or not hasattr(X, "__len__") or not len(X):
        raise ValueError("X must be a list of one or more samples")
    for position, sample in enumerate(X if isinstance(X, list | tuple) else np.asarray(X)):
        if any(map(is_missing, sample.flat if isinstance(sample, np.ndarray) else [sample])):
            raise ValueError(f"sample {position + 1} has NaN or is missing; fill it in")
    return np.arange(len(X))[:, None]


def taken(X: Any, positions: Array) -> Any:
    """Those samples, in the kind of container that the user gave."""
    return _safe_indexing(X, positions.ravel())


def by_position(function: Callable[[Any, Any], Any], X: Any, Z: Any) -> Kernel:
    """The kernel between `numbered(X)` and `numbered(Z)`."""
    return Kernel(lambda left, right: function(taken(X, left), taken(Z, right)))
